"""What `trivoc map` replays a bag through, and how a mode gives a scan to a mapper."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.mapper import Mapper, halves_of
from trivoc_ros.mapping.spool import SpoolError
from trivoc_ros.messages.frames import FrameTree, Lookup, MissingTransformError
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.reading import Reading
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import StreamMode
from trivoc_ros.tracking.tracked_pose import TrackedPose


class MappingMode(StreamMode):
    """For one bag. `log` gains the stamp of each scan that the mapper has, and the base in it."""

    wants_looks = True

    def __init__(
        self, mapper: Mapper, log: list[tuple[int, Array]], settings: Settings, lookup: Lookup
    ) -> None:
        super().__init__(settings, lookup)
        self._mapper, self._log = mapper, log
        self._fatal: SpoolError | None = None

    def restart(self) -> None:
        super().restart()
        self._mapper.interrupt()

    def run(self, job: Job) -> Outcome:
        """Other faults cost one scan. With no room for keyframes, there can be no map."""
        outcome = super().run(job)
        if self._fatal is not None:
            raise self._fatal
        return outcome

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        reading, odometry = self.read_scans(messages, stamp), None
        if wheels := self.wheel_frame(reading, stamp):
            cure = "record that odometry throughout"
            cure += ", or leave out --guess-frame" * bool(self.settings.guess_frame)
            odometry = self.pose_in(wheels, reading, stamp, cure)
        try:
            seconds = self.begin_scan(self._mapper, reading, stamp)
            result = add_to_map(self, self._mapper, reading, stamp, seconds, odometry)
        except SpoolError as error:
            self._fatal = error
            raise
        self.end_scan(self._mapper)
        self._log.append((stamp, invert(reading.mounting)))
        outcome = Outcome.of(stamp, result, reading.base, reading.points)
        if not result.has_pose:
            return outcome
        pose = Link("", reading.sensor, result.transform)  # by odometry alone
        return replace(outcome, pose=pose, covariance=result.covariance)


def add_to_map(
    mode: StreamMode,
    mapper: Mapper,
    reading: Reading,
    stamp: int,
    seconds: float,
    odometry: Array | None,
) -> TrackedPose:
    surveyor, tree = halves_of(mapper)[0], mode.tree
    surveyor.stamp, surveyor.mounting = stamp, reading.mounting
    # The robot's own frames lean with it, so only one in which it moves gives the vertical.
    above = tree.ancestry(tree.rigid_root(reading.base))[1:]
    is_felt = mode.imu is not None and mode.imu.received and not mapper.imu_fault
    mounted_on = [] if mode.settings.source_up else tree.ancestry(reading.sensor)[1:]
    return mapper.add(
        reading.scan,
        seconds,
        times=reading.times,
        odometry=odometry,
        intensity=reading.intensity,
        colours=reading.colours,
        up=None if reading.in_plane or is_felt else _highest_z(tree, above, reading.sensor, stamp),
        rough_up=_highest_z(tree, mounted_on, reading.sensor, stamp),
        empty_rays=reading.empty_rays,
    )


def _highest_z(tree: FrameTree, frames: list[str], sensor: str, stamp: int) -> Array | None:
    """The z axis, in the sensor's frame, of the last of `frames` that TF knows at `stamp`."""
    for frame in reversed(frames):
        with suppress(MissingTransformError):
            if frame != "earth":  # REP 105: its z is the planet's axis
                up: Array = tree.lookup(frame, sensor, stamp)[2, :3]
                return up
    return None
