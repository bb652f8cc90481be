"""Ways of talking to a running node."""

import array
import itertools
import time

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from support import SECOND
from tf2_msgs.msg import TFMessage

from trivoc_ros.geometry import rigid, rotation_by
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.camera import INTRINSICS
from trivoc_ros.synthetic.matches import paper_problem

PROBLEM = paper_problem(0)
MATCHES = {"mode": "correspondences", "inlier_threshold": 0.06}
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MOUNTING = rigid(rotation_by([0.1, -0.2, 1.2]), (0.8, -0.3, 1.5))  # T_base_lidar
_stamps = itertools.count(1000 * SECOND + 123, SECOND // 10)


def next_stamp():
    return next(_stamps)


def send(node, source=PROBLEM.source, target=PROBLEM.target, frames=("a", "b"), stamp=None):
    stamp = stamp or next_stamp()
    node.publish("source", cloud_message(stamp, frames[0], source))
    node.publish("target", cloud_message(stamp, frames[1], target))
    return stamp


def send_scan(node, points, stamp=None, frame="lidar"):
    """Publish a scan and wait for its status. Returns the stamp and the status."""
    stamp = stamp or next_stamp()
    seen = len(node.heard["trivoc/status"])
    node.publish("scan", cloud_message(stamp, frame, points))
    node.wait(lambda: len(node.heard["trivoc/status"]) > seen, "a status")
    return stamp, node.status(stamp)


def send_rgbd(node, color, depth, encodings):
    """Publish a frame and its camera info, and wait for its status."""
    stamp = next_stamp()
    header = encode.header(stamp, "optical")
    node.deliver("camera_info", CameraInfo(header=header, k=INTRINSICS.ravel()))
    for topic, pixels, encoding in zip(("color", "depth"), (color, depth), encodings, strict=True):
        height, width = pixels.shape[:2]
        message = Image(header=header, height=height, width=width, encoding=encoding)
        message.step, message.data = pixels.nbytes // height, array.array("B", pixels.tobytes())
        node.publish(topic, message)
    return stamp, node.status(stamp)


def send_tf(node, parent, child, transform, stamp=None):
    """Static unless it has a stamp."""
    message = TFMessage(transforms=[encode.transform(stamp or 0, Link(parent, child, transform))])
    node.deliver("/tf_static" if stamp is None else "/tf", message, latched=stamp is None)


def set_clock(node, stamp):
    """The node reads /clock by best effort, so say it until its diagnostics carry that time."""

    def shown():
        node.publish("/clock", Clock(clock=encode.header(stamp).stamp))
        return [stamp_of(message) for message in node.diagnostics()[-1:]] == [stamp]

    node.wait(shown, "the clock")


def link_at(node, stamp, parent, child):
    def found():
        wanted = (stamp, parent, child)
        return [
            t
            for t in node.transforms()
            if (stamp_of(t), t.header.frame_id, t.child_frame_id) == wanted
        ]

    return decode_transform(node.wait(found, f"{parent} -> {child}")[-1].transform)


def pose_at(node, stamp):
    return decode_transform(node.transform(stamp).transform)


def tf_stamps(node):
    """The stamps on TF. Call it once a later transform has arrived, since TF keeps its order."""
    return [stamp_of(transform) for transform in node.transforms()]


def set_parameter(node, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return node.call("trivoc/set_parameters", SetParameters, request).results[0]


def drive_in_real_time(node, scans, between=lambda: None):
    """At 10 Hz on the node's clock, with wheels that stand. A scan is (points, seconds ahead)."""
    node.deliver("/tf", TFMessage()), node.publisher("scan", PointCloud2)  # these may wait
    for points, ahead in scans:
        now = time.time_ns()
        send_tf(node, "odom", "base_link", np.eye(4), now)
        node.publish("scan", cloud_message(now + ahead * SECOND, "base_link", points))
        for step in range(1, 11):
            node.spin(max((now + step * SECOND // 100 - time.time_ns()) / SECOND, 1e-3))
            between()
