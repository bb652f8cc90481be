"""The `odometry` mode: odom -> base from one scan topic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.covariance import mounted_covariance
from trivoc_ros.geometry import Array, invert, skew
from trivoc_ros.messages.decode import CLOUD, decode_cloud, frame_name
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import Link, Outcome, Twist
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import StreamMode, check_distinct
from trivoc_ros.result import unknown_covariance
from trivoc_ros.tracking.follow import TrackedPose
from trivoc_ros.tracking.odometry import KeyframeOdometry, Odometry

Reckoner = TypeVar("Reckoner", bound=KeyframeOdometry)


class DeadReckoningMode(StreamMode, Generic[Reckoner]):
    """Turns a sensor's odometry into the base's."""

    restart_service = "reset"
    gives_odometry = True

    def __init__(
        self, settings: Settings, lookup: Lookup, topics: dict[str, str], odometry: Reckoner
    ) -> None:
        super().__init__(settings, lookup, topics)
        self.odometry = odometry
        self._first_mounting: Array | None = None

    def configure(self, settings: Settings) -> None:
        super().configure(settings)
        self.odometry.configure(**settings.subset(type(self.odometry.settings)))

    def restart(self) -> None:
        super().restart()
        self.odometry.reset()
        self._first_mounting = None

    def step(
        self, stamp: int, message: Any, points: Array, add: Callable[[float], TrackedPose]
    ) -> Outcome:
        """Once the frames are known, `add` gives the input to the odometry, at a time."""
        _, base, mounting = self.sensor_and_base(message, stamp)
        odom = frame_name(self.settings.odom_frame)
        check_distinct(odom_frame=odom, base_frame=base)
        result = add(self.seconds(stamp))
        # The odom frame is where the base, not the sensor, started.
        if self._first_mounting is None and result.ok:
            self._first_mounting = mounting
        result = result.in_frame(mounting if self._first_mounting is None else self._first_mounting)
        outcome = Outcome.of(stamp, result, odom, points)
        if not result.ok:
            return outcome
        link = Link(odom, base, result.transform @ invert(mounting))
        covariance = mounted_covariance(result.covariance, result.transform, link.transform)
        twist = _base_twist(result, mounting)
        return replace(outcome, pose=link, covariance=covariance, tf=link, twist=twist)


class OdometryMode(DeadReckoningMode[Odometry]):
    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        super().__init__(
            settings, lookup, {"scan": CLOUD}, Odometry(**settings.subset(CloudOptions))
        )

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        points = decode_cloud(messages["scan"], "scan")
        return self.step(stamp, messages["scan"], points, partial(self.odometry.add, points))


def _base_twist(result: TrackedPose, mounting: Array) -> Twist:
    if result.twist is None or result.twist_covariance is None:
        return Twist(np.zeros(6), unknown_covariance())
    adjoint = np.kron(np.eye(2), mounting[:3, :3])
    adjoint[:3, 3:] = skew(mounting[:3, 3]) @ mounting[:3, :3]
    return Twist(adjoint @ result.twist, adjoint @ result.twist_covariance @ adjoint.T)
