"""The keyframes' points. They wait in a temporary file, so that a long drive takes no memory."""

from __future__ import annotations

import copy
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from trivoc_ros.alignment.scan_on_map import Map
from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, invert
from trivoc_ros.mapping.spool import Spool

MOST_PREPARED = 32
SENSOR, NO_RAYS = np.zeros(3), np.empty((0, 3))


class Views:
    def __init__(self, settings: CloudOptions) -> None:
        self.settings, self.in_plane = settings, False
        self._spool = Spool()
        self._clouds: list[range | tuple[Cloud, Array] | None] = []  # most are in the spool
        self._is_copy = False
        self._prepared: OrderedDict[tuple[int, float], PreparedCloud] = OrderedDict()

    def copy(self) -> Views:
        """One that can be read and added to with no effect on this one, or on its file."""
        other = copy.copy(self)
        other._clouds, other._prepared = self._clouds.copy(), self._prepared.copy()
        other._is_copy = True
        return other

    def append(
        self, cloud: Cloud, prepared: PreparedCloud | None, empty_rays: Array = NO_RAYS
    ) -> None:
        view = cloud, empty_rays
        self._clouds.append(view if self._is_copy else self._spool.put(view))
        if prepared is not None:
            self._prepared[len(self._clouds) - 1, prepared.voxel_size] = prepared
            self.in_plane = prepared.in_plane
            self._forget()

    def has(self, node: int) -> bool:
        return self._clouds[node] is not None

    def drop(self, node: int) -> None:
        kept, self._clouds[node] = self._clouds[node], None
        if isinstance(kept, range) and not self._is_copy:
            self._spool.free(kept)

    def cloud(self, node: int) -> Cloud:
        """In its sensor's frame."""
        return self._view(node)[0]

    def empty_rays(self, node: int) -> Array:
        """The far ends of a laser's rays that met nothing, in its frame."""
        return self._view(node)[1]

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

    def joined(
        self, placed: Sequence[tuple[int, Array]], voxel_size: float, seen_from: Array | None = None
    ) -> Map:
        """The map of some keyframes, each with its pose.

        It has only the faces that can be `seen_from` a place, so that neither side of a wall or a
        slab is taken for the other.
        """
        views = tuple((self.prepared(node, voxel_size), pose) for node, pose in placed)
        points = None
        if seen_from is not None:
            points = np.vstack([_facing(cloud, pose, seen_from) for cloud, pose in views])
        return Map(
            PreparedCloud.joined(views, self.settings, points), views[:: len(views) // 5 + 1]
        )

    def _view(self, node: int) -> tuple[Cloud, Array]:
        kept = self._clouds[node]
        assert kept is not None
        view: tuple[Cloud, Array] = self._spool.get(kept) if isinstance(kept, range) else kept
        return view

    def _forget(self) -> None:
        while len(self._prepared) > MOST_PREPARED:
            self._prepared.popitem(last=False)


def _facing(cloud: PreparedCloud, pose: Array, place: Array) -> Array:
    surface = cloud.surface
    eye = apply(surface.local_frame @ invert(pose), place)
    rows = surface.planar_rows
    faces = ((eye - surface.points[rows]) * surface.normals[rows]).sum(axis=1) > 0
    return apply(pose, surface.to_world(surface.points[rows[faces]]))
