"""The keyframes' points. They wait in a temporary file, so that a long drive takes no memory."""

from __future__ import annotations

import pickle
import tempfile
import weakref
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map
from trivoc_ros.geometry import Array

MOST_PREPARED = 32
SENSOR = np.zeros(3)


class Views:
    def __init__(self, settings: CloudOptions) -> None:
        self.settings, self.in_plane = settings, False
        self._open()
        self._starts: list[int] = []
        self._prepared: OrderedDict[tuple[int, float], PreparedCloud] = OrderedDict()

    def _open(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="trivoc-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __getstate__(self) -> dict[str, Any]:
        self._file.seek(0)
        return vars(self) | {"_file": self._file.read()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()
        self._file.write(state["_file"])

    def append(self, cloud: Cloud, prepared: PreparedCloud) -> None:
        self._prepared[len(self._starts), prepared.voxel_size] = prepared
        self.in_plane = prepared.in_plane
        self._starts.append(self._file.seek(0, 2))
        pickle.dump(cloud, self._file)
        self._forget()

    def cloud(self, node: int) -> Cloud:
        """In its sensor's frame."""
        self._file.seek(self._starts[node])
        cloud: Cloud = pickle.load(self._file)
        return cloud

    def prepared(self, node: int, voxel_size: float) -> PreparedCloud:
        key = node, voxel_size
        if key not in self._prepared:
            points = self.cloud(node).points
            self._prepared[key] = PreparedCloud.build(
                points, voxel_size, SENSOR, self.settings, self.in_plane
            )
            self._forget()
        self._prepared.move_to_end(key)
        return self._prepared[key]

    def joined(self, placed: Sequence[tuple[int, Array]], voxel_size: float) -> Map:
        """The map of some keyframes, each with its pose."""
        views = tuple((self.prepared(node, voxel_size), pose) for node, pose in placed)
        return Map(PreparedCloud.joined(views, self.settings), views[:: len(views) // 5 + 1])

    def _forget(self) -> None:
        while len(self._prepared) > MOST_PREPARED:
            self._prepared.popitem(last=False)
