import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from support import ROOT, assert_pose, driven, town_scan

from trivoc_ros.geometry import apply, invert
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.demo.harness import Harness, values_of
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town

KEYFRAMES = {"mode": "keyframes", "voxel_size": 0.5}


def ask(node, stamp, source, target):
    node.publish(
        "requests", encode.odometry(stamp, Link(target, source, np.eye(4)), np.zeros((6, 6)))
    )


def send_keyframes(node):
    for index in (0, 4):
        node.publish("keyframes", cloud_message(0, f"rover/{index}", town_scan(index)))


def test_a_request_may_come_before_its_keyframes_and_an_unknown_name_holds_up_no_other():
    with Harness(KEYFRAMES | {"transform_timeout": 0.5}) as node:
        edges = node.listen("trivoc/edges", Odometry)
        node.publisher("keyframes", PointCloud2)
        ask(node, 900, "rover/4", "absent")
        ask(node, 5, "rover/4", "rover/0")
        node.spin(0.2)
        send_keyframes(node)
        assert node.status(900)["message"] == "unknown_keyframe"
        assert [stamp_of(message) for message in node.heard["trivoc/status"]] == [5, 900]
        assert (node.status(5)["source"], node.status(5)["target"]) == ("rover/4", "rover/0")
        (edge,) = edges
        assert (stamp_of(edge), edge.header.frame_id, edge.child_frame_id) == (
            5,
            "rover/0",
            "rover/4",
        )
        assert_pose(decode_transform(edge.pose.pose), invert(driven(0)) @ driven(4), 0.2, 0.05)
        assert not node.transforms()


@pytest.mark.parametrize(("room", "refusal"), [(10, "overloaded"), (1, "stopped")])
def test_each_request_of_a_burst_gets_one_status_though_the_node_is_full_or_ends(room, refusal):
    with Harness(KEYFRAMES | {"queue_size": room}) as node:
        send_keyframes(node)
        for stamp in range(400):
            ask(node, stamp, "rover/4", "rover/0")
        heard = node.heard["trivoc/status"]
        node.wait(lambda: any(values_of(message)["message"] == "ok" for message in heard), "one")
        assert refusal != "stopped" or node.stop() == 0
        for _ in range(100):
            node.spin(0.1 * (len(heard) < 400))
        node.spin(0.3)
    assert sorted(map(stamp_of, heard)) == list(range(400))
    counts = Counter(values_of(message)["message"] for message in heard)
    assert counts.keys() == {"ok", refusal}


def test_the_example_back_end_closes_a_loop(tmp_path):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    route, rng = loop(120, 1.25), np.random.default_rng(0)
    world = town(3, route[:, :2, 3])
    (tmp_path / "scans").mkdir()
    for index, pose in enumerate(route):
        np.save(tmp_path / f"scans/{index:03}.npy", Lidar(24, 500, reach=30).scan(world, pose, rng))
    with Harness(KEYFRAMES) as node:
        command = [
            sys.executable,
            ROOT / "examples/back_end.py",
            tmp_path / "scans",
            tmp_path / "path.txt",
        ]
        command += ["--ros-args", "-r", f"__ns:={node.namespace}"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert done.returncode == 0, done.stderr
    assert "25 keyframes" in done.stdout
    assert " 0 loops" not in done.stdout
    truth = apply(invert(route[0]), route[::4, :3, 3])
    assert np.loadtxt(tmp_path / "path.txt")[:, 1:] == pytest.approx(truth, abs=0.15)
