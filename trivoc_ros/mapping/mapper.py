"""From a stream of scans to a map, and to every scan's pose in it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.errors import InputError
from trivoc_ros.files.graphs import open_graph, write_graph
from trivoc_ros.geometry import Array, apply, usable_rows
from trivoc_ros.grid import Grid
from trivoc_ros.mapping.atlas import Atlas
from trivoc_ros.mapping.extras import ray_ends, upward, with_looks
from trivoc_ros.mapping.moved import without_moved
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.saving import restored, saved, stored_settings
from trivoc_ros.mapping.surveyor import MapInput, Surveyor
from trivoc_ros.plane import as_scan
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.front import Sensing
from trivoc_ros.tracking.imu.part import Imu
from trivoc_ros.tracking.odometry import odometry_tracker
from trivoc_ros.tracking.tracked_pose import TrackedPose


class Mapper(Sensing):
    """Odometry with its loops closed. The keywords are the fields of `MapperOptions`.

    The map is level, and has its origin and heading from its first scan. Asking for it, or for
    anything else, at any time changes no later result.
    """

    _finished: tuple[int, Settled] | None  # and how many keyframes there were

    def __init__(self, voxel_size: float | None = None, **options: Any) -> None:
        self._begin(Atlas(MapperOptions.of({"voxel_size": voxel_size, **options})))

    @classmethod
    def load(cls, path: str | PathLike[str], **options: Any) -> Mapper:
        """One that extends a saved map, in its frame. The keywords win over its settings."""
        mapper = cls.__new__(cls)
        with open_graph(Path(path).expanduser()) as graph:
            mapper._begin(restored(graph, stored_settings(graph.heading, options)))
        return mapper

    def save(self, path: str | PathLike[str]) -> None:
        """Write the keyframes, edges and settings, whole or not at all."""
        atlas = self._settled().atlas
        if not atlas.stations:
            raise InputError(f"No scan is in the map yet, so {path} was not written.")
        write_graph(Path(path).expanduser(), saved(atlas))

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
        rough_up: ArrayLike | None = None,
        empty_rays: ArrayLike | None = None,
    ) -> TrackedPose:
        """As `Odometry.add`, whose result this is: it knows nothing of loops.

        `intensity` (N,) and RGB `colours` (N, 3) go into the map. `up` is the vertical in the
        scan's frame; without it, that is taken from an IMU, `odometry`, or else the ground, which
        is looked for within 45 degrees of `rough_up`. `empty_rays` (M, 2) are the far ends of a
        2D laser's rays that had nothing in range, which free the floor of a grid.
        """
        points, has_two = as_scan(scan, "scan")
        cloud, vertical = with_looks(points, intensity, colours), upward(up, rough_up, odometry)
        ends = ray_ends(empty_rays)
        checked = self._tracker.scan_of(points[:, : 3 - has_two], times)
        if self._atlas.stations:
            check_kind(self.in_plane, checked.sensor.in_plane, points)
        step = self._tracker.track(checked, stamp, odometry)
        if up is None and step.up is not None:
            vertical = replace(vertical, measured=step.up, is_felt=True)
        self._finished = None
        self._surveyor.add(step, MapInput(cloud, vertical, ends))
        return step.result

    def interrupt(self) -> None:
        """The next scans are of another drive, with stamps of its own. Overlap will join them."""
        self._surveyor.end_run()
        self._tracker = odometry_tracker(self.settings, self._tracker.deskewing, self._tracker.imu)

    def poses(self) -> Array:
        """(N, 4, 4): T_map_scan for each scan that was added; NaN if it is not in the map."""
        _, known, scans = self._settled()
        poses = np.full((len(scans), 4, 4), np.nan)
        for index, scan in enumerate(scans):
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
        atlas, poses, _ = self._settled()
        return atlas.grid(poses if motion is None else motion @ poses, progress)

    @property
    def in_plane(self) -> bool:
        return self._atlas.views.in_plane

    @property
    def voxel_size(self) -> float:
        return self._atlas.voxel_size

    @property
    def resolution(self) -> float:
        return self._atlas.resolution

    def views(self) -> Iterator[tuple[Array, Cloud, Array]]:
        """Each keyframe's pose and points, with a mask of those that did not move."""
        atlas, poses, _ = self._settled()
        visits, size = atlas.closer.visits(self.voxel_size or 1), self.voxel_size
        # Reading changes which keyframes are kept prepared, and so would change the next answer.
        return without_moved(atlas.views.copy(), atlas.placed(poses), visits, size)

    def keyframes(self) -> list[int]:
        """The scans, by number, that the map is made of. Those that were loaded are negative."""
        atlas, poses, _ = self._settled()
        return [atlas.stations[node].scan for node, _ in atlas.placed(poses)]

    def loops(self) -> list[tuple[int, int]]:
        """The pairs of scans that were found to show one place."""
        atlas = self._settled().atlas
        return [
            (atlas.stations[e.first].scan, atlas.stations[e.second].scan)
            for e in atlas.closer.loops
        ]

    def pieces(self) -> list[list[int]]:
        """The scans of each part that hangs together. The first is the map."""
        atlas, _, scans = self._settled()
        found: dict[int, list[int]] = {node: [] for node in atlas.nodes()[:1]}
        for index, scan in enumerate(scans):
            if scan is not None:
                found.setdefault(atlas.graph.piece_of(scan[0]), []).append(index)
        return [*found.values()][:1] + sorted([*found.values()][1:], key=len, reverse=True)

    def _begin(self, atlas: Atlas) -> None:
        self.settings, self._atlas = atlas.settings, atlas
        self._tracker = odometry_tracker(self.settings, Deskewing(self.settings), Imu())
        self._surveyor = Surveyor(atlas.add, len(atlas.stations))
        self._finished = None

    def _settled(self) -> Settled:
        progress = len(self._atlas.stations)
        if self._finished is None or self._finished[0] != progress:
            atlas, surveyor = self._atlas.copy(), copy.copy(self._surveyor)
            surveyor.keep, surveyor.scans = atlas.add, list(surveyor.scans or ())
            surveyor.flush()
            atlas.finish()
            self._finished = progress, Settled(atlas, atlas.poses(), surveyor.scans)
        return self._finished[1]


class Settled(NamedTuple):
    """A copy in which the drive has ended."""

    atlas: Atlas
    poses: Array  # of its keyframes
    scans: list[tuple[int, Array] | None]


def halves_of(mapper: Mapper) -> tuple[Surveyor, Atlas]:
    """For the modes, which need more of it than programs are promised."""
    return mapper._surveyor, mapper._atlas


def settled_of(mapper: Mapper) -> Settled:
    return mapper._settled()


def check_kind(map_in_plane: bool, in_plane: bool, points: Array) -> None:
    if in_plane != map_in_plane and usable_rows(points).sum() > 2:
        kinds = ("3D", "2D") if map_in_plane else ("2D", "3D")
        raise InputError("A {} scan cannot extend a {} map; name another topic.".format(*kinds))
