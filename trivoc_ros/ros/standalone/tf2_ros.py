"""The part of `tf2_ros` that the node uses, on the real /tf topic."""

from __future__ import annotations

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile

from trivoc_ros.errors import MissingDependencyError

try:
    from tf2_msgs.msg import TFMessage
except ImportError as error:
    raise MissingDependencyError(
        "ROS 2 from PyPI has no tf2_msgs. Generate it once: python -m trivoc_ros.ros.standalone"
    ) from error

DEPTH = 100  # upstream's


class TransformBroadcaster:
    def __init__(self, node: Node, qos: QoSProfile | int | None = None) -> None:
        self.pub_tf = node.create_publisher(TFMessage, "/tf", qos or DEPTH)

    def sendTransform(  # noqa: N802
        self, transform: TransformStamped | list[TransformStamped]
    ) -> None:
        transforms = transform if isinstance(transform, list) else [transform]
        self.pub_tf.publish(TFMessage(transforms=transforms))
