"""Publishes outcomes."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from trivoc_ros.geometry import apply, usable_rows
from trivoc_ros.messages.decode import stamp_of
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.ros.compat import PublisherEventCallbacks, tf2_ros
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.markers import inlier_markers
from trivoc_ros.ros.messages import cloud_message

RESULT_DEPTH = 100  # a replay's burst of results must not be lost on the way out
DISPLAY_DEPTH = 5


def publisher(node: Node, kind: Any, topic: str, depth: int) -> Any:
    """rclpy polls event handlers for every message. A subscriber's own warn of a QoS mismatch."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, depth, event_callbacks=events)


class Outputs:
    def __init__(self, node: Node, gives_odometry: bool, tree: FrameTree) -> None:
        self._name, self._tree = node.get_fully_qualified_name(), tree
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        topics = {"pose": PoseWithCovarianceStamped, "status": DiagnosticArray}
        self._publishers = {
            name: publisher(node, kind, f"~/{name}", RESULT_DEPTH)
            for name, kind in (topics | ({"odometry": Odometry} if gives_odometry else {})).items()
        }
        self._markers = publisher(node, MarkerArray, "~/inlier_markers", DISPLAY_DEPTH)
        self._aligned = publisher(node, PointCloud2, "~/aligned", DISPLAY_DEPTH)

    def broadcast(self, stamp: int, link: Link) -> None:
        self._send_tf(encode.transform(stamp, link))

    def publish_result(self, outcome: Outcome, latency: float) -> None:
        values = {**outcome.summary(), "latency_seconds": latency}
        for name, message in encode.results(outcome, self._name, values):
            self._send_tf(message) if name == "tf" else self._publishers[name].publish(message)

    def _send_tf(self, transform: Any) -> None:
        self._tree.note_sent(transform.child_frame_id, stamp_of(transform))
        self._broadcaster.sendTransform(transform)

    def publish_displays(self, outcome: Outcome) -> None:
        """These cost more than a solve, so they are built only for a subscriber."""
        result = outcome.registration
        if result is None:
            return
        if self._markers.get_subscription_count():
            self._markers.publish(inlier_markers(outcome.stamp, outcome.frame, result))
        if result.ok and outcome.source is not None and self._aligned.get_subscription_count():
            moved = apply(result.transform, outcome.source[usable_rows(outcome.source)])
            self._aligned.publish(cloud_message(outcome.stamp, outcome.frame, moved))
