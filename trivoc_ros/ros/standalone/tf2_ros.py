"""The part of `tf2_ros` that the node uses, on the real /tf and /tf_static topics."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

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


class TransformListener:
    def __init__(self, buffer: Any, node: Node) -> None:
        self.buffer, self.node = buffer, node
        latched = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._subscriptions = [
            node.create_subscription(TFMessage, "/tf", self.callback, DEPTH),
            node.create_subscription(TFMessage, "/tf_static", self.static_callback, latched),
        ]

    def unregister(self) -> None:
        for subscription in self._subscriptions:
            self.node.destroy_subscription(subscription)

    def callback(self, data: TFMessage) -> None:
        for transform in data.transforms:
            self.buffer.set_transform(transform, "default_authority")

    def static_callback(self, data: TFMessage) -> None:
        for transform in data.transforms:
            self.buffer.set_transform_static(transform, "default_authority")
