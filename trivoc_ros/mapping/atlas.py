"""The half of a mapper that may lag: its keyframes, the graph that joins them, and its frame."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.clouds.vertical import Z, levelling
from trivoc_ros.covariance import turn_covariance
from trivoc_ros.geometry import Array, invert, rigid, rotation_by
from trivoc_ros.grid import Grid
from trivoc_ros.mapping.drawing import Placed, grid_of
from trivoc_ros.mapping.finder import Finder
from trivoc_ros.mapping.graph import PoseGraph
from trivoc_ros.mapping.levelling import map_vertical
from trivoc_ros.mapping.loops import LoopCloser
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.renewal import Renewal
from trivoc_ros.mapping.sighting import Fix, Sighting, Station
from trivoc_ros.mapping.views import Views
from trivoc_ros.plane import flattened, on_plane

PATCHES = 300  # of each keyframe, from which the vertical is found
POINTS_ACROSS_VOXEL, CELLS_ACROSS_VOXEL = 4, 2
LEVELLED_EVERY = 16  # keyframes, while the map grows


class Atlas:
    def __init__(self, settings: MapperOptions) -> None:
        self.settings, self.voxel_size = settings, 0.0
        # The range limits have been applied to what the views hold.
        self.views = Views(replace(settings, min_range=0.0, max_range=None))
        self.graph = PoseGraph()
        self.closer = LoopCloser(self.graph, self.views)
        self.renewal = Renewal(self.graph, self.views, self.closer)
        self.stations: list[Station] = []
        self.anchor: tuple[int, Array] | None = None  # a loaded map's node, and its pose for good
        self._patches: dict[int, Array] = {}
        self._finder: Finder | None = None
        self._frame: tuple[object, Array] = None, np.eye(4)  # and what it was worked out for

    @property
    def resolution(self) -> float:
        return self.settings.resolution or (self.voxel_size or 1) / POINTS_ACROSS_VOXEL

    @property
    def cell_size(self) -> float:
        return self.settings.resolution or self.voxel_size / CELLS_ACROSS_VOXEL

    def add(self, sighting: Sighting) -> None:
        self.voxel_size = self.voxel_size or sighting.coarsest
        # This comes first, so that a full temporary folder leaves the graph whole.
        self.views.append(self._thinned(sighting), sighting.prepared, sighting.empty_rays)
        graph, node, step = self.graph, len(self.stations), sighting.step
        if step is None:
            self._renew(finished=True)
            self._finder = None
            graph.add_node(sighting.pose)
        else:
            step = replace(step, first=node - 1, second=node)
            graph.add_node(graph.poses[-1] @ step.transform)
            graph.add_edge(step)
        self.stations.append(sighting.station)
        if self.anchor is None:
            self._patches[node] = sighting.prepared.surface.patches(PATCHES)
        nodes = self.nodes()
        is_apart = nodes[-1] != node
        self.closer.add(
            node, sighting.prepared, sighting.sensor_up, step, nodes[0] if is_apart else -1
        )
        if is_apart:
            self._find(node, sighting, nodes)
        else:
            self._finder = None
        self._renew(finished=False)

    def fix(self, sighting: Sighting) -> Fix | None:
        """Of the keyframe that was added last, if it is in the map."""
        node, nodes = len(self.stations) - 1, self.nodes()
        if node != nodes[-1]:
            return None
        count = len(nodes) // LEVELLED_EVERY * LEVELLED_EVERY or len(nodes)
        if self._frame[0] != (key := (nodes[0], count)) or self.anchor is not None:
            self._frame = key, self._frame_of(nodes)
        frame = self._frame[1]
        covariance = turn_covariance(self.graph.covariance(node), frame[:3, :3])
        correction = self._constrained(frame @ self.graph.poses[node] @ invert(sighting.pose))
        position, origin = sighting.pose[:3, 3], nodes[0] if self.anchor is None else 0
        return Fix(sighting.run, correction, position, sighting.covariance, covariance, origin)

    def nodes(self) -> list[int]:
        """Those in the map: the piece that was loaded, or else the largest."""
        pieces = self.graph.pieces()
        if self.anchor is None:
            return max(pieces, key=len, default=[])
        return next(piece for piece in pieces if piece[0] == self.graph.piece_of(self.anchor[0]))

    def poses(self) -> Array:
        """(N, 4, 4): each keyframe's in the level map, or NaN."""
        poses, nodes = np.full((len(self.stations), 4, 4), np.nan), self.nodes()
        if nodes:
            frame = self._frame_of(nodes)
            poses[nodes] = [self._constrained(frame @ self.graph.poses[node]) for node in nodes]
        return poses

    def placed(self, poses: Array) -> Placed:
        """The keyframes that the map is made of, with those of these poses."""
        nodes = np.flatnonzero(np.isfinite(poses[:, 0, 0])).tolist()
        return [(node, poses[node]) for node in nodes if self.views.has(node)]

    def grid(self, poses: Array, progress: Callable[[], object] = lambda: None) -> Grid:
        placed = self.placed(poses)
        visits = self.closer.visits(self.voxel_size)[[node for node, _ in placed]]
        return grid_of(self.views, placed, self.cell_size, progress, visits.tolist())

    def copy(self) -> Atlas:
        """One that can be read and added to with no effect on this one."""
        views = self.views.copy()
        shared = {id(kept): kept for kept in (*self.stations, *self._patches.values())}
        return copy.deepcopy(self, {id(self.views): views, **shared})

    def finish(self) -> None:
        """The drive has ended."""
        self._renew(finished=True)
        if self.closer.loops:
            self.graph.optimise()

    def _thinned(self, sighting: Sighting) -> Cloud:
        cloud = sighting.cloud
        if sighting.prepared.in_plane:  # each ray is wanted for the grid
            return replace(cloud, points=on_plane(cloud.points).astype(np.float32))
        merger = Merger(min(self.resolution, self.voxel_size / POINTS_ACROSS_VOXEL))
        merger.add(cloud)
        cloud = merger.cloud()
        return replace(cloud, points=cloud.points.astype(np.float32))

    def _find(self, node: int, sighting: Sighting, nodes: list[int]) -> None:
        """Look for a keyframe that nothing joins to the map in the whole of that."""
        self._finder = self._finder or Finder(self.graph, self.views, nodes, self.voxel_size)
        if (found := self._finder.locate(node, sighting.pose)) is not None:
            self.closer.join(*found, node, sighting.prepared, sighting.sensor_up)

    def _renew(self, finished: bool) -> None:
        for node in self.renewal.replace_older(self.stations, finished):
            self._patches.pop(node, None)

    def _constrained(self, pose: Array) -> Array:
        return flattened(pose) if self.views.in_plane else pose

    def _frame_of(self, nodes: list[int]) -> Array:
        """From the graph's frame to the map's: level, from where the base or the sensor began."""
        poses = self.graph.poses
        if self.anchor is not None:
            kept: Array = self.anchor[1] @ invert(poses[self.anchor[0]])
            return kept
        first = self.stations[nodes[0]]
        start = poses[nodes[0]] @ first.at_stamp
        frame = invert(start)
        if not self.views.in_plane:
            seen = [node for node in nodes if node in self._patches]
            turns = (frame @ np.array([poses[node] for node in seen]))[:, :3, :3]
            ups, patches = [self.stations[n].up for n in seen], [self._patches[n] for n in seen]
            sensor_up = np.array(self.settings.source_up or Z)
            frame = levelling(map_vertical(turns, ups, patches, sensor_up)) @ frame
        if first.mounting is None:
            return frame
        base = frame @ start @ invert(first.mounting)
        heading = rotation_by([0, 0, math.atan2(base[1, 0], base[0, 0])])
        moved: Array = invert(rigid(heading, base[:3, 3])) @ frame
        return moved
