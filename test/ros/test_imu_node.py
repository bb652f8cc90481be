import json

import numpy as np
import pytest
from bags import cloud, imu, tf, write_bag
from nav_msgs.msg import Odometry
from rides import IMU_MOUNTING, ROOM, swung, swung_ride
from sensor_msgs.msg import Imu, PointCloud2
from support import SECOND, assert_pose
from talk import LATCHED, link_at, send_tf
from tf2_msgs.msg import TFMessage
from worlds import at, sweep

from trivoc_ros.cli.main import main
from trivoc_ros.geometry import invert
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message, imu_message

ODOMETRY = {"mode": "odometry", "voxel_size": 0.2, "base_frame": "lidar", "queue_size": 50}
WITH_IMU = ODOMETRY | {"use_imu": True, "transform_timeout": 5.0}


def stamp_at(seconds):
    return 100 * SECOND + round(seconds * SECOND)


def scans(count):
    return [np.column_stack(each) for each in swung_ride()[0][:count]]


def connect(node):
    send_tf(node, "lidar", "imu", IMU_MOUNTING)
    node.publisher("imu", Imu), node.publisher("scan", PointCloud2)


def test_the_live_node_gives_replays_poses_though_the_samples_come_late(tmp_path, capsys):
    rows, entries = swung_ride()[1], [("/tf_static", 1, tf(0, "lidar", "imu", IMU_MOUNTING))]
    entries += [("/imu", stamp_at(r[0]), imu(stamp_at(r[0]), "imu", r[1:])) for r in rows]
    stamps = [stamp_at(index / 10) for index in range(15)]
    entries += [("/scan", s, cloud(s, "lidar", p)) for s, p in zip(stamps, scans(15), strict=True)]
    bag = write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[1]))
    main(["replay", str(bag), "--json", "--voxel-size", "0.2", "--imu-topic", "/imu"])
    expected = [json.loads(line)["transform"] for line in capsys.readouterr().out.splitlines()]

    with Harness(WITH_IMU) as node:
        connect(node)
        for stamp, points in zip(stamps, scans(15), strict=True):
            node.publish("scan", cloud_message(stamp, "lidar", points.astype("f4")))
        for row in rows:
            node.publish("imu", imu_message(stamp_at(row[0]), "imu", row[1:]))
        for stamp, pose in zip(stamps, expected, strict=True):
            assert link_at(node, stamp, "odom", "lidar") == pytest.approx(np.array(pose), abs=1e-6)
        assert node.status(stamps[-1])["imu"] == "ok"
        node.wait(lambda: node.health()["received_imu"] == str(len(rows)), "every sample")


def test_the_pose_follows_at_the_imus_rate_and_then_the_scans_go_on_alone():
    rows = swung_ride()[1]
    with Harness(WITH_IMU | {"publish_at_imu_rate": True, "transform_timeout": 1.0}) as node:
        heard = node.listen("trivoc/odometry", Odometry)
        connect(node)
        for index, points in enumerate(scans(14)):
            due = rows[(rows[:, 0] < index / 10 + 0.12) & (rows[:, 0] < 1.02)]
            for row in due:
                node.publish("imu", imu_message(stamp_at(row[0]), "imu", row[1:]))
            rows = rows[len(due) :]
            node.publish("scan", cloud_message(stamp_at(index / 10), "lidar", points))
            status = node.status(stamp_at(index / 10))
        node.wait(lambda: heard and stamp_of(heard[-1]) == stamp_at(1.3), "the last pose")
        node.transform(stamp_at(1.3))
    stamps = np.array([stamp_of(message) for message in heard])
    assert (np.diff(stamps) > 0).all()
    assert [stamp_of(transform) for transform in node.transforms()] == stamps.tolist()
    between = [m for m in heard if stamp_at(0.5) < stamp_of(m) < stamp_at(1.0)]
    assert len(between) > 90
    times = [(stamp_of(message) - stamp_at(0)) / SECOND for message in between]
    start = decode_transform(between[0].pose.pose) @ invert(swung(times[0]))
    for message, time in zip(between, times, strict=True):
        assert_pose(decode_transform(message.pose.pose), start @ swung(time), 0.5, 0.03)
    assert "silent" in status["imu"]


def test_two_topics_are_one_measurement():
    rig = {"front": at(0.5), "rear": at(-0.5, 0, 0, np.pi)}
    with Harness(ODOMETRY | {"base_frame": "base", "scan_topics": list(rig)}) as node:
        links = [encode.transform(0, Link("base", *each)) for each in rig.items()]
        node.publisher("/tf_static", TFMessage, LATCHED).publish(TFMessage(transforms=links))
        for name in rig:
            node.publisher(name, PointCloud2)
        for index in range(4):
            for name, mounting in rig.items():
                points = sweep(ROOM, at(5 + index / 5, 0, 1) @ mounting)[0]
                node.publish(
                    name, cloud_message(stamp_at(index / 10), name, points[points[:, 0] > 0])
                )
            pose = link_at(node, stamp_at(index / 10), "odom", "base")
            assert_pose(pose, at(index / 5), 0.2, 0.02)
        health = node.health()
    assert (health["inputs"], health["received_scan_2"], health["unpaired"]) == ("4", "4", "0")
