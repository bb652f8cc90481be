"""The node among other nodes. test_launch.py has what needs upstream's launch and tf2."""

import array
import time

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Path
from sensor_msgs.msg import CameraInfo, CompressedImage, PointCloud2
from support import SECOND, assert_pose, driven, panned, room_frame, town_scan
from talk import LATCHED, MOUNTING, drive_in_real_time, link_at, next_stamp, send_scan, send_tf

from trivoc_ros.geometry import invert
from trivoc_ros.messages.decode import stamp_of
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.camera import INTRINSICS

ODOMETRY = {"mode": "odometry", "voxel_size": 0.5, "base_frame": "lidar"}
SCAN, BLIND = (town_scan(0)[::2], 0), (np.ones((3, 3)), 0)


def test_map_to_odom_runs_ahead_of_the_clock_and_ends_after_the_scans(tmp_path):
    np.save(tmp_path / "map.npy", town_scan(0))
    parameters = {"mode": "localization", "voxel_size": 0.5, "map_file": str(tmp_path / "map.npy")}
    with Harness(parameters) as node:

        def stamps():
            return [stamp_of(t) for t in node.transforms() if t.header.frame_id == "map"]

        node.wait(lambda: drive_in_real_time(node, [SCAN]) or stamps(), "map -> odom")
        drive_in_real_time(node, [SCAN] * 3 + [(SCAN[0], 60)] + [BLIND] * 8)
        last_scan = time.time_ns()
        node.spin(2.5)
        assert np.diff(sorted(stamps())).max() < SECOND // 2
        assert 1 < (max(stamps()) - last_scan) / SECOND < 2
        assert "ahead of the clock" in node.log


def test_compressed_images_of_a_mounted_camera_move_the_whole_robot(opencv):
    cv2, remaps = pytest.importorskip("cv2"), ["-r", "color:=image_raw/compressed"]
    with Harness({"mode": "rgbd"}, remaps) as node:
        send_tf(node, "base_link", "optical", MOUNTING)
        node.deliver("camera_info", CameraInfo(k=INTRINSICS.ravel()))
        for step in (0, 1):
            stamp, (color, depth) = next_stamp(), room_frame(step)
            for topic, form, data in (
                ("image_raw/compressed", "jpeg", cv2.imencode(".jpg", color)[1].tobytes()),
                (
                    "depth",
                    "16UC1; compressedDepth png",
                    bytes(12) + cv2.imencode(".png", depth)[1].tobytes(),
                ),
            ):
                header, data = encode.header(stamp, "optical"), array.array("B", data)
                node.publish(topic, CompressedImage(header=header, format=form, data=data))
            pose = link_at(node, stamp, "odom", "base_link")
        assert_pose(pose, panned(1) @ invert(MOUNTING), 0.2, 0.02)
        assert {
            t.header.frame_id for t in node.transforms() if t.child_frame_id == "optical"
        } == set()


def test_a_grid_on_the_map_topic_is_named_and_a_rival_broadcaster_too():
    with Harness({"mode": "localization"}) as node:
        node.node.create_publisher(Path, "map", LATCHED)
        node.wait(lambda: "map carries nav_msgs/msg/Path" in node.log, "the warning")
        assert "Path" in send_scan(node, town_scan(0))[1]["reason"]
    with Harness(ODOMETRY) as node:
        send_tf(node, "odom", "lidar", np.eye(4), next_stamp())
        send_scan(node, town_scan(0))
        node.wait(lambda: "Another node broadcasts odom -> lidar" in node.log, "the warning")


def change(node, name):
    transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
    request = ChangeState.Request(transition=transition)
    return node.call("trivoc/change_state", ChangeState, request).success


def test_a_managed_node_does_nothing_unless_it_is_active():
    with Harness(ODOMETRY | {"lifecycle": True}) as node:
        scans = node.node.create_publisher(PointCloud2, "scan", 10)

        def assert_idle():
            node.wait(lambda: not scans.get_subscription_count(), "no subscriber")
            heard = {topic: len(messages) for topic, messages in node.heard.items()}
            scans.publish(cloud_message(next_stamp(), "lidar", town_scan(0)))
            node.spin(1.1)
            assert heard == {topic: len(messages) for topic, messages in node.heard.items()}

        def pose_of(index):
            node.wait(scans.get_subscription_count, "a subscriber")
            node.health()
            return link_at(node, send_scan(node, town_scan(index))[0], "odom", "lidar")

        assert change(node, "CONFIGURE")
        assert_idle()
        assert change(node, "ACTIVATE")
        pose_of(0)
        assert change(node, "DEACTIVATE")
        assert_idle()
        assert change(node, "ACTIVATE")
        assert_pose(pose_of(1), driven(1), 0.1, 0.03)
        assert all(
            change(node, name) for name in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE")
        )
        assert pose_of(9) == pytest.approx(np.eye(4))
        assert change(node, "ACTIVE_SHUTDOWN")
        assert (node.stop(), "Traceback" in node.log) == (0, False)


def test_a_managed_node_with_no_map_fails_to_configure_and_says_why():
    with Harness({"mode": "localization", "map_file": "nowhere.pcd", "lifecycle": True}) as node:
        assert not change(node, "CONFIGURE")
        assert "nowhere.pcd" in node.log
