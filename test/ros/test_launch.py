"""These need upstream's own tools, and the package built by colcon."""

import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from rcl_interfaces.srv import GetParameters
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from support import ROUTE, assert_pose, driven, panned, room_frame, room_views, town_map, town_scan
from talk import (
    MOUNTING,
    PROBLEM,
    drive_in_real_time,
    link_at,
    next_stamp,
    send_rgbd,
    send_scan,
    send_tf,
)

from trivoc_ros.geometry import apply
from trivoc_ros.messages.decode import decode_transform
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message

pytest.importorskip("launch_ros", reason="ros2 launch is not installed")
tf2_ros = pytest.importorskip("tf2_ros", reason="upstream's tf2_ros is not installed")
point_cloud2 = pytest.importorskip("sensor_msgs_py.point_cloud2", reason="no sensor_msgs_py")
if not shutil.which("ros2") or subprocess.run(["ros2", "pkg", "prefix", "trivoc_ros"]).returncode:
    pytest.skip("trivoc_ros is not in a sourced colcon workspace", allow_module_level=True)


def launch_line(**arguments):
    pairs = [f"{name}:={value}" for name, value in arguments.items()]
    return ["ros2", "launch", "--noninteractive", "trivoc_ros", "trivoc.launch.py", *pairs]


def launched(**arguments):
    return Harness({}, command=launch_line(namespace="robot", **arguments), namespace="/robot")


def test_arguments_win_over_the_file_and_upstream_reads_the_result(tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text(
        "/**:\n  ros__parameters:\n    inlier_threshold: 0.06\n    voxle_size: 1\n"
        "trivoc:\n  ros__parameters:\n    mode: clouds\n"
    )
    arguments = {"mode": "correspondences", "source_topic": "left", "source_frame": "1"}
    with launched(params_file=path, **arguments) as node:
        buffer = tf2_ros.Buffer()
        listener = tf2_ros.TransformListener(buffer, node.node)
        aligned = node.listen("trivoc/aligned", PointCloud2)
        for topic, points in (("left", PROBLEM.source), ("target", PROBLEM.target)):
            header = Header(stamp=Time(seconds=5).to_msg(), frame_id=topic)
            node.publish(topic, point_cloud2.create_cloud_xyz32(header, points.astype("f4")))
        node.wait(lambda: buffer.can_transform("target", "1", Time()) and aligned, "TF and cloud")
        pose = decode_transform(buffer.lookup_transform("target", "1", Time(seconds=5)).transform)
        assert_pose(pose, PROBLEM.truth, 5, 0.1)
        moved = point_cloud2.read_points_numpy(aligned[0])
        assert moved == pytest.approx(apply(pose, PROBLEM.source), abs=1e-5)
        listener.unregister()
        assert node.stop() == 0
        assert "nearest is 'voxel_size'" in node.log
        assert "process has finished cleanly" in node.log


def test_a_bad_argument_stops_the_launch():
    done = subprocess.run(launch_line(voxel_size=-1), capture_output=True, text=True, timeout=60)
    assert done.returncode != 0
    assert "voxel_size must be" in done.stdout + done.stderr


def test_upstreams_listener_sees_the_whole_tree(tmp_path):
    np.save(tmp_path / "map.npy", town_map())
    localization = launch_line(
        namespace="second",
        mode="localization",
        preset="outdoor",
        map_file=tmp_path / "map.npy",
        scan_topic="/robot/scan",
    )
    with (
        launched(mode="odometry", preset="outdoor") as node,
        Harness({}, command=[*localization, "transform_timeout:=5"], namespace="/second") as other,
    ):
        buffer = tf2_ros.Buffer()
        listener = tf2_ros.TransformListener(buffer, node.node)
        send_tf(node, "base_link", "lidar", MOUNTING)
        other.health()
        node.wait(lambda: node.publisher("scan", PointCloud2).get_subscription_count() == 2, "both")
        for index in (10, 11, 12):
            stamp, _ = send_scan(node, town_scan(index))
            assert other.status(stamp)["message"] == "ok"
        when = Time(nanoseconds=stamp)
        node.wait(lambda: buffer.can_transform("map", "lidar", when), "the whole tree")
        found = decode_transform(buffer.lookup_transform("map", "lidar", when).transform)
        assert_pose(found, ROUTE[12], 0.2, 0.05)
        listener.unregister()


def test_the_slam_line_saves_a_map_that_the_localisation_line_finds_the_robot_in(tmp_path):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    site = tmp_path / "site.pcd"
    with launched(mode="slam", scan_topic="/robot/scan", output=site) as node:
        send_tf(node, "base_link", "lidar", np.eye(4))
        for index in range(10):
            assert send_scan(node, town_scan(index))[1]["message"] == "ok"
        assert node.call("trivoc/save", Trigger, Trigger.Request()).success
    with launched(mode="localization", map_file=site, use_odometry="false") as node:
        send_tf(node, "base_link", "lidar", np.eye(4))
        stamp, _ = send_scan(node, town_scan(5))
        assert_pose(link_at(node, stamp, "map", "base_link"), driven(5), 0.3, 0.1)


def test_the_object_line(tmp_path):
    source, target, truth = room_views(0)
    np.save(tmp_path / "part.npy", source * 100)
    with launched(preset="object", source_file=tmp_path / "part.npy", source_scale=0.001) as node:
        stamp = next_stamp()
        node.publish("target", cloud_message(stamp, "camera", target / 10))
        truth[:3, 3] /= 10
        assert_pose(link_at(node, stamp, "camera", "object"), truth, 0.5, 0.005)


def test_the_rgbd_line(opencv):
    with launched(mode="rgbd") as node:
        for step in (0, 1):
            stamp, _ = send_rgbd(node, *room_frame(step), ("rgb8", "16UC1"))
        assert_pose(link_at(node, stamp, "odom", "optical"), panned(1), 0.2, 0.01)


def listening(node):
    buffer = tf2_ros.Buffer()
    node.listener = tf2_ros.TransformListener(buffer, node.node)
    return buffer


@pytest.mark.parametrize("bringup", [False, True])
def test_every_lookup_at_the_present_succeeds_through_covered_scans_and_a_wild_stamp(
    tmp_path, bringup
):
    np.save(tmp_path / "map.npy", town_scan(0))
    command = launch_line(namespace="robot", map_file=tmp_path / "map.npy", voxel_size=0.5)
    command = (
        [w.replace("trivoc.launch", "bringup.launch") for w in command]
        if bringup
        else [*command, "mode:=localization"]
    )
    scan, blind = (town_scan(0)[::2], 0), (np.ones((3, 3)), 0)
    with Harness({}, command=command, namespace="/robot") as node:
        buffer, found = listening(node), []

        def look():
            found.append(
                bool(buffer.can_transform("map", "odom", Time(nanoseconds=time.time_ns())))
            )

        node.wait(lambda: drive_in_real_time(node, [scan], look) or found[-1], "map -> odom")
        drive_in_real_time(node, [scan] * 5)
        found.clear()
        drive_in_real_time(node, [scan] * 5 + [blind] * 20 + [(scan[0], 60)] + [scan] * 14, look)
        assert (sum(found), len(found)) == (400, 400)
        node.spin(2.5)
        look()
        assert not found[-1]


def test_the_rgbd_line_leaves_the_camera_on_the_robot(opencv):
    with launched(mode="rgbd") as node:
        buffer = listening(node)
        send_tf(node, "base_link", "optical", MOUNTING)
        for step in (0, 1):
            stamp, _ = send_rgbd(node, *room_frame(step), ("rgb8", "16UC1"))
        when = Time(nanoseconds=stamp)
        node.wait(lambda: buffer.can_transform("odom", "optical", when), "the camera's pose")
        for parent, truth in (("odom", panned(1)), ("base_link", MOUNTING)):
            found = buffer.lookup_transform(parent, "optical", when).transform
            assert_pose(decode_transform(found), truth, 0.2, 0.01)


PARENT = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetParameter

def generate_launch_description():
    ours = get_package_share_directory("trivoc_ros") + "/launch/trivoc.launch.py"
    return LaunchDescription([
        PushRosNamespace(LaunchConfiguration("namespace", default="")),
        SetParameter("use_sim_time", True),
        IncludeLaunchDescription(ours),
        DeclareLaunchArgument("map_frame", default_value="the parent's own"),
        LogInfo(msg=LaunchConfiguration("map_frame")),
        {}
    ])
"""


def parent_line(tmp_path, last_action=""):
    (tmp_path / "parent.launch.py").write_text(PARENT.format(last_action))
    return ["ros2", "launch", "--noninteractive", str(tmp_path / "parent.launch.py")]


@pytest.mark.parametrize("namespace", ["robot", "/robot"])
def test_included_as_nav2_would_include_it(tmp_path, namespace):
    sections = ("amcl", "other/trivoc")
    text = "".join(f"{name}:\n  ros__parameters: {{odom_frame: wrong}}\n" for name in sections)
    (tmp_path / "nav2.yaml").write_text(text)
    command = [
        *parent_line(tmp_path),
        f"namespace:={namespace}",
        f"params_file:={tmp_path}/nav2.yaml",
    ]
    with Harness({}, command=command, namespace="/robot") as node:
        request = GetParameters.Request(names=["use_sim_time", "odom_frame"])
        sim_time, frame = node.call("trivoc/get_parameters", GetParameters, request).values
        assert (sim_time.bool_value, frame.string_value) == (True, "odom")
        assert "passed over" in node.log
        assert "the parent's own" in node.log


def test_a_failed_launch_leaves_no_process(tmp_path):
    for command in (
        parent_line(tmp_path, "OpaqueFunction(function=lambda context: 1 / 0)"),
        launch_line(bag=tmp_path / "absent"),
    ):
        # A process that was left would hold the pipe open.
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert done.returncode != 0
        time.sleep(0.5)
        for pid in re.findall(r"started with pid \[(\d+)", done.stdout):
            path = Path(f"/proc/{pid}/cmdline")
            assert not path.exists() or not path.read_text()


def test_the_arguments_are_listed():
    done = subprocess.run([*launch_line(), "--show-args"], capture_output=True, text=True)
    assert all(f"'{name}'" in done.stdout for name in ("node_name", "transform_tolerance"))
