"""Finds a run that nothing joins to the map, as a localiser with no initial pose would."""

from __future__ import annotations

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, invert, squared_norms
from trivoc_ros.mapping.drawing import grid_of, sketch_of
from trivoc_ros.mapping.graph import PoseGraph
from trivoc_ros.mapping.options import loop_strictness
from trivoc_ros.mapping.views import Views
from trivoc_ros.tracking.localizer import Localizer

EAGER, EVERY = 8, 4  # keyframes that are all searched for, and then one in so many
MOST_POINTS = 20_000_000


class Finder:
    def __init__(self, graph: PoseGraph, views: Views, nodes: list[int], voxel_size: float) -> None:
        self._graph, self._views, self._tries = graph, views, 0
        self._nodes = [node for node in nodes if views.has(node)]
        self._poses = np.array([graph.poses[node] for node in self._nodes])
        placed, settings = list(zip(self._nodes, self._poses, strict=True)), views.settings
        site = (
            grid_of(views, placed, voxel_size / 2)
            if views.in_plane
            else sketch_of(views, placed, voxel_size / 2, MOST_POINTS)
        )
        strictness = loop_strictness(settings.strictness)
        try:
            self._localizer: Localizer | None = Localizer(
                site, voxel_size, strictness=strictness, threads=settings.threads
            )
        except InputError:  # the map is too slight to hold a pose
            self._localizer = None

    def locate(self, node: int, odometry: Array) -> tuple[int, Array] | None:
        """The nearest keyframe of the map, and this one's pose in its frame."""
        self._tries += 1
        if self._localizer is None or (self._tries > EAGER and self._tries % EVERY):
            return None
        points = self._views.cloud(node).points[:, : 3 - self._views.in_plane]
        found = self._localizer.locate(points, odometry=odometry)
        if not found.ok:
            return None
        nearest = squared_norms(self._poses[:, :3, 3] - found.transform[:3, 3]).argmin()
        return self._nodes[nearest], invert(self._poses[nearest]) @ found.transform
