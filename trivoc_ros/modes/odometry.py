"""The `odometry` mode: odom -> base from one scan topic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from trivoc_ros.geometry import Array, adjoint, invert
from trivoc_ros.messages.decode import frame_name
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import Link, Outcome, Twist
from trivoc_ros.modes.reading import Reading
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import StreamMode, check_distinct
from trivoc_ros.result import unknown_covariance
from trivoc_ros.tracking.front import Sensing, tracker_of
from trivoc_ros.tracking.odometry import Odometry, OdometryFront
from trivoc_ros.tracking.options import OdometryOptions
from trivoc_ros.tracking.tracked_pose import TrackedPose

Reckoner = TypeVar("Reckoner", bound=Sensing)


class DeadReckoningMode(StreamMode, Generic[Reckoner]):
    """Turns a sensor's odometry into the base's."""

    restart_service = "reset"
    gives_odometry = True
    may_share_odom = False  # with another odometry, which then has that frame to itself

    def __init__(
        self,
        settings: Settings,
        lookup: Lookup,
        odometry: Reckoner,
        topics: dict[str, str] | None = None,
    ) -> None:
        super().__init__(settings, lookup, topics)
        self.odometry = odometry
        self._first_mounting: Array | None = None
        self._corrects_wheels = self._shares_odom = False

    @property
    def bridge_time(self) -> float:
        return self.settings.bridge_time

    @property
    def hold_limit(self) -> float | None:
        corrects = self._corrects_wheels or frame_name(self.settings.guess_frame)
        return self.bridge_time if corrects else None

    def cure_for_second_parent(self, parent: str) -> str:
        if parent:
            return (
                f"set guess_frame to '{parent}' and odom_frame to a new name; or set base_frame to"
                " the robot's root; or turn publish_tf off"
            )
        return "give odom_frame a new name, or turn publish_tf off"

    def configure(self, settings: Settings) -> None:
        super().configure(settings)
        self.set_options(settings)

    def set_options(self, settings: Settings) -> None:
        assert isinstance(self.odometry, OdometryFront)
        self.odometry.configure(**settings.subset(type(self.odometry.settings)))

    def start_again(self) -> None:
        assert isinstance(self.odometry, OdometryFront)
        self.odometry.reset()

    def restart(self) -> None:
        super().restart()
        self.start_again()
        self._first_mounting = None

    def step(self, stamp: int, reading: Reading, add: Callable[..., TrackedPose]) -> Outcome:
        """Once the frames are known, `add` gives the input to the odometry, as `Odometry.add`."""
        base, mounting, guessed = reading.base, reading.mounting, None
        odom, guess = frame_name(self.settings.odom_frame), self.wheel_frame(reading, stamp)
        check_distinct(odom_frame=odom, base_frame=base)
        if guess:
            check_distinct(guess_frame=guess, base_frame=base)
            guessed = self.pose_in(guess, reading, stamp, "run that odometry, or clear guess_frame")
        self._corrects_wheels = guess not in ("", odom)
        self._shares_odom = guess == odom
        seconds = self.begin_scan(self.odometry, reading, stamp)
        if self._first_mounting is None and not np.array_equal(mounting, np.eye(4)):
            tracker_of(self.odometry).output.levelling.base = mounting
        result = add(seconds, odometry=guessed)
        self.end_scan(self.odometry)
        # The odom frame is where the base, not the sensor, started.
        if self._first_mounting is None and result.has_pose:
            self._first_mounting = mounting
        result = result.in_frame(mounting if self._first_mounting is None else self._first_mounting)
        outcome = self.placed(
            Outcome.of(stamp, result, odom, reading.points),
            result,
            Link(odom, base, result.transform @ invert(mounting)),
            None if guessed is None else Link(odom, guess, result.transform @ invert(guessed)),
        )
        if self._shares_odom and self.may_share_odom:
            return replace(outcome, tf=None)
        if self._shares_odom and outcome.tf is not None:
            cause = f"the wheels publish '{odom}' already; give odom_frame a new name"
            outcome = self.kept_off_tf(outcome, cause) if self.settings.publish_tf else outcome
        return replace(outcome, twist=_base_twist(result, mounting) if result.has_pose else None)


class OdometryMode(DeadReckoningMode[Odometry]):
    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        odometry = Odometry(**settings.subset(OdometryOptions))
        super().__init__(settings, lookup, odometry)

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        reading = self.read_scans(messages, stamp)
        return self.step(
            stamp, reading, partial(self.odometry.add, reading.scan, times=reading.times)
        )


def _base_twist(result: TrackedPose, mounting: Array) -> Twist:
    if result.twist is None or result.twist_covariance is None:
        return Twist(np.zeros(6), unknown_covariance())
    to_base = adjoint(mounting)
    return Twist(to_base @ result.twist, to_base @ result.twist_covariance @ to_base.T)
