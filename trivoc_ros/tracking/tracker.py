"""The one loop of odometry, localisation and RGB-D tracking. They differ in their map."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.placement import unusable
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, as_transform, usable_rows
from trivoc_ros.plane import as_scan, flattened, is_level, is_sweep, on_plane
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.solve import finish
from trivoc_ros.tracking.contest import Contest
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose

STALE_TWIST = 0.15  # voxels by which a better velocity must move the points to be worth using


class Tracker(ABC):
    def __init__(self, settings: CloudOptions) -> None:
        self._deskewing = Deskewing(settings)
        self.settings = settings
        self.reset()

    @property
    def pose(self) -> Array | None:
        """The last trusted pose, if there has been one."""
        return None if self._trusted_pose is None else self._trusted_pose.copy()

    def reset(self) -> None:
        """Forget the pose and the stamps."""
        self.lost = False  # the last scan got no pose, after some scan had been trusted
        self.in_plane = False  # the scans are sweeps of a 2D laser
        self._motion: Motion | None = None
        self._time: float | None = None
        self._trusted_pose: Array | None = None
        self._trusted_time = -math.inf
        self._contradicted = False  # and no scan has agreed with the prediction since
        self._recent_fits: deque[float] = deque(maxlen=5)

    def change_sensor(self, mounting: ArrayLike) -> None:
        """The next scans come from another sensor, whose pose in the last one is `mounting`."""
        if self._motion is not None:
            self._motion.change_sensor(as_transform(mounting, "mounting"))

    def _scan_of(self, scan: ArrayLike, times: ArrayLike | None) -> Scan:
        """The caller's input, checked. The first with a pose settles whether all are planar."""
        points, has_two = as_scan(scan, "scan")
        if self._motion is None:
            self.in_plane = has_two or is_sweep(points)
        is_flat = has_two or (self.in_plane and is_level(points))
        if is_flat != self.in_plane and usable_rows(points).sum() > 2:
            raise InputError("2D and 3D scans cannot be mixed; reset before changing the kind.")
        return self._deskewing.scan_of(
            on_plane(points) if self.in_plane else points, times, self.in_plane
        )

    def _track(self, scan: Scan, stamp: float | None, odometry: ArrayLike | None) -> TrackedPose:
        step = self._predict_and_straighten(scan, stamp, odometry)
        if problem := unusable(step.cloud, "scan"):
            return self._report(step, TrackedPose(*problem, voxel_size=step.cloud.voxel_size))
        contest = self._open_contest(step)
        self._hold(contest, step, self._propose(step, contest))
        result = self._weigh(step, contest)
        if step.placed is not None:
            result = self._straighten_again(step, step.placed)
        self._update(step)
        with step.watch.stage("map"):
            self._keep(step)
        return self._report(step, result)

    # What depends on the map.

    @abstractmethod
    def _grid(self, scan: Scan) -> float:
        """The voxel size for this scan."""

    @abstractmethod
    def _propose(self, step: Step, contest: Contest) -> Iterator[list[Proposal]]:
        """ICP from the prediction, then a search near it, and then one everywhere."""

    @abstractmethod
    def _reference(self, step: Step, twist: Array, straight: bool) -> tuple[PreparedCloud, Array]:
        """What a scan is to be compared with, as measured or deskewed, and its pose in the map."""

    @abstractmethod
    def _keep(self, step: Step) -> None: ...

    @abstractmethod
    def _give(self, step: Step, result: TrackedPose) -> TrackedPose:
        """`result` as the caller gets it, and bridged if it may be."""

    # The steps.

    def _predict_and_straighten(
        self, scan: Scan, stamp: float | None, odometry: ArrayLike | None
    ) -> Step:
        watch = Stopwatch(self.settings.time_limit)
        moved = None if odometry is None else as_transform(odometry, "odometry")
        moved = flattened(moved) if scan.in_plane and moved is not None else moved
        time = self._advance(stamp)
        with watch.stage("prepare"):
            size = self._grid(scan)
            prediction = self._predict(time, moved, size)
            twist = None if self._motion is None else self._motion.twist
            cloud = self._deskewing.prepare(scan, size, twist)
        return Step(scan, time, moved, watch, self.settings.thread_count, prediction, cloud, twist)

    def _predict(self, time: float, odometry: Array | None, size: float) -> Prediction | None:
        if self._motion is None:
            return None
        self._motion.advance(time, odometry, size)
        return Prediction(self._motion.pose, self._motion.covariance, self._motion.jitter, size)

    def _open_contest(self, step: Step) -> Contest:
        gates = Prior.around(step.prediction.pose if step.prediction else None, self.settings)
        up = step.scan.up(self.settings)
        return Contest(step.prediction, gates, up, self._recent_fits, self.settings.strictness)

    def _hold(self, contest: Contest, step: Step, rounds: Iterator[list[Proposal]]) -> None:
        for proposals in rounds:  # the cheapest first
            contest.enter(proposals)
            if self._is_settled(contest) or (contest.proposals and step.watch.out_of_time()):
                break

    def _is_settled(self, contest: Contest) -> bool:
        return contest.is_decided

    def _weigh(self, step: Step, contest: Contest) -> TrackedPose:
        with step.watch.stage("verdict"):
            step.placed, result = contest.verdict()
            step.contradicts = step.placed is None and self._is_contradicted(contest)
        return result

    def _is_contradicted(self, contest: Contest) -> bool:
        return contest.contradicts_prediction()

    def _straighten_again(self, step: Step, placed: Proposal) -> TrackedPose:
        """The scan's own pose gives a better velocity, and shows whether deskewing helps."""
        sweep, size = step.scan.sweep, step.cloud.voxel_size
        twist = None if sweep is None else self._sweep_twist(step, placed)
        if sweep is None or twist is None:
            return placed.result
        with step.watch.stage("deskew"):
            deskewed = self._deskewing.is_on
            if self._deskewing.is_due(sweep, twist, size):
                references = [self._reference(step, twist, straight) for straight in (False, True)]
                self._deskewing.compare(step.scan, twist, placed.pose, references)
            change = twist - (0 if step.twist is None else step.twist)
            stale = self._deskewing.is_on and sweep.distortion(change) > STALE_TWIST * size
            if stale or self._deskewing.is_on != deskewed:
                step.twist, step.cloud = twist, self._deskewing.prepare(step.scan, size, twist)
                target = self._straightened_map(step, placed, self._deskewing.is_on != deskewed)
                again = step.follow(target, placed.pose)
                if again.result.status is placed.result.status:
                    step.placed = placed = replace(again, search=placed.search)
        return placed.result

    def _sweep_twist(self, step: Step, placed: Proposal) -> Array | None:
        twist = self._motion.twist_to(placed.pose, placed.result.ok) if self._motion else None
        return step.twist if twist is None else twist

    def _straightened_map(self, step: Step, placed: Proposal, switched: bool) -> Map:
        return placed.alignment.target

    def _update(self, step: Step) -> None:
        """Take from the scan the directions that it holds, and leave the rest as predicted."""
        placed = step.placed
        self._contradicted = step.contradicts or (self._contradicted and placed is None)
        if placed is not None:
            if self._motion is None:
                self._motion = Motion(placed.pose)
                self._motion.advance(step.time, step.odometry, step.cloud.voxel_size)
            self._motion.correct(placed.pose, placed.held_covariance, placed.unheld)
            self._recent_fits.append(placed.agreement)
        elif step.contradicts and self._motion is not None:
            self._motion.doubt()

    def _report(self, step: Step, result: TrackedPose) -> TrackedPose:
        if result.ok:
            self._trusted_time = step.time
        result = self._give(step, result)
        result = result.flattened() if step.scan.in_plane else result
        if result.ok:
            self._trusted_pose = result.transform.copy()
        was_lost, self.lost = self.lost, self._trusted_pose is not None and not result.has_pose
        event = result.event or (
            "" if was_lost == self.lost else "lost" if self.lost else "regained"
        )
        reason = f"Track {event}: {result.reason}" if event else result.reason
        notes = ["The pose is bridged by the prediction."] * result.bridged
        finished = finish(replace(result, reason=reason), self.settings, step.watch, notes)
        return TrackedPose.of(finished, event=event, searched="search" in finished.timings)

    def _may_bridge(self, step: Step, limit: float) -> bool:
        return (
            limit > 0 and step.time - self._trusted_time <= limit + 1e-9 and not self._contradicted
        )

    def _advance(self, stamp: float | None) -> float:
        """The new scan's time. With no stamps, scans are one unit of time apart."""
        time = (self._time or 0.0) + 1 if stamp is None else stamp
        if not isinstance(time, numbers.Real) or not math.isfinite(time):
            raise InputError(f"stamp must be a number of seconds, not {stamp!r}.")
        if self._time is not None and time <= self._time:
            raise InputError(
                f"The scan's stamp is {self._time - time:.3g} s before the last one's, and stamps"
                " must increase; after a jump in time, reset."
            )
        self._time = float(time)
        return self._time
