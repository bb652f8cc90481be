"""Arrays to ROS messages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseWithCovariance,
    Quaternion,
    Transform,
    TransformStamped,
    TwistWithCovariance,
    Vector3,
)
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from trivoc_ros.geometry import Array, quaternion_of
from trivoc_ros.modes.decode import NANOSECONDS
from trivoc_ros.modes.outcome import Link, Twist
from trivoc_ros.ros.compat import point_cloud2

# Up to here float32 has steps under a millimetre.
FLOAT32_REACH = 8192.0


def header(stamp: int, frame: str = "") -> Header:
    seconds, nanoseconds = divmod(stamp, NANOSECONDS)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def filled(message_type: Any, values: Array) -> Any:
    """A Point, Vector3 or Quaternion."""
    return message_type(**dict(zip("xyzw", values.tolist(), strict=False)))


def transform_message(stamp: int, link: Link) -> TransformStamped:
    return TransformStamped(
        header=header(stamp, link.parent),
        child_frame_id=link.child,
        transform=Transform(
            translation=filled(Vector3, link.transform[:3, 3]),
            rotation=filled(Quaternion, quaternion_of(link.transform)),
        ),
    )


def pose_message(transform: Array, covariance: Array) -> PoseWithCovariance:
    pose = Pose(
        position=filled(Point, transform[:3, 3]),
        orientation=filled(Quaternion, quaternion_of(transform)),
    )
    return PoseWithCovariance(pose=pose, covariance=covariance.ravel().tolist())


def twist_message(twist: Twist) -> TwistWithCovariance:
    message = TwistWithCovariance(covariance=twist.covariance.ravel().tolist())
    message.twist.linear = filled(Vector3, twist.velocity[:3])
    message.twist.angular = filled(Vector3, twist.velocity[3:])
    return message


def cloud_message(stamp: int, frame: str, points: Array) -> PointCloud2:
    """float32, which every tool reads, unless the coordinates are too large for it."""
    wide = np.abs(points[np.isfinite(points)]).max(initial=0) > FLOAT32_REACH
    datatype, size = (PointField.FLOAT64, 8) if wide else (PointField.FLOAT32, 4)
    fields = [
        PointField(name=name, offset=index * size, datatype=datatype, count=1)
        for index, name in enumerate("xyz")
    ]
    values = np.ascontiguousarray(points, f"f{size}")
    return point_cloud2.create_cloud(header(stamp, frame), fields, values)


def diagnostic_message(
    stamp: int, name: str, level: bytes, message: str, values: Mapping[str, Any]
) -> DiagnosticArray:
    pairs = [
        KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
        for key, value in values.items()
    ]
    status = DiagnosticStatus(
        level=level, name=name, message=message, hardware_id="none", values=pairs
    )
    return DiagnosticArray(header=header(stamp), status=[status])
