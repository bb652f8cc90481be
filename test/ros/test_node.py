import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import PointCloud2
from support import assert_pose
from talk import MATCHES, PROBLEM, next_stamp, pose_at, send, set_parameter, tf_stamps
from visualization_msgs.msg import MarkerArray

from benchmarks import datasets
from trivoc_ros import solve
from trivoc_ros.geometry import apply, invert
from trivoc_ros.messages.decode import decode_cloud, decode_transform, stamp_of
from trivoc_ros.modes.settings import Settings
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.matches import paper_problem


@pytest.fixture(scope="module")
def running():
    with Harness(MATCHES) as node:
        node.listen("trivoc/pose", PoseWithCovarianceStamped)
        node.listen("trivoc/inlier_markers", MarkerArray)
        node.listen("trivoc/aligned", PointCloud2)
        yield node
        assert "Traceback" not in node.log


@pytest.fixture
def node(running):
    yield running
    defaults = Settings(**MATCHES)
    for name in ("inlier_threshold", "publish_tf", "invert_tf", "source_frame"):
        assert set_parameter(running, name, defaults.parameter(name)).successful


def heard_at(node, topic, stamp):
    def stamped():
        messages = node.heard[f"trivoc/{topic}"]
        return [m for m in messages if stamp_of(getattr(m, "markers", [m])[0]) == stamp]

    return node.wait(stamped, topic)[0]


def test_matches_in_and_the_librarys_pose_out_on_every_topic(node):
    stamp = send(node)
    expected = solve(PROBLEM.source.astype("f4"), PROBLEM.target.astype("f4"), 0.06)
    status, link = node.status(stamp), node.transform(stamp)
    assert (status["message"], status["inliers"]) == ("ok", str(len(expected.inliers)))
    assert (link.header.frame_id, link.child_frame_id) == ("b", "a")
    assert pose_at(node, stamp) == pytest.approx(expected.transform, abs=1e-12)
    assert_pose(expected.transform, PROBLEM.truth, 5, 0.1)

    pose = heard_at(node, "pose", stamp)
    assert pose.header.frame_id == "b"
    assert decode_transform(pose.pose.pose) == pytest.approx(expected.transform, abs=1e-12)
    assert np.reshape(pose.pose.covariance, (6, 6)) == pytest.approx(expected.covariance)

    aligned = decode_cloud(heard_at(node, "aligned", stamp), "aligned")
    assert aligned == pytest.approx(apply(expected.transform, PROBLEM.source), abs=1e-5)

    green, red = heard_at(node, "inlier_markers", stamp).markers
    spheres = np.array([[p.x, p.y, p.z] for p in green.points])
    assert spheres == pytest.approx(PROBLEM.target[expected.inliers], abs=1e-5)
    assert green.color.g > green.color.r == red.color.g == 0
    assert 0 < len(red.points) < 990


def test_real_matches_reach_tf(node, data):
    published = 0
    for case in datasets.match_sets(data):
        assert set_parameter(node, "inlier_threshold", case.threshold).successful
        stamp = send(node, case.source, case.target)
        if node.status(stamp)["message"] == "ok":
            assert case.tolerance.accepts(pose_at(node, stamp), case.truth)
            published += 1
    assert published >= 7


NOISE = paper_problem(1, 1000, 1.0)


@pytest.mark.parametrize(
    ("arguments", "status", "reason"),
    [
        ({"source": NOISE.source, "target": NOISE.target}, "no_consensus", "chance"),
        ({"source": np.empty((0, 3)), "target": np.empty((0, 3))}, "too_few_points", "three"),
        ({"target": PROBLEM.target[1:]}, "invalid_input", "target has 999"),
        ({"frames": ("a", "/a")}, "invalid_input", "both in frame 'a'"),
        ({"frames": ("", "b")}, "invalid_input", "empty frame_id"),
    ],
)
def test_no_tf_without_trust_and_the_next_input_is_solved(node, arguments, status, reason):
    bad = send(node, **arguments)
    assert node.status(bad)["message"] == status
    assert reason in node.status(bad)["reason"]
    node.transform(send(node))
    assert bad not in tf_stamps(node)


def test_a_cut_off_message_is_refused(node):
    stamp = next_stamp()
    cut = cloud_message(stamp, "a", PROBLEM.source)
    cut.data = cut.data[:100]
    node.publish("source", cut)
    node.publish("target", cloud_message(stamp, "b", PROBLEM.target))
    assert "100 bytes" in node.status(stamp)["reason"]
    assert node.status(send(node))["message"] == "ok"


def test_tf_can_be_turned_off_renamed_and_inverted(node):
    assert set_parameter(node, "publish_tf", False).successful
    quiet = send(node, frames=("same", "same"))
    heard_at(node, "pose", quiet)
    for name, value in (("publish_tf", True), ("invert_tf", True), ("source_frame", "part")):
        assert set_parameter(node, name, value).successful
    stamp = send(node)
    link = node.transform(stamp)
    assert (link.header.frame_id, link.child_frame_id) == ("part", "b")
    assert_pose(invert(pose_at(node, stamp)), PROBLEM.truth, 5, 0.1)
    assert quiet not in tf_stamps(node)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("inlier_threshold", -1.0),
        ("inlier_threshold", -1),
        ("inlier_threshold", float("nan")),
        ("inlier_threshold", "wide"),
        ("noise_sigma", 0.01),
        ("method", "slow"),
        ("threads", 1.5),
        ("publish_tf", 1),
        ("mode", "clouds"),
    ],
)
def test_a_bad_value_is_refused_by_name(node, name, value):
    result = set_parameter(node, name, value)
    assert not result.successful
    assert name in result.reason


def test_a_whole_number_serves_as_a_double_and_takes_effect(node):
    assert set_parameter(node, "inlier_threshold", 9).successful
    assert "(9)" in node.status(send(node))["reason"]


def test_every_parameter_is_described_with_its_range(node):
    request = DescribeParameters.Request(names=list(Settings.specs()))
    described = node.call("trivoc/describe_parameters", DescribeParameters, request).descriptors
    for descriptor, spec in zip(described, Settings.specs().values(), strict=True):
        assert descriptor.description
        ranges = [*descriptor.floating_point_range, *descriptor.integer_range]
        assert len(ranges) == (spec.kind in (int, float))
