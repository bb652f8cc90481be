"""Publishes outcomes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from trivoc_ros.geometry import apply, usable_rows
from trivoc_ros.messages.decode import stamp_of
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.messages.timing.timeline import TIME_JUMP
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.settings import MOST_QUEUED
from trivoc_ros.ros.compat import PublisherEventCallbacks, tf2_ros
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.markers import inlier_markers
from trivoc_ros.ros.messages import cloud_message

RESULT_DEPTH = 100  # a replay's burst of results must not be lost on the way out
DISPLAY_DEPTH = 5


def publisher(node: Node, kind: Any, topic: str, depth: int, latched: bool = False) -> Any:
    """rclpy polls event handlers for every message. A subscriber's own warn of a QoS mismatch."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    qos = QoSProfile(depth=depth, durability=durability)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


class Outputs:
    def __init__(self, node: Node, mode: Mode) -> None:
        self._name, self._tree = node.get_fully_qualified_name(), mode.tree
        self._ahead, self._ahead_on_tf = -1, False  # the stamp of the last pose between scans
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        # As from AMCL, a late subscriber must get where the robot is, and not where it was.
        poses = 1 if mode.settings.mode in ("localization", "slam") else RESULT_DEPTH
        depth = MOST_QUEUED if mode.answers_all else RESULT_DEPTH
        self._publishers = {
            "pose": publisher(node, PoseWithCovarianceStamped, "~/pose", poses, latched=True),
            "status": publisher(node, DiagnosticArray, "~/status", depth),
        }
        if mode.answers_all:
            self._publishers["edges"] = publisher(node, Odometry, "~/edges", depth)
        if mode.gives_odometry:
            self._publishers["odometry"] = publisher(node, Odometry, "~/odometry", RESULT_DEPTH)
        self._markers = publisher(node, MarkerArray, "~/inlier_markers", DISPLAY_DEPTH)
        self._aligned = publisher(node, PointCloud2, "~/aligned", DISPLAY_DEPTH)

    def broadcast(self, stamp: int, link: Link) -> None:
        self._send_tf(encode.transform(stamp, link))

    def publish_result(self, outcome: Outcome, latency: float) -> None:
        values = {**outcome.summary(), "latency_seconds": latency}
        if self._is_overtaken(outcome.stamp):
            own = outcome.odometry or outcome
            own = replace(own, twist=None, tf=None if self._ahead_on_tf else own.tf)
            outcome = replace(outcome, odometry=own) if outcome.odometry else own
        self._send(encode.results(outcome, self._name, values))

    def publish_ahead(self, outcome: Outcome) -> None:
        """A pose between scans. Those of scans are then older, and keep off its topics."""
        if not self._is_overtaken(outcome.stamp):
            self._ahead, self._ahead_on_tf = outcome.stamp, outcome.tf is not None
            self._send(encode.motion(outcome))

    def wait_for_receipts(self, seconds: float) -> None:
        for name in ("status", "edges"):
            self._publishers[name].wait_for_all_acked(Duration(seconds=seconds / 2))

    def _is_overtaken(self, stamp: int) -> bool:
        return 0 <= self._ahead - stamp < TIME_JUMP

    def _send(self, messages: Iterable[tuple[str, Any]]) -> None:
        for name, message in messages:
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
            moved = apply(result.similarity, outcome.source[usable_rows(outcome.source)])
            self._aligned.publish(cloud_message(outcome.stamp, outcome.frame, moved))
