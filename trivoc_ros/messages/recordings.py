"""What replay reads: a bag, or a folder of scans that stands in for one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.bags import Bag, open_bag
from trivoc_ros.files.clouds import read_cloud
from trivoc_ros.files.sequences import list_scans, read_sequence
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import CLOUD, NANOSECONDS

FLOAT64 = 8  # of PointField's data types


class ScanFolder:
    """Gives the files as PointCloud2 messages on /scan, in the frame `sensor`."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self.types = path, {"/scan": CLOUD}
        self._scans = read_sequence(path, warn)

    def count(self, topics: Collection[str]) -> int:
        return len(self._scans) if "/scan" in topics else 0

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """As `Bag.messages`."""
        for stamp, file in self._scans[: self.count(topics)]:
            try:
                message = _as_message(stamp, read_cloud(file))
            except InputError as error:
                message = error
            yield "/scan", stamp, message


Recording = Bag | ScanFolder


def open_recording(path: Path, warn: Callable[[str], None]) -> AbstractContextManager[Recording]:
    return nullcontext(ScanFolder(path, warn)) if list_scans(path) else open_bag(path)


def _as_message(stamp: int, points: Array) -> Any:
    time = SimpleNamespace(sec=stamp // NANOSECONDS, nanosec=stamp % NANOSECONDS)
    fields = [
        SimpleNamespace(name=name, offset=8 * axis, datatype=FLOAT64)
        for axis, name in enumerate("xyz")
    ]
    return SimpleNamespace(
        header=SimpleNamespace(stamp=time, frame_id="sensor"),
        height=1,
        width=len(points),
        fields=fields,
        is_bigendian=False,
        point_step=24,
        row_step=24 * len(points),
        data=np.ascontiguousarray(points, "<f8").tobytes(),
    )
