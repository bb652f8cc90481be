"""The base of the modes that follow one moving sensor."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.clouds.sweep import fault_in_times
from trivoc_ros.covariance import mounted_covariance
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, invert
from trivoc_ros.messages.decode import (
    NANOSECONDS,
    SCAN,
    decode_cloud,
    decode_looks,
    decode_times,
    frame_name,
    stamp_of,
)
from trivoc_ros.messages.decode.laser import decode_empty_rays, decode_laser, is_laser_scan
from trivoc_ros.messages.frames import HISTORY, Lookup, MissingTransformError
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.messages.timing.timeline import TrackTime
from trivoc_ros.modes.imu_feed import ImuFeed
from trivoc_ros.modes.imu_inbox import ImuInbox
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.reading import Reading, merged
from trivoc_ros.modes.settings import Settings
from trivoc_ros.plane import is_level, is_sweep
from trivoc_ros.tracking.front import Sensing, tracker_of
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose

LAG_TIMEOUTS = 10  # a transform that is being published is worth waiting longer for


class StreamMode(Mode):
    waits_for_tf = gathers = True
    wants_looks = False  # what only a map needs of a scan
    usual_base = "base_link"

    def __init__(
        self, settings: Settings, lookup: Lookup, topics: dict[str, str] | None = None
    ) -> None:
        super().__init__(settings, topics or dict.fromkeys(settings.scan_inputs or ["scan"], SCAN))
        self.imu = ImuInbox() if settings.use_imu else None
        self._feed = None if self.imu is None else ImuFeed(self.imu)
        self._lookup = lookup
        self._time = TrackTime()
        self._mounting: Array | None = None
        self._warning = ""
        self._step: Step | None = None
        self._noted: set[str] = set()
        self._has_given_pose = self._restarted = self._in_plane = False

    def restart(self) -> None:
        self._time.restart()
        self._mounting = None
        if self._feed is not None:
            self._feed.restart()
        self._restarted |= self._has_given_pose
        self._drop_corrections()

    def check_stamp(self, job: Job) -> None:
        self._time.check_leap(job.leap)

    def awaits_tf(self, job: Job, waited: float) -> bool:
        message = job.messages.get(next(iter(self.topics))) or next(iter(job.messages.values()))
        sensor = frame_name(message.header.frame_id)
        base = self._base_of(sensor)
        wheels = self.odometry_frame(base, self._in_plane or is_laser_scan(message), job.stamp)
        lag = max(self.tree.lag(frame, sensor, job.stamp) for frame in (base, wheels))
        limit = min(LAG_TIMEOUTS * self.settings.transform_timeout * NANOSECONDS, HISTORY)
        return 0 < lag <= limit and waited * NANOSECONDS < limit

    def configure(self, settings: Settings) -> None:
        frames = ("base_frame", "odom_frame", "guess_frame", "map_frame", "use_odometry")
        changed = settings.differences_from(self.settings).keys()
        if changed & {*frames, "publish_tf", "invert_tf"}:
            self._drop_corrections()
        if "base_frame" in changed:
            self._mounting = None
        super().configure(settings)

    def run(self, job: Job) -> Outcome:
        outcome = super().run(job)
        warning = f"{outcome.warning} {self._warning}".strip()
        outcome = replace(outcome, warning=warning, step=self._step)
        self._warning, self._step = "", None
        if self._feed is not None:
            outcome = self._feed.noted(outcome, self._mounting)
        if self.hold_limit is None or job.leap:
            return outcome
        return self.correction.update(outcome, self.hold_limit, self.settings.transform_tolerance)

    def ahead(self) -> Outcome | None:
        if self._feed is None or (outcome := self._feed.ahead()) is None:
            return None
        if self.hold_limit is not None:  # a correction follows the wheels
            return replace(outcome, tf=None)
        return self._onto_tf(outcome, Job(outcome.stamp, {}))

    def read_scans(self, messages: dict[str, Any], stamp: int) -> Reading:
        """Those of several sensors as one. A sensor whose scan is refused does not stop others."""
        if len(messages) == len(self.topics) == 1:
            return self._read_scan(next(iter(messages.values())), stamp)
        readings, delays, errors = [], [], []
        for message in messages.values():
            try:
                readings.append(self._read_scan(message, stamp_of(message)))
                delays.append((stamp_of(message) - stamp) / NANOSECONDS)
            except InputError as error:
                errors.append(error)
                self._note(
                    f"A scan of '{message.header.frame_id}' was left out: {error}",
                    message.header.frame_id,
                )
        if not readings:
            raise errors[0]
        return merged(
            readings, delays, (self.settings.min_range, self.settings.max_range or np.inf)
        )

    def _read_scan(self, message: Any, stamp: int) -> Reading:
        """A cloud or a laser's scan, with its times if those are wanted and make sense."""
        is_laser, fault = is_laser_scan(message), None
        points, times = decode_laser(message) if is_laser else (decode_cloud(message, "scan"), None)
        if self.settings.deskew != "off":
            try:
                times = times if is_laser else decode_times(message, points, "scan")
                fault = None if times is None else fault_in_times(points, times)
            except InputError as error:
                fault = f"{error} Such scans are not deskewed."
        if fault:
            self._note(fault, "times")
        reading = self.reading_of(message, stamp, points, None if fault else times)
        if self.wants_looks and is_laser:
            reading = replace(reading, empty_rays=decode_empty_rays(message))
        elif self.wants_looks:
            intensity, colours = decode_looks(message, "scan")
            reading = replace(reading, intensity=intensity, colours=colours)
        self._in_plane |= is_laser or is_sweep(points)
        flat = is_laser or (self._in_plane and is_level(points))
        return reading.laid_flat() if flat else reading

    def wheel_frame(self, reading: Reading, stamp: int) -> str:
        return self.odometry_frame(reading.base, reading.in_plane, stamp)

    def odometry_frame(self, base: str, in_plane: bool, stamp: int) -> str:
        """`guess_frame`, or for a laser the frame in which another publisher moves the robot."""
        given = frame_name(self.settings.guess_frame)
        if given or not in_plane:
            return given
        return self.tree.moving_parent(self.tree.rigid_root(base), stamp)

    def pose_in(self, frame: str, reading: Reading, stamp: int, cure: str) -> Array:
        return reading.pose_from(self.transform(frame, reading.sensor, stamp, cure))

    def begin_scan(self, tracker: Sensing, reading: Reading, stamp: int) -> float:
        """Tell the tracker of a new mounting and of the IMU. Returns the scan's time for it."""
        seconds, mounting = self._time.seconds(stamp, on_loop=self.restart), reading.mounting
        if self._mounting is not None and not np.array_equal(mounting, self._mounting):
            tracker.change_sensor(invert(self._mounting) @ mounting)
        self._mounting = mounting
        if (feed := self._feed) is not None:
            feed.feed(tracker, reading, stamp, seconds, self.tree, self.settings.transform_timeout)
            self._note(feed.fault, feed.fault)
        return seconds

    def end_scan(self, tracker: Sensing) -> None:
        self._step = tracker_of(tracker).step
        for note in (*tracker.timing_notes, *tracker.imu_notes):
            self._note(note, note)

    def _drop_corrections(self) -> None:
        for correction in self.corrections:
            correction.drop()

    def _note(self, text: str, kind: str) -> None:
        """Warn once of each kind."""
        if kind not in self._noted:
            self._noted.add(kind)
            self._warning = f"{self._warning} {text}".strip()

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

    def reading_of(
        self, message: Any, stamp: int, points: Array, times: Array | None = None
    ) -> Reading:
        sensor = frame_name(message.header.frame_id)
        if not sensor:
            raise InputError("The input has an empty frame_id; fill it in.")
        base = self._base_of(sensor)
        cure = f"publish the sensor's mounting, or set base_frame to '{sensor}'"
        return Reading(sensor, base, self.transform(base, sensor, stamp, cure), points, times)

    def _base_of(self, sensor: str) -> str:
        given = self.settings.base_frame
        return frame_name(self.usual_base if given == "auto" else given) or sensor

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
