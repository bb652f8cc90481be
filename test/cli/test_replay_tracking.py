"""Outside odometry, bridged poses, point times and several sensors, from a bag."""

import json
from pathlib import Path

import numpy as np
import pytest
from bags import cloud, tf, write_bag
from support import ROUTE, SECOND, TOWN, assert_pose, driven, town_scan
from worlds import at, slipping_wheels

from trivoc_ros.files.bags import open_bag
from trivoc_ros.geometry import invert
from trivoc_ros.messages.decode import decode_transform
from trivoc_ros.synthetic.lidar import Lidar

WHEELS = slipping_wheels(ROUTE[:6])
GUESSING = ("--voxel-size", 0.5, "--guess-frame", "wheels", "--transform-tolerance", 0)


def stamp(index):
    return 50 * SECOND + index * SECOND // 10


def written(topic):
    with open_bag(Path("out")) as bag:
        return [message for _, _, message in bag.messages([topic])]


@pytest.fixture
def bag(tmp_path):
    entries = []
    for index, pose in enumerate(WHEELS):
        points = np.ones((2, 3)) if index in (3, 4) else town_scan(index)
        entries += [
            ("/tf", stamp(index), tf(stamp(index), "wheels", "base_link", pose)),
            ("/scan", stamp(index), cloud(stamp(index), "base_link", points)),
        ]
    return write_bag(tmp_path / "bag", entries)


def test_bridged_poses_reach_every_output_but_the_pose_topic(trivoc, bag):
    outputs = ("--json", "--trajectory", "t.tum", "--output-bag", "out")
    done = trivoc("replay", bag, *GUESSING, "--bridge-time", 0.1, *outputs)
    assert [record["bridged"] for record in done.records] == [False] * 3 + [True, False, False]
    assert ["covariance" in record for record in done.records] == [True] * 4 + [False, True]
    assert "1 have a bridged pose" in done.err
    assert len(np.loadtxt("t.tum")) == len(written("/trivoc/odometry")) == 5
    assert len(written("/trivoc/pose")) == 4
    assert [m.status[0].level for m in written("/trivoc/status")] == [0, 0, 0, 1, 1, 0]
    for index, message in zip((0, 1, 2, 3, 5), written("/tf"), strict=True):
        link = message.transforms[0]
        assert (link.header.frame_id, link.child_frame_id) == ("odom", "wheels")
        assert_pose(decode_transform(link.transform) @ WHEELS[index], driven(index), 0.1, 0.04)


def test_a_baseline_holds_bridged_poses_too(trivoc, bag):
    command = ("replay", bag, *GUESSING, "--bridge-time", 1)
    records = trivoc(*command, "--json", "--results", "base.jsonl").records
    assert "bridged is False" in trivoc("replay", bag, *GUESSING, "--expect", "base.jsonl").err
    records[3]["transform"][0][3] += 0.5
    Path("base.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert "0.5 m" in trivoc(*command, "--expect", "base.jsonl").err


def test_the_two_odometries_need_frames_of_their_own(trivoc, bag):
    done = trivoc("replay", bag, "--guess-frame", "/odom")
    assert done.status == 2
    assert "give odom_frame another name" in done.err


def test_sensors_that_take_turns_give_the_bases_pose_and_twist(trivoc):
    mountings = {"left": at(1, 0.8, 0.2, 1.2), "back": at(-2, 0, -0.3, 3.1)}
    entries = [("/tf_static", 1, tf(0, "base_link", *item)) for item in mountings.items()]
    for index in range(8):
        name, rng = list(mountings)[index % 2], np.random.default_rng(index)
        points = Lidar().scan(TOWN, ROUTE[index] @ mountings[name], rng)
        entries.append(("/scan", stamp(index), cloud(stamp(index), name, points)))
    done = trivoc("replay", write_bag(Path("bag"), entries), "--json", "--output-bag", "out")
    assert not any(record["searched"] for record in done.records[2:])
    for index, message in enumerate(written("/trivoc/odometry")[1:], 1):
        assert_pose(decode_transform(message.pose.pose), driven(index), 0.1, 0.03)
        linear, step = message.twist.twist.linear, invert(ROUTE[index - 1]) @ ROUTE[index]
        assert [linear.x, linear.y, linear.z] == pytest.approx(10 * step[:3, 3], abs=0.4)
    assert index == 7


def test_times_on_another_clock_are_reported_once(trivoc):
    entries = []
    for index in range(3):
        times = 900 + np.linspace(0, 0.1, len(town_scan(index)))
        message = cloud(stamp(index), "lidar", np.column_stack([town_scan(index), times]))
        entries.append(("/scan", stamp(index), message))
    command = ("replay", write_bag(Path("bag"), entries), "--voxel-size", 0.5, "--json")
    done = trivoc(*command)
    assert done.err.count("another clock") == 1
    assert_pose(np.array(done.records[2]["transform"]), driven(2), 0.1, 0.03)
    assert "clock" not in trivoc(*command, "--deskew", "off").err
