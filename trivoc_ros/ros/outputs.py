"""Publishes outcomes."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from trivoc_ros.geometry import apply, usable_rows
from trivoc_ros.modes.outcome import Link, Outcome
from trivoc_ros.ros import messages
from trivoc_ros.ros.compat import tf2_ros
from trivoc_ros.ros.markers import inlier_markers

RESULT_DEPTH = 100  # a replay's burst of results must not be lost on the way out
DISPLAY_DEPTH = 5


class Outputs:
    def __init__(self, node: Node, gives_odometry: bool) -> None:
        self._name = node.get_fully_qualified_name()
        self._tf = tf2_ros.TransformBroadcaster(node)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", RESULT_DEPTH)
        self._status = node.create_publisher(DiagnosticArray, "~/status", RESULT_DEPTH)
        self._markers = node.create_publisher(MarkerArray, "~/inlier_markers", DISPLAY_DEPTH)
        self._aligned = node.create_publisher(PointCloud2, "~/aligned", DISPLAY_DEPTH)
        if gives_odometry:
            self._odometry = node.create_publisher(Odometry, "~/odometry", RESULT_DEPTH)

    def broadcast(self, stamp: int, link: Link) -> None:
        self._tf.sendTransform(messages.transform_message(stamp, link))

    def publish_result(self, outcome: Outcome, latency: float) -> None:
        """The pose first, since a robot waits for it, and then the status."""
        if outcome.tf is not None:
            self.broadcast(outcome.stamp, outcome.tf)
        if outcome.pose is not None and outcome.covariance is not None:
            header = messages.header(outcome.stamp, outcome.pose.parent)
            pose = messages.pose_message(outcome.pose.transform, outcome.covariance)
            self._pose.publish(PoseWithCovarianceStamped(header=header, pose=pose))
            if outcome.twist is not None:
                child, twist = outcome.pose.child, messages.twist_message(outcome.twist)
                self._odometry.publish(
                    Odometry(header=header, child_frame_id=child, pose=pose, twist=twist)
                )
        level = DiagnosticStatus.OK if outcome.pose is not None else DiagnosticStatus.WARN
        if outcome.registration is None:
            level = DiagnosticStatus.ERROR
        values = {**outcome.summary(), "latency_seconds": latency}
        self._status.publish(
            messages.diagnostic_message(outcome.stamp, self._name, level, outcome.status, values)
        )

    def publish_displays(self, outcome: Outcome) -> None:
        """These cost more than a solve, so they are built only for a subscriber."""
        result = outcome.registration
        if result is None:
            return
        if self._markers.get_subscription_count():
            self._markers.publish(inlier_markers(outcome.stamp, outcome.frame, result))
        if result.ok and outcome.source is not None and self._aligned.get_subscription_count():
            moved = apply(result.transform, outcome.source[usable_rows(outcome.source)])
            self._aligned.publish(messages.cloud_message(outcome.stamp, outcome.frame, moved))
