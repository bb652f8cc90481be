import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from support import ROUTE, SECOND, assert_pose, driven, town_map, town_scan
from talk import (
    MOUNTING,
    link_at,
    next_stamp,
    send_scan,
    send_tf,
    set_clock,
    set_parameter,
    tf_stamps,
)

from trivoc_ros.geometry import apply, invert, shift
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.scenes import upright_pose

ODOMETRY = {"mode": "odometry", "voxel_size": 0.5}
LOCALIZATION = {"mode": "localization", "voxel_size": 0.5, "transform_tolerance": 0}


def base_motion(index, start):
    return MOUNTING @ driven(index, start) @ invert(MOUNTING)


def drive(node, indices, first_stamp=None):
    """The stamp and odom -> base_link of the last scan."""
    for step, index in enumerate(indices):
        stamp, status = send_scan(
            node, town_scan(index), first_stamp and first_stamp + step * SECOND // 10
        )
        assert status["message"] == "ok", status
    return stamp, link_at(node, stamp, "odom", "base_link")


def test_odometry_through_a_late_turned_and_offset_mounting():
    with Harness(ODOMETRY) as node:
        heard = node.listen("trivoc/odometry", Odometry)
        early, status = send_scan(node, town_scan(9))
        assert status["message"] == "missing_transform"
        assert "base_link -> lidar" in status["reason"]
        send_tf(node, "base_link", "lidar", MOUNTING)
        assert drive(node, [10])[1] == pytest.approx(np.eye(4))
        stamp, pose = drive(node, [11, 12])
        assert_pose(pose, base_motion(12, 10), 0.1, 0.03)
        assert early not in tf_stamps(node)

        message = node.wait(lambda: [m for m in heard if stamp_of(m) == stamp], "odometry")[0]
        assert (message.header.frame_id, message.child_frame_id) == ("odom", "base_link")
        assert decode_transform(message.pose.pose) == pytest.approx(pose)
        linear = message.twist.twist.linear
        assert [linear.x, linear.y, linear.z] == pytest.approx(
            base_motion(12, 11)[:3, 3] * 10, abs=0.3
        )
        for covariance in (message.pose.covariance, message.twist.covariance):
            assert 0 < np.linalg.eigvalsh(np.reshape(covariance, (6, 6))).min() < 0.01

        late, status = send_scan(node, town_scan(11), stamp - 1)
        assert "out of order" in status["reason"]
        assert send_scan(node, np.ones((3, 3)))[1]["event"] == "lost"
        assert set_parameter(node, "voxel_size", 0.6).successful
        assert_pose(drive(node, [14])[1], base_motion(14, 10), 0.1, 0.03)
        assert "Track regained" in node.log
        assert late not in tf_stamps(node)

        assert node.call("trivoc/reset", Trigger, Trigger.Request()).success
        assert_pose(drive(node, [50, 51])[1], base_motion(51, 50), 0.1, 0.03)


@pytest.mark.parametrize("sim_time", [False, True])
def test_a_bag_that_loops_starts_afresh_and_keeps_the_mounting(sim_time):
    with Harness(ODOMETRY | {"use_sim_time": sim_time}) as node:
        send_tf(node, "base_link", "lidar", MOUNTING)
        # With sim time the step back is too short for the stamps alone to tell.
        for start, first_stamp in ((0, 50 * SECOND), (40, 49_500_000_000 if sim_time else SECOND)):
            if sim_time:
                set_clock(node, first_stamp)
                assert ("jumped back" in node.log) == bool(start)
            pose = drive(node, [start, start + 1], first_stamp)[1]
            assert_pose(pose, base_motion(start + 1, start), 0.1, 0.03)
        assert node.log.count("starting afresh") == node.log.count("Track restarted") == 1


def test_the_tree_from_map_to_a_turned_sensor():
    map_from_odom = upright_pose(7, -20, 1, 2.0)
    with Harness(LOCALIZATION) as node:
        poses = node.listen("trivoc/pose", PoseWithCovarianceStamped)
        assert send_scan(node, town_scan(9))[1]["message"] == "no_map"
        node.deliver("map", cloud_message(0, "map", town_map()), latched=True)
        send_tf(node, "base_link", "lidar", MOUNTING)
        node.wait(lambda: "use_odometry" in send_scan(node, town_scan(9))[1]["reason"], "the map")

        def scan_at(index):
            stamp, base = next_stamp(), invert(map_from_odom) @ ROUTE[index] @ invert(MOUNTING)
            for step in (-1, 1):  # the scan falls between two odometry messages
                send_tf(node, "odom", "base_link", shift([step, 0, 0]) @ base, stamp + step * 10**7)
            assert send_scan(node, town_scan(index), stamp)[1]["message"] == "ok"
            assert_pose(
                link_at(node, stamp, "map", "odom") @ base @ MOUNTING, ROUTE[index], 0.2, 0.05
            )
            return stamp

        assert [node.status(scan_at(i))["searched"] for i in (9, 10, 30)] == [
            "True",
            "False",
            "False",
        ]
        assert node.call("trivoc/relocalize", Trigger, Trigger.Request()).success
        stamp = scan_at(31)
        assert node.status(stamp)["searched"] == "True"
        pose = node.wait(lambda: [m for m in poses if stamp_of(m) == stamp], "the pose")[0]
        assert_pose(decode_transform(pose.pose.pose) @ MOUNTING, ROUTE[31], 0.2, 0.05)

        def repeats():
            return [
                t
                for t in node.transforms()
                if t.child_frame_id == "odom" and stamp_of(t) > stamp + SECOND // 2
            ]

        repeated = node.wait(repeats, "map -> odom to repeat")[0]
        assert decode_transform(repeated.transform) == pytest.approx(
            link_at(node, stamp, "map", "odom")
        )
        assert stamp_of(repeated) < stamp + 60 * SECOND


def test_two_places_alike_publish_nothing_until_an_initial_pose(tmp_path):
    twin = shift([400, 0, 0])
    np.save(tmp_path / "map.npy", np.vstack([town_map(), apply(twin, town_map())]))
    with Harness(
        LOCALIZATION | {"map_file": str(tmp_path / "map.npy"), "use_odometry": False}
    ) as node:
        send_tf(node, "base_link", "lidar", MOUNTING)
        assert send_scan(node, town_scan(10))[1]["message"] == "ambiguous"
        truth = twin @ ROUTE[10] @ invert(MOUNTING)
        click = encode.pose(shift([2, 1, -0.3]) @ truth, np.eye(6))
        node.publish(
            "initialpose", PoseWithCovarianceStamped(header=encode.header(0, "map"), pose=click)
        )
        node.wait(lambda: send_scan(node, town_scan(10))[1]["message"] == "ok", "the pose")
        first = node.wait(node.transforms, "TF")[0]
        assert (first.header.frame_id, first.child_frame_id) == ("map", "base_link")
        assert_pose(decode_transform(first.transform), truth, 0.2, 0.05)
        assert node.status(stamp_of(first))["message"] == "ok"


@pytest.mark.parametrize(
    ("parameters", "parent", "child"),
    [
        (ODOMETRY | {"guess_frame": "wheels", "bridge_time": 5}, "odom", "wheels"),
        (LOCALIZATION | {"odom_frame": "wheels"}, "map", "wheels"),
    ],
    ids=["odometry", "localization"],
)
def test_the_correction_to_another_odometry_is_held_through_a_blind_scan(
    tmp_path, parameters, parent, child
):
    np.save(tmp_path / "map.npy", apply(invert(ROUTE[10]), town_map()))
    offset = upright_pose(4, -9, 0, 1)
    with Harness(parameters | {"map_file": str(tmp_path / "map.npy")}) as node:
        poses = node.listen("trivoc/pose", PoseWithCovarianceStamped)
        for index in (10, 11, 12):
            stamp = next_stamp()
            send_tf(node, child, "base_link", offset @ driven(index, 10), stamp)
            points = np.ones((3, 3)) if index == 12 else town_scan(index)
            status = send_scan(node, points, stamp, "base_link")[1]
        assert (status["message"], status["bridged"]) == ("too_few_points", "True")

        def repeats():
            return [t for t in node.transforms() if stamp_of(t) > stamp + SECOND // 2]

        held = node.wait(repeats, "the correction to repeat")[0]
        assert (held.header.frame_id, held.child_frame_id) == (parent, child)
        assert_pose(decode_transform(held.transform), invert(offset), 0.2, 0.05)
        assert {
            t.header.frame_id for t in node.transforms() if t.child_frame_id == "base_link"
        } == {child}
        assert len(poses) == 2
        assert node.health()["bridged"] == "1"
