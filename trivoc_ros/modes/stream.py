"""The base of the modes that follow one moving sensor."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.clouds.sweep import fault_in_times
from trivoc_ros.covariance import mounted_covariance
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.mapper import Mapper
from trivoc_ros.messages.decode import NANOSECONDS, decode_cloud, decode_times, frame_name
from trivoc_ros.messages.frames import Lookup, MissingTransformError
from trivoc_ros.messages.intake import TIME_JUMP, Job
from trivoc_ros.messages.laser import decode_laser, is_laser_scan
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.reading import Reading
from trivoc_ros.modes.settings import Settings
from trivoc_ros.plane import is_level, is_sweep
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.tracking.tracker import Tracker

# This many old stamps in a row, each after the other, are a short bag that looped.
LOOP_EVIDENCE = 3


class StreamMode(Mode):
    waits_for_tf = True
    usual_base = "base_link"

    def __init__(self, settings: Settings, lookup: Lookup, topics: dict[str, str]) -> None:
        super().__init__(settings, topics)
        self._lookup = lookup
        self._first_stamp: int | None = None
        self._stamp_before = self._last_stamp = 0
        self._late: list[int] = []
        self._mounting: Array | None = None
        self._warning, self._warned_of_times = "", False
        self._has_given_pose = self._restarted = self._in_plane = False

    @property
    @abstractmethod
    def hold_limit(self) -> float | None:
        """Seconds for which a correction to another odometry may be held; None if it gives none."""

    def restart(self) -> None:
        self._first_stamp, self._late, self._mounting = None, [], None
        self._restarted |= self._has_given_pose
        self.correction.drop()

    def check_stamp(self, job: Job) -> None:
        if job.leap and self._first_stamp is not None:
            raise InputError(
                f"The input's stamp is {job.leap / NANOSECONDS:.3g} s further ahead of the clock"
                " than the last one's, so it was skipped; check the sensor's time source."
            )

    def configure(self, settings: Settings) -> None:
        frames = ("base_frame", "odom_frame", "guess_frame", "map_frame", "use_odometry")
        changed = {n for n in settings.specs() if getattr(settings, n) != getattr(self.settings, n)}
        if changed & {*frames, "publish_tf", "invert_tf"}:
            self.correction.drop()
        if "base_frame" in changed:
            self._mounting = None
        super().configure(settings)

    def run(self, job: Job) -> Outcome:
        outcome = super().run(job)
        outcome = replace(outcome, warning=f"{outcome.warning} {self._warning}".strip())
        self._warning = ""
        if self.hold_limit is None or job.leap:
            return outcome
        return self.correction.update(outcome, self.hold_limit, self.settings.transform_tolerance)

    def read_scan(self, message: Any, stamp: int) -> Reading:
        """A cloud or a laser's scan, with its times if those are wanted and make sense."""
        is_laser, fault = is_laser_scan(message), None
        points, times = decode_laser(message) if is_laser else (decode_cloud(message, "scan"), None)
        if self.settings.deskew != "off":
            try:
                times = times if is_laser else decode_times(message, points, "scan")
                fault = None if times is None else fault_in_times(points, times)
            except InputError as error:
                fault = f"{error} Such scans are not deskewed."
        if fault and not self._warned_of_times:
            self._warning, self._warned_of_times = fault, True
        reading = self.reading_of(message, stamp, points, None if fault else times)
        self._in_plane |= is_laser or is_sweep(points)
        flat = is_laser or (self._in_plane and is_level(points))
        return reading.laid_flat() if flat else reading

    def wheel_frame(self, reading: Reading, stamp: int) -> str:
        """`guess_frame`, or for a laser the frame in which another publisher moves the robot."""
        given = frame_name(self.settings.guess_frame)
        if given or not reading.in_plane:
            return given
        return self.tree.moving_parent(self.tree.rigid_root(reading.base), stamp)

    def pose_in(self, frame: str, reading: Reading, stamp: int, cure: str) -> Array:
        return reading.pose_from(self.transform(frame, reading.sensor, stamp, cure))

    def mount(self, tracker: Tracker | Mapper, mounting: Array) -> None:
        """Tell the tracker when the sensor is another, or has moved on the base."""
        if self._mounting is not None and not np.array_equal(mounting, self._mounting):
            tracker.change_sensor(invert(self._mounting) @ mounting)
        self._mounting = mounting

    def placed(
        self, outcome: Outcome, result: TrackedPose, base: Link, correction: Link | None
    ) -> Outcome:
        """With the base's pose. On TF a `correction` to another odometry stands in for that."""
        if not result.has_pose:
            return outcome
        if self._restarted:
            reason = f"Track restarted, as time went back or it was reset: {result.reason}"
            result = replace(result, event="restarted", reason=reason)
            outcome = replace(outcome, registration=result, reason=reason)
        self._has_given_pose, self._restarted = True, False
        covariance = mounted_covariance(result.covariance, result.transform, base.transform)
        return replace(outcome, pose=base, covariance=covariance, tf=correction or base)

    def seconds(self, stamp: int) -> float:
        """The time since the first input. Refuses one that is out of order."""
        if (
            self._first_stamp is not None
            and self._stamp_before < stamp < self._last_stamp - TIME_JUMP
        ):
            # The last stamp was wild. Time goes on from it, so that the pose does too.
            self._first_stamp -= self._last_stamp - self._stamp_before
            self._last_stamp = self._stamp_before
        if self._first_stamp is not None and stamp <= self._last_stamp:
            self._late = [*self._late, stamp] if self._late and stamp > self._late[-1] else [stamp]
            if len(self._late) < LOOP_EVIDENCE:
                raise InputError(
                    f"The input is out of order, {(self._last_stamp - stamp) / NANOSECONDS:.3f} s"
                    " before the last one, and was skipped; stamps must increase."
                )
            self.restart()
        if self._first_stamp is None:
            self._first_stamp = self._last_stamp = stamp
        self._stamp_before, self._last_stamp, self._late = self._last_stamp, stamp, []
        return (stamp - self._first_stamp) / NANOSECONDS

    def reading_of(
        self, message: Any, stamp: int, points: Array, times: Array | None = None
    ) -> Reading:
        sensor = frame_name(message.header.frame_id)
        if not sensor:
            raise InputError("The input has an empty frame_id; fill it in.")
        given = self.settings.base_frame
        base = frame_name(self.usual_base if given == "auto" else given) or sensor
        cure = f"publish the sensor's mounting, or set base_frame to '{sensor}'"
        return Reading(sensor, base, self.transform(base, sensor, stamp, cure), points, times)

    def transform(self, target: str, source: str, stamp: int, cure: str) -> Array:
        if target == source:
            return np.eye(4)
        try:
            return self._lookup(target, source, stamp)
        except MissingTransformError as error:
            raise MissingTransformError(
                f"TF has no {target} -> {source} ({str(error).rstrip('. ')}); {cure}."
            ) from error


def check_distinct(**frames: str) -> None:
    if not all(frames.values()) or len(set(frames.values())) < len(frames):
        named = " and ".join(f"{name} '{frame}'" for name, frame in frames.items())
        raise InputError(f"{named} make no transform; give each a name of its own.")
