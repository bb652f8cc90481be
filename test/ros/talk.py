"""Ways of talking to a running node."""

import itertools

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from support import SECOND

from trivoc_ros.modes.decode import decode_transform, stamp_of
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.matches import paper_problem

PROBLEM = paper_problem(0)
MATCHES = {"mode": "correspondences", "inlier_threshold": 0.06}
_stamps = itertools.count(1000 * SECOND + 123, SECOND // 10)


def next_stamp():
    return next(_stamps)


def send(node, source=PROBLEM.source, target=PROBLEM.target, frames=("a", "b"), stamp=None):
    stamp = stamp or next_stamp()
    node.publish("source", cloud_message(stamp, frames[0], source))
    node.publish("target", cloud_message(stamp, frames[1], target))
    return stamp


def pose_at(node, stamp):
    return decode_transform(node.transform(stamp).transform)


def tf_stamps(node):
    """The stamps on TF. Call it once a later transform has arrived, since TF keeps its order."""
    return [stamp_of(transform) for transform in node.transforms()]


def set_parameter(node, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return node.call("trivoc/set_parameters", SetParameters, request).results[0]
