"""The part of `tf2_ros` that the node uses, on the real /tf and /tf_static topics."""

from __future__ import annotations

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from trivoc_ros.errors import MissingDependencyError
from trivoc_ros.messages.frames import FrameTree, MissingTransformError
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.encoder import encode

try:
    from tf2_msgs.msg import TFMessage
except ImportError as error:
    raise MissingDependencyError(
        "ROS 2 from PyPI has no tf2_msgs. Generate it once: python -m trivoc_ros.ros.standalone"
    ) from error

DEPTH = 100  # upstream's
TransformException = MissingTransformError


class TransformBroadcaster:
    def __init__(self, node: Node, qos: QoSProfile | int | None = None) -> None:
        self.pub_tf = node.create_publisher(TFMessage, "/tf", qos or DEPTH)

    def sendTransform(  # noqa: N802
        self, transform: TransformStamped | list[TransformStamped]
    ) -> None:
        transforms = transform if isinstance(transform, list) else [transform]
        self.pub_tf.publish(TFMessage(transforms=transforms))


class Buffer:
    def __init__(self) -> None:
        self._tree = FrameTree()

    def set_transform(self, transform: TransformStamped, authority: str) -> None:
        self._tree.add(transform, static=False)

    def set_transform_static(self, transform: TransformStamped, authority: str) -> None:
        self._tree.add(transform, static=True)

    def clear(self) -> None:
        self._tree.clear()

    def lookup_transform(
        self, target_frame: str, source_frame: str, time: Time
    ) -> TransformStamped:
        pose = self._tree.lookup(target_frame, source_frame, time.nanoseconds)
        return encode.transform(time.nanoseconds, Link(target_frame, source_frame, pose))


class TransformListener:
    def __init__(self, buffer: Buffer, node: Node) -> None:
        self.buffer = buffer
        latched = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf", self.callback, DEPTH)
        node.create_subscription(TFMessage, "/tf_static", self.static_callback, latched)

    def callback(self, data: TFMessage) -> None:
        for transform in data.transforms:
            self.buffer.set_transform(transform, "default_authority")

    def static_callback(self, data: TFMessage) -> None:
        for transform in data.transforms:
            self.buffer.set_transform_static(transform, "default_authority")
