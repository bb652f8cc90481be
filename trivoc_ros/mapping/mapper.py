"""From a stream of scans to a map, and to every scan's pose in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, apply, invert
from trivoc_ros.grid import Grid
from trivoc_ros.mapping.extras import upward, with_looks
from trivoc_ros.mapping.graph import PoseGraph
from trivoc_ros.mapping.levelling import Z, levelling, map_vertical
from trivoc_ros.mapping.loops import LoopCloser
from trivoc_ros.mapping.moved import without_moved
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.rays import traced_grid
from trivoc_ros.mapping.surveyor import Sighting, Surveyor, odometry_edge
from trivoc_ros.mapping.views import Views
from trivoc_ros.plane import as_scan, flattened, on_plane
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.options import OdometryOptions
from trivoc_ros.tracking.tracked_pose import TrackedPose

POINTS_ACROSS_VOXEL, CELLS_ACROSS_VOXEL = 4, 2
PATCHES = 300  # of each keyframe, from which the vertical is found


@dataclass(frozen=True, eq=False)
class Keyframe:
    scan: int
    patches: Array
    up: Array | None  # in its frame, where the caller knows it


class Mapper:
    """Odometry with its loops closed. The keywords are the fields of `MapperOptions`.

    The map is level, and has its origin and heading from its first scan.
    """

    def __init__(self, voxel_size: float | None = None, **options: Any) -> None:
        self.settings = MapperOptions.of({"voxel_size": voxel_size, **options})
        self._odometry = Surveyor(**self.settings.subset(OdometryOptions))
        # The range limits have been applied to what the views hold.
        self._views = Views(replace(self.settings, min_range=0.0, max_range=None))
        self._graph = PoseGraph()
        self._closer = LoopCloser(self._graph, self._views)
        self._keyframes: list[Keyframe] = []
        self._scans: list[tuple[int, Array] | None] = []  # a keyframe, and the pose in its frame
        self._last: Sighting | None = None  # the newest keyframe of this run
        self._waiting: tuple[int, Sighting, Cloud, Array | None] | None = None  # a later scan
        self._poses: Array | None = None  # of the keyframes, once they are settled
        self.voxel_size = 0.0

    def add(
        self,
        scan: ArrayLike,
        stamp: float | None = None,
        *,
        times: ArrayLike | None = None,
        odometry: ArrayLike | None = None,
        intensity: ArrayLike | None = None,
        colours: ArrayLike | None = None,
        up: ArrayLike | None = None,
    ) -> TrackedPose:
        """As `Odometry.add`, whose result this is: it knows nothing of loops.

        `intensity` (N,) and RGB `colours` (N, 3) go into the map. `up` is the vertical in the
        scan's frame; without it, that is taken from `odometry`, or else from the ground.
        """
        points, has_two = as_scan(scan, "scan")
        cloud, vertical = with_looks(points, intensity, colours), upward(up, odometry)
        result = self._odometry.add(points[:, : 3 - has_two], stamp, times=times, odometry=odometry)
        self._scans.append(None)
        if (sighting := self._odometry.sighting) is not None:
            self.voxel_size = self.voxel_size or result.voxel_size or sighting.cloud.voxel_size
            self._take(sighting, cloud, vertical)
        return result

    def change_sensor(self, mounting: ArrayLike) -> None:
        """As `Odometry.change_sensor`."""
        self._odometry.change_sensor(mounting)

    def interrupt(self) -> None:
        """The next scans are of another drive, with stamps of its own. Overlap will join them."""
        self._end_run()
        self._odometry.reset()

    def poses(self) -> Array:
        """(N, 4, 4): T_map_scan for each scan that was added; NaN if it is not in the map."""
        poses, known = np.full((len(self._scans), 4, 4), np.nan), self._settled()
        for index, scan in enumerate(self._scans):
            if scan is not None:
                poses[index] = known[scan[0]] @ scan[1]
        return poses

    def points(self) -> Array:
        """(N, 3): the thinned map, without what moved through the scene."""
        return self.cloud().points

    def cloud(self, progress: Callable[[], object] = lambda: None) -> Cloud:
        """The map with its `intensity` and `colours`. `progress` is called for each keyframe."""
        merger = Merger(self.resolution)
        for pose, cloud, kept in self.views():
            merger.add(Cloud(apply(pose, cloud.points[kept]), cloud.taken(kept).fields))
            progress()
        return merger.cloud()

    def grid(
        self, progress: Callable[[], object] = lambda: None, motion: Array | None = None
    ) -> Grid:
        """The occupancy grid of a 2D laser's scans, in a frame that `motion` maps the map into."""
        if not self.in_plane:
            raise InputError("Only a 2D laser's scans make a grid; save 3D scans as a cloud.")
        poses = self._settled() if motion is None else motion @ self._settled()
        nodes = np.flatnonzero(np.isfinite(poses[:, 0, 0])).tolist()
        return traced_grid(
            lambda: ((poses[node], self._views.cloud(node).points) for node in nodes),
            self.settings.resolution or self.voxel_size / CELLS_ACROSS_VOXEL,
            progress,
        )

    @property
    def in_plane(self) -> bool:
        return self._views.in_plane

    def views(self) -> Iterator[tuple[Array, Cloud, Array]]:
        """Each keyframe's pose and points, with a mask of those that did not move."""
        return without_moved(self._views, self._settled(), self.voxel_size)

    @property
    def resolution(self) -> float:
        return self.settings.resolution or (self.voxel_size or 1) / POINTS_ACROSS_VOXEL

    def keyframes(self) -> list[int]:
        """The scans, by number, that the map is made of."""
        poses = self._settled()
        return [
            f.scan
            for f, pose in zip(self._keyframes, poses, strict=True)
            if np.isfinite(pose[0, 0])
        ]

    def loops(self) -> list[tuple[int, int]]:
        """The pairs of scans that were found to show one place."""
        self._settled()
        frames = self._keyframes
        return [(frames[edge.first].scan, frames[edge.second].scan) for edge in self._closer.loops]

    def pieces(self) -> list[list[int]]:
        """The scans of each part that hangs together. The first, and largest, is the map."""
        self._settled()
        return list(self._scans_by_piece().values())

    def _take(self, sighting: Sighting, cloud: Cloud, up: Array | None) -> None:
        index, self._poses = len(self._scans) - 1, None
        if sighting.adrift:
            self._end_run()
        last = self._last
        if sighting.placed:
            self._waiting = index, sighting, cloud, up
            if last is None or is_new_view(sighting.pose, last.pose, sighting.cloud.voxel_size):
                return self._keep_waiting()
        if last is not None:
            self._scans[index] = (
                len(self._keyframes) - 1,
                invert(last.pose) @ sighting.pose @ sighting.at_stamp,
            )
        return None

    def _end_run(self) -> None:
        self._keep_waiting()
        self._last = None

    def _keep_waiting(self) -> None:
        """Make the newest placed scan a keyframe."""
        if self._waiting is None:
            return
        (index, sighting, cloud, up), self._waiting = self._waiting, None
        graph, node, step = self._graph, len(self._keyframes), None
        if self._last is None:
            graph.add_node(sighting.pose)
        else:
            step = odometry_edge(node, self._last, sighting)
            graph.add_node(graph.poses[-1] @ step.transform)
            graph.add_edge(step)
        self._views.append(self._thinned(sighting, cloud), sighting.cloud)
        self._keyframes.append(Keyframe(index, sighting.cloud.surface.patches(PATCHES), up))
        self._last, self._scans[index] = sighting, (node, sighting.at_stamp)
        self._closer.add(node, sighting.cloud, sighting.scan.up(self.settings), step)

    def _thinned(self, sighting: Sighting, cloud: Cloud) -> Cloud:
        settings, sweep = self.settings, sighting.scan.sweep
        cloud = Cloud(sighting.scan.points, cloud.fields).within(
            settings.min_range, settings.max_range
        )
        if sweep is not None and sighting.twist is not None:
            cloud = replace(cloud, points=sweep.straightened(sighting.twist))
        if sighting.scan.in_plane:  # each ray is wanted for the grid
            return replace(cloud, points=on_plane(cloud.points).astype(np.float32))
        merger = Merger(min(self.resolution, self.voxel_size / POINTS_ACROSS_VOXEL))
        merger.add(cloud)
        cloud = merger.cloud()
        return replace(cloud, points=cloud.points.astype(np.float32))

    def _scans_by_piece(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for index, scan in enumerate(self._scans):
            if scan is not None:
                found.setdefault(self._graph.piece_of(scan[0]), []).append(index)
        return dict(sorted(found.items(), key=lambda item: -len(item[1])))

    def _settled(self) -> Array:
        """The keyframes' poses in the level map."""
        if self._poses is None:
            self._keep_waiting()
            self._poses = np.full((len(self._keyframes), 4, 4), np.nan)
            if self._keyframes:
                largest = next(iter(self._scans_by_piece()))
                nodes = next(piece for piece in self._graph.pieces() if piece[0] == largest)
                self._poses[nodes] = self._levelled(nodes)
        return self._poses

    def _levelled(self, nodes: list[int]) -> Array:
        graph, frames = self._graph, self._keyframes
        if self._closer.loops:
            graph.optimise()
        first = self._scans[frames[nodes[0]].scan]
        assert first is not None
        back = invert(graph.poses[nodes[0]] @ first[1])
        poses = back @ np.array([graph.poses[node] for node in nodes])
        if self.in_plane:
            return np.array([flattened(pose) for pose in poses])
        ups, patches = [frames[n].up for n in nodes], [frames[n].patches for n in nodes]
        up = map_vertical(poses[:, :3, :3], ups, patches, np.array(self.settings.source_up or Z))
        level: Array = levelling(up) @ poses
        return level
