"""The one loop of odometry, localisation, RGB-D tracking and mapping."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.alignment.placement import unusable
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, as_transform, invert, usable_rows
from trivoc_ros.plane import as_scan, is_level, is_sweep, on_plane
from trivoc_ros.result import Stopwatch, unknown_covariance
from trivoc_ros.solver.solve import finish
from trivoc_ros.tracking.click import click_covariance
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.imu.coasting import Coasting
from trivoc_ros.tracking.imu.part import Imu
from trivoc_ros.tracking.imu.readings import Readings
from trivoc_ros.tracking.judge import Judge, Verdict
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.output import Output
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.sensor import Laser, Sensor
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.track_map import TrackMap
from trivoc_ros.tracking.tracked_pose import TrackedPose

SURE_UP = math.radians(2)
M = TypeVar("M", bound=TrackMap, covariant=True)


class Tracker(Generic[M]):
    """One track, from its first scan on. `start` is roughly where that is."""

    def __init__(
        self,
        settings: CloudOptions,
        deskewing: Deskewing,
        imu: Imu,
        track_map: M,
        output: Output,
        start: Array | None = None,
    ) -> None:
        self.settings, self.deskewing, self.imu = settings, deskewing, imu
        self.map, self.output = track_map, output
        self.sensor = Sensor()
        deskewing.forget_poses()  # it outlives a track, since the sensor is the same
        self._start = start  # until a scan is placed
        self._motion: Motion | None = None
        self._time: float | None = None
        self.coasting: Coasting | None = None  # from the last scan, if it has a pose
        self.step: Step | None = None  # the last scan's
        self._judge = Judge(track_map.grows, start is not None)

    def configure(self, settings: CloudOptions, bridge_time: float) -> None:
        self.map.configure(settings)  # first, since it may refuse them
        self.settings = self.deskewing.settings = settings
        self.output.bridge_time = bridge_time

    def change_sensor(self, mounting: Array) -> None:
        if self._motion is not None:
            self._motion.change_sensor(mounting)
        if self._start is not None:
            self._start = self._start @ mounting
        self.imu.change_sensor(mounting)
        self.deskewing.forget_poses()

    def scan_of(self, scan: ArrayLike, times: ArrayLike | None) -> Scan:
        """The caller's input, checked. The first with a pose settles whether all are planar."""
        points, has_two = as_scan(scan, "scan")
        if self._motion is None:
            self.sensor = Laser() if has_two or is_sweep(points) else Sensor()
        in_plane = self.sensor.in_plane
        is_flat = has_two or (in_plane and is_level(points))
        if is_flat != in_plane and usable_rows(points).sum() > 2:
            raise InputError("2D and 3D scans cannot be mixed; reset before changing the kind.")
        return self.deskewing.scan_of(self.sensor, on_plane(points) if in_plane else points, times)

    def track(self, scan: Scan, stamp: float | None, odometry: ArrayLike | None) -> Step:
        watch, moved = Stopwatch(self.settings.time_limit), None
        if odometry is not None:
            moved = scan.sensor.constrained(as_transform(odometry, "odometry"))
        query, verdict = self._place_or_doubt_imu(scan, self._advance(stamp), moved, watch)
        query, verdict = self._straighten_again(query, verdict)
        query = self._rejoin(query, verdict.placed)
        self._judge.learn(query, verdict)
        is_steady = verdict.result.ok and verdict.jump is None
        self.deskewing.note_pose(query, verdict.result.transform if is_steady else None)
        self._correct(query, verdict)
        self.step = self._report(self._update_map(query, verdict))
        return self.step

    def _place_or_doubt_imu(
        self, scan: Scan, time: float, odometry: Array | None, watch: Stopwatch
    ) -> tuple[Query, Verdict]:
        """A scan that speaks against the IMU is placed again without it."""
        before, imu = self._motion, self.imu
        readings = imu.readings(scan, time, self.deskewing.delay(scan), before)
        if readings is not None and before is not None:
            self._motion = before.copy()
        query, verdict = felt, _ = self._place(scan, time, odometry, watch, readings)
        if imu.is_doubted(query, verdict):
            inertial, self._motion = (query, verdict, self._motion), before
            self.map.forget_first_path()
            query, verdict = self._place(scan, time, odometry, watch, None)
            if verdict.placed is None and imu.has_agreed:
                query, verdict, self._motion = inertial
        if self._motion is not None:
            imu.learn(felt, verdict, self._motion)
        return query, verdict

    def _place(
        self,
        scan: Scan,
        time: float,
        odometry: Array | None,
        watch: Stopwatch,
        readings: Readings | None,
    ) -> tuple[Query, Verdict]:
        with watch.stage("prepare"):
            size, delay = self.map.voxel_size(scan), self.deskewing.delay(scan)
            if self._motion is None and self._start is not None:
                self._motion = Motion(scan.sensor.constrained(self._start), click_covariance(size))
            motion = self._motion or Motion(np.eye(4))
            motion.predict(time, odometry, size, readings, delay)
            if scan.sweep is not None and readings is not None:
                scan = scan.along(motion.path(np.append(scan.sweep.knots, -delay)))
            cloud = self.deskewing.prepare(scan, size, motion.twist)
        prediction, ups = self._prediction(size), self._ups(motion)
        query = Query(
            scan,
            time,
            odometry,
            self.settings,
            watch,
            prediction,
            cloud,
            motion.twist,
            readings,
            ups,
        )
        if problem := unusable(cloud, "scan"):
            return query, Verdict(TrackedPose(*problem, voxel_size=cloud.voxel_size))
        if (first := self.map.begin(query, self.output.bridge_time > 0)) is not None:
            return query, Verdict(first)
        return query, self._judge.place(query, self.map.attempts(query))

    def _prediction(self, size: float) -> Prediction | None:
        if (motion := self._motion) is None:
            return None
        if self._start is not None:
            spread = motion.covariance
            return Prediction(motion.pose, spread, spread, size, self._map_up())
        # A map that grows has kept up with the guesses, so only the last step's are in doubt.
        spread = motion.step_covariance if self.map.grows else motion.covariance
        is_felt = self.imu.is_borne_out and motion.up is not None
        return Prediction(
            motion.pose, spread, motion.jitter, size, None, motion.last_placed, is_felt
        )

    def _map_up(self) -> Array:
        up = np.array(self.settings.target_up or self.settings.source_up or (0.0, 0.0, 1.0))
        unit: Array = up / np.linalg.norm(up)
        return unit

    def _ups(self, motion: Motion) -> tuple[Array, Array, float] | None:
        """By gravity: up in the scan and in the map, and the deviation between them."""
        if (known := motion.up) is None:
            return None
        is_tracked = self._motion is not None and self._start is None
        up = known[0] if is_tracked or self.map.grows else self._map_up()
        return known[0] @ motion.pose[:3, :3], up, known[1]

    def _straighten_again(self, query: Query, verdict: Verdict) -> tuple[Query, Verdict]:
        """The scan's own pose gives a better velocity, and shows whether deskewing helps."""
        placed, motion = verdict.placed, self._motion
        if query.scan.sweep is None or placed is None:
            return query, verdict
        twist = None
        if self.deskewing.is_between_wheels(query):
            twist = query.twist
        elif self._start is None and motion is not None:
            twist = motion.twist_given(placed.pose, placed.held_covariance, placed.unheld)
        with query.watch.stage("deskew"):
            is_sure = query.readings is None or self.imu.has_agreed
            if (better := self.deskewing.improved(query, placed, twist, self.map, is_sure)) is None:
                return query, verdict
            again = better[0].follow(better[1], placed.pose)
        return better[0], verdict.reconsidered(again)

    def _rejoin(self, query: Query, placed: Proposal | None) -> Query:
        """When the trusted map is in view again, it corrects all that was guessed since."""
        if placed is None or (attempt := self.map.attempt_on_guesses(query, placed)) is None:
            return query
        motion, on_guesses = self._motion, self._judge.hear(attempt).placed
        assert motion is not None
        assert query.prediction is not None
        guessed = motion.pose if on_guesses is None else on_guesses.pose
        self.map.rejoin(placed.pose, on_guesses, guessed)
        self.output.note_rejoining(placed.pose, guessed, motion)
        motion.move(placed.pose @ invert(guessed))
        return replace(query, prediction=replace(query.prediction, pose=motion.pose))

    def _correct(self, query: Query, verdict: Verdict) -> None:
        """Take from the scan the directions that it holds, and leave the rest as predicted."""
        placed = verdict.placed
        spread = None if placed is None else unknown_covariance()
        if self._start is not None and self._motion is not None and placed is not None:
            spread = self._motion.covariance
            self._start = self._motion = None  # a click is no earlier pose, so gives no velocity
        if self._motion is None and (placed is not None or verdict.result.has_pose):
            self._motion = Motion(verdict.result.transform, spread, self.map.grows)
            size, delay = query.cloud.voxel_size, self.deskewing.delay(query.scan)
            self._motion.predict(query.time, query.odometry, size, query.readings, delay)
        if self._motion is not None and placed is not None:
            self._motion.correct(placed.pose, placed.held_covariance, placed.unheld)

    def _update_map(self, query: Query, verdict: Verdict) -> Step:
        motion = self._motion or Motion(np.eye(4))
        placed, covariance = verdict.placed, motion.covariance
        if placed is not None and self.map.grows:
            covariance = placed.drift + placed.unheld @ covariance @ placed.unheld.T
        with query.watch.stage("map"):
            update = self.map.update(query, placed, motion.pose, covariance)
        is_known = motion.twist is None or self.deskewing.is_between_wheels(query)
        twist = query.twist if is_known else motion.twist
        return Step(
            query,
            verdict.result,
            verdict,
            update,
            update.origin @ motion.pose,
            update.drift + covariance,
            self.deskewing.at_stamp(query.scan, twist),
            self.deskewing.order,
            known[0] @ motion.pose[:3, :3] if (known := motion.up) and known[1] < SURE_UP else None,
        )

    def _report(self, step: Step) -> Step:
        result = self.output.report(step, self._motion)
        self.coasting = None
        if self._motion is not None and result.has_pose:
            self.coasting = self.imu.coasting(self._motion, step.query.time, step.at_stamp)
        timed = finish(result, self.settings, step.query.watch, [])
        return replace(step, result=TrackedPose.of(timed, searched="search" in timed.timings))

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
