import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from support import ROOT, SECOND, assert_pose, room_views
from talk import MATCHES, PROBLEM, next_stamp, pose_at, send, set_parameter, tf_stamps

from benchmarks import datasets
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.matches import paper_problem

# The paper's method takes minutes on noise, which keeps the worker busy for as long as needed.
SLOW = MATCHES | {"method": "paper"}
NOISE = paper_problem(1, 1000, 1.0)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"voxel_size": -1}, "voxel_size must be"),
        ({"mode": "cloud"}, "mode must be one of"),
        ({"target_file": "nowhere.pcd"}, "nowhere.pcd"),
    ],
)
def test_a_bad_parameter_stops_the_start(parameters, message):
    with Harness(parameters) as node:
        assert node.process.wait(30) == 2
        assert message in node.log
        assert "Traceback" not in node.log


def test_a_misspelt_key_silence_and_unpaired_stamps_are_reported(tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text("/**:\n  ros__parameters:\n    voxle_size: 1.0\n    strictness: 2\n")
    with Harness({}, ["--params-file", str(path)]) as node:
        node.wait(lambda: "source: nothing publishes it" in node.log, "the silence warning")
        assert "'voxle_size'; the nearest is 'voxel_size'" in node.log

        def send_more():  # on a busy machine DDS drops some
            for topic in ("source", "target") * 110:
                node.publish(topic, cloud_message(next_stamp(), topic, np.eye(3)))
                node.spin(0.003)
            return int(node.health()["unpaired"]) > 0

        node.wait(send_more, "the unpaired count")
        node.wait(lambda: "stamp_tolerance" in node.log, "the cure")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_answers_and_counts_drops_during_a_long_solve_then_exits_cleanly(number):
    with Harness(SLOW) as node:
        for _ in range(5):
            send(node, NOISE.source, NOISE.target)
            node.spin(0.1)
        assert set_parameter(node, "strictness", 2.0).successful
        node.wait(lambda: node.health()["inputs"] == "5", "five inputs")
        health = node.health()
        assert (health["solved"], health["queued"], health["dropped"]) == ("0", "1", "3")
        assert node.stop(number) == 0
        assert "Traceback" not in node.log


def test_messages_that_dds_overwrote_are_counted_and_a_second_publisher_is_no_loss():
    cloud = cloud_message(next_stamp(), "source", np.eye(3))
    with Harness(MATCHES) as node:
        node.publisher("source", PointCloud2)
        node.health()  # by now the node has seen that it is the only one
        node.publish("source", cloud)
        node.wait(lambda: node.health()["received_source"] == "1", "the first message")
        node.process.send_signal(signal.SIGSTOP)
        for _ in range(100):
            node.publish("source", cloud)
        node.process.send_signal(signal.SIGCONT)

        def accounted():
            health = node.health()
            return int(health["received_source"]) + int(health["lost_messages"])

        node.wait(lambda: accounted() == 101, "every message to be counted")
        assert "messages were lost in DDS" in node.log
        other = node.node.create_publisher(PointCloud2, "source", 10)
        node.wait(other.get_subscription_count, "the node")
        node.health()
        for _ in range(3):
            other.publish(cloud)
            node.spin(0.05)
            node.publish("source", cloud)
        node.wait(lambda: accounted() == 107, "both publishers' messages")


def test_a_queue_loses_nothing_and_keeps_the_order():
    with Harness(MATCHES | {"queue_size": 100}) as node:
        stamps = [send(node) for _ in range(60)]
        node.transform(stamps[-1])
        assert tf_stamps(node) == stamps


def test_a_jump_back_in_time_discards_the_work_in_flight():
    with Harness(SLOW | {"time_limit": 1.0}) as node:
        send(node, stamp=50 * SECOND)
        node.spin(0.2)
        easy = paper_problem(0, 50, 0)
        node.transform(send(node, easy.source, easy.target, stamp=SECOND))
        assert len(node.heard["trivoc/status"]) <= 1
        assert node.health()["dropped"] == "1"


def use_profile(monkeypatch, name):
    for variable in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
        monkeypatch.setenv(variable, str(ROOT / "config" / name))


def test_either_profile_turns_off_the_type_lookup(monkeypatch):
    def looks_up_types():
        with Harness(MATCHES) as node:
            node.wait(node.diagnostics, "the node's diagnostics")
            names = Path(f"/proc/{node.process.pid}/task").glob("*/comm")
            return any(name.read_text().startswith("dds.tls") for name in names)

    monkeypatch.delenv("FASTDDS_DEFAULT_PROFILES_FILE")
    if not looks_up_types():
        pytest.skip("this middleware has no type lookup")
    for name in ("fastdds_no_type_lookup.xml", "fastdds_large_clouds.xml"):
        use_profile(monkeypatch, name)
        assert not looks_up_types()


def test_real_scans_from_a_best_effort_driver(data, monkeypatch):
    use_profile(monkeypatch, "fastdds_large_clouds.xml")
    pair = datasets.kitti_pairs(data)[0]
    with Harness({}, ["--params-file", str(ROOT / "config/outdoor.yaml")]) as node:
        for topic in ("source", "target"):
            node.publisher(topic, PointCloud2, qos_profile_sensor_data)

        def drive():
            send(node, datasets.cloud(pair.source), datasets.cloud(pair.target))
            node.spin(0.1)
            return tf_stamps(node)

        assert_pose(pose_at(node, node.wait(drive, "TF")[0]), pair.truth, 1, 0.2)


def test_the_demo_reads_the_right_pose_from_tf():
    demo = [sys.executable, "-m", "trivoc_ros.ros.demo"]
    done = subprocess.run(demo, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{PROBLEM.truth[0, 3]:.3f}" in done.stdout


def test_a_file_stands_in_for_a_topic(tmp_path):
    source, target, truth = room_views(0)
    np.save(tmp_path / "room.npy", target)
    with Harness({"target_file": str(tmp_path / "room.npy"), "target_frame": "room"}) as node:
        for points in (source[:5], source, source):
            stamp = next_stamp()
            node.publish("source", cloud_message(stamp, "camera", points))
            assert (node.status(stamp)["message"] == "ok") == (len(points) > 5)
        assert node.transform(stamp).header.frame_id == "room"
        assert_pose(pose_at(node, stamp), truth, 0.5, 0.02)
