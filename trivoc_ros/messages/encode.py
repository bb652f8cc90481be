"""Outcomes to messages, of any library whose types take a message's fields as keywords."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from trivoc_ros.geometry import Array, quaternion_of
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.outcome import Link, Outcome, Twist

OK, WARN, ERROR = 0, 1, 2  # DiagnosticStatus's levels
MOST_SHOWN = 2_000_000  # points of a map that RViz still draws smoothly
NO_TWIST = Twist(np.zeros(6), np.zeros((6, 6)))


class Encoder:
    def __init__(self, find_type: Callable[[str], Any], byte: Callable[[int], Any]) -> None:
        """`find_type` takes a name such as std_msgs/msg/Header; `byte` makes a byte field."""
        self._find_type, self._byte = find_type, byte

    def results(
        self, outcome: Outcome, node: str, values: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        """(topic's last name, message). TF comes first, since a robot waits for it."""
        yield from self.motion(outcome)
        for link, covariance in outcome.edges:
            yield "edges", self.odometry(outcome.stamp, link, covariance)
        if outcome.trusted and outcome.pose is not None and outcome.covariance is not None:
            header = self.header(outcome.stamp, outcome.pose.parent)
            pose = self.pose(outcome.pose.transform, outcome.covariance)
            yield "pose", self._geometry("PoseWithCovarianceStamped", header=header, pose=pose)
        level = ERROR if outcome.registration is None else OK if outcome.trusted else WARN
        yield "status", self.diagnostic(outcome.stamp, node, level, outcome.status, values)

    def motion(self, outcome: Outcome) -> Iterator[tuple[str, Any]]:
        """The transforms and the odometry among those."""
        if outcome.odometry is not None:
            yield from self.motion(outcome.odometry)
        link, twist = outcome.pose, outcome.twist
        if outcome.tf is not None:
            yield from (("tf", self.transform(time, outcome.tf)) for time in outcome.tf_stamps)
        if link is not None and outcome.covariance is not None and twist is not None:
            yield "odometry", self.odometry(outcome.stamp, link, outcome.covariance, twist)

    def odometry(self, stamp: int, link: Link, covariance: Array, twist: Twist = NO_TWIST) -> Any:
        return self._find_type("nav_msgs/msg/Odometry")(
            header=self.header(stamp, link.parent),
            child_frame_id=link.child,
            pose=self.pose(link.transform, covariance),
            twist=self._twist(twist.velocity, twist.covariance),
        )

    def header(self, stamp: int, frame: str = "") -> Any:
        seconds, nanoseconds = divmod(stamp, NANOSECONDS)
        time = self._find_type("builtin_interfaces/msg/Time")(sec=seconds, nanosec=nanoseconds)
        return self._find_type("std_msgs/msg/Header")(stamp=time, frame_id=frame)

    def vector(self, name: str, values: Array) -> Any:
        """A Point, Vector3 or Quaternion."""
        return self._geometry(name, **dict(zip("xyzw", values.tolist(), strict=False)))

    def transform(self, stamp: int, link: Link) -> Any:
        transform = self._geometry(
            "Transform",
            translation=self.vector("Vector3", link.transform[:3, 3]),
            rotation=self.vector("Quaternion", quaternion_of(link.transform)),
        )
        header = self.header(stamp, link.parent)
        return self._geometry(
            "TransformStamped", header=header, child_frame_id=link.child, transform=transform
        )

    def bare_pose(self, transform: Array) -> Any:
        return self._geometry(
            "Pose",
            position=self.vector("Point", transform[:3, 3]),
            orientation=self.vector("Quaternion", quaternion_of(transform)),
        )

    def pose(self, transform: Array, covariance: Array) -> Any:
        pose = self.bare_pose(transform)
        return self._geometry("PoseWithCovariance", pose=pose, covariance=covariance.flatten())

    def diagnostic(
        self,
        stamp: int,
        name: str,
        level: int,
        message: str,
        values: Mapping[str, Any],
        hardware: str = "none",
    ) -> Any:
        pair, status, array = (
            self._find_type(f"diagnostic_msgs/msg/{kind}")
            for kind in ("KeyValue", "DiagnosticStatus", "DiagnosticArray")
        )
        pairs = [
            pair(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
            for key, value in values.items()
        ]
        entry = status(
            level=self._byte(level), name=name, message=message, hardware_id=hardware, values=pairs
        )
        return array(header=self.header(stamp), status=[entry])

    def _twist(self, velocity: Array, covariance: Array) -> Any:
        linear, angular = self.vector("Vector3", velocity[:3]), self.vector("Vector3", velocity[3:])
        twist = self._geometry("Twist", linear=linear, angular=angular)
        return self._geometry("TwistWithCovariance", twist=twist, covariance=covariance.flatten())

    def _geometry(self, name: str, **fields: Any) -> Any:
        return self._find_type(f"geometry_msgs/msg/{name}")(**fields)
