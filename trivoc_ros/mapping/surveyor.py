"""The half of a mapper that keeps pace with the scans: it tracks them, and chooses keyframes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from trivoc_ros.cloud import Cloud
from trivoc_ros.covariance import move_covariance, turn_covariance
from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.levelling import Up
from trivoc_ros.mapping.odometry_edges import gained, odometry_edge
from trivoc_ros.mapping.sighting import Fix, Sighting, Station
from trivoc_ros.tracking.growing_map import NEW_MAP, OLD_MAP
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.step import Step


@dataclass(frozen=True, eq=False)
class MapInput:
    """What a scan brings to the map beside its pose, in the scan's frame."""

    cloud: Cloud
    up: Up
    empty_rays: Array


class Surveyor:
    def __init__(self, keep: Callable[[Sighting], object], first_node: int = 0) -> None:
        self.keep = keep
        # For each scan, a keyframe and the pose in its frame. A node has no use for them.
        self.scans: list[tuple[int, Array] | None] | None = []
        self.count, self.nodes, self.run = 0, first_node, 0
        self.stamp: int | None = None  # these two are of the next scan, if a mode knows them
        self.mounting: Array | None = None
        self.step: Step | None = None  # the last scan's
        self._last: Step | None = None  # the newest keyframe of this run
        self._waiting: tuple[Station, Step, MapInput] | None = None  # a later scan

    def add(self, step: Step, given: MapInput) -> None:
        index, self.step = self.count, step
        self.count += 1
        if self.scans is not None:
            self.scans.append(None)
        placed = step.verdict.placed is not None or step.result.ok
        if not (placed or step.result.bridged):
            return
        is_reframed = step.query.odometry is None and self._follow_frame(step)
        last, size = self._last, step.query.cloud.voxel_size
        if placed:
            stamp = round(step.query.time * 1e9) if self.stamp is None else self.stamp
            station = Station(index, stamp, size, step.at_stamp, self.mounting, given.up)
            self._waiting = station, step, given
            if last is None or is_reframed or is_new_view(step.pose, last.pose, size):
                self.flush()
                return
        if last is not None and self.scans is not None:
            self.scans[index] = self.nodes - 1, invert(last.pose) @ step.pose @ step.at_stamp

    def flush(self) -> None:
        """Make the newest placed scan a keyframe, if it is none."""
        if self._waiting is None:
            return
        (station, step, given), self._waiting = self._waiting, None
        query, settings, sweep = step.query, step.query.settings, step.query.scan.sweep
        cloud = Cloud(query.scan.points, given.cloud.fields)
        cloud = cloud.within(settings.min_range, settings.max_range)
        if sweep is not None:
            cloud = replace(cloud, points=sweep.straightened(query.twist, step.order))
        edge = None if self._last is None else odometry_edge(self._last, step)
        seen = cloud, query.cloud, given.empty_rays, query.scan.sensor.up(settings)
        self.keep(
            Sighting(
                station, self.run, step.pose, step.covariance, edge, *seen, step.map.voxel_size
            )
        )
        if self.scans is not None:
            self.scans[station.scan] = self.nodes, step.at_stamp
        self._last, self.nodes = step, self.nodes + 1

    def end_run(self) -> None:
        """Nothing measures the way from the last scan to the next."""
        self.flush()
        self.run += self._last is not None
        self._last = None

    def in_map(self, fix: Fix | None) -> tuple[Array, Array] | None:
        """The last scan's pose and covariance, if the fix is of its run."""
        if fix is None or fix.run != self.run or (step := self.step) is None:
            return None
        way, turn = step.pose[:3, 3] - fix.position, fix.correction[:3, :3]
        since = turn_covariance(gained(fix.odometry_covariance, way, step), turn)
        covariance = move_covariance(fix.covariance, turn @ way) + since
        pose: Array = fix.correction @ step.pose @ step.at_stamp
        return pose, covariance

    def _follow_frame(self, step: Step) -> bool:
        """Begin a run, and say so, if the scan is on another map than the last: a guess joins them.

        A scan that both maps have placed keeps its edge to the last keyframe.
        """
        restart, reframing = step.map.restart, step.map.reframing
        if restart != NEW_MAP and reframing is None:
            return False
        if reframing is None or restart == OLD_MAP or self._last is None:
            self.end_run()
        else:
            self._last = replace(self._last, pose=reframing @ self._last.pose)
            self.run += 1
        return True
