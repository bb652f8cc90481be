"""Bags of several robots, of cameras, and of sensors whose clock restarts."""

from pathlib import Path

import numpy as np
import pytest
from bags import ENCODE, STORE, camera_info, cloud, tf, write_bag
from support import SECOND, assert_pose, driven, panned, room_frame, town_scan
from worlds import at

from trivoc_ros.geometry import invert
from trivoc_ros.synthetic.camera import INTRINSICS

MOUNTINGS = {"a": at(1, 0, 0.5, 0.5), "b": at(-1, 0, 1, 3)}


def stamp(index):
    return 50 * SECOND + index * SECOND // 10


@pytest.fixture
def fleet(tmp_path):
    entries = [(f"/{r}/tf_static", 1, tf(0, "base_link", "lidar", m)) for r, m in MOUNTINGS.items()]
    for index in range(3):
        message = cloud(stamp(index), "lidar", town_scan(index))
        entries += [(f"/{space}/lidar/points", stamp(index), message) for space in "abc"]
    return write_bag(tmp_path / "bag", entries)


@pytest.mark.parametrize(
    ("flags", "robot"),
    [(("a",), "a"), (("b",), "b"), (("c", "--tf-topic", "/b/tf", "--node-name", "b/trivoc"), "b")],
)
def test_each_robot_has_its_own_tf_and_parameters(trivoc, fleet, flags, robot):
    section = "/{0}/trivoc:\n  ros__parameters: {{voxel_size: 0.5, odom_frame: of_{0}}}\n"
    Path("fleet.yaml").write_text("".join(map(section.format, MOUNTINGS)))
    topic = ("--scan-topic", f"/{flags[0]}/lidar/points", *flags[1:])
    last = trivoc("replay", fleet, *topic, "--params-file", "fleet.yaml", "--json").records[-1]
    assert last["frame_id"] == f"of_{robot}"
    truth = MOUNTINGS[robot] @ driven(2) @ invert(MOUNTINGS[robot])
    assert_pose(np.array(last["transform"]), truth, 0.1, 0.03)


def test_tf_that_could_be_either_robots_must_be_named(trivoc, fleet):
    done = trivoc("replay", fleet, "--scan-topic", "/c/lidar/points")
    assert (done.status, "--tf-topic" in done.err) == (2, True)


def test_a_restart_is_announced_and_a_wild_stamp_is_none(trivoc):
    stamps = [stamp(0), stamp(1), stamp(600), stamp(3), SECOND, SECOND + 1]
    entries = [("/scan", stamp(i), cloud(s, "lidar", town_scan(i))) for i, s in enumerate(stamps)]
    done = trivoc("replay", write_bag(Path("bag"), entries), "--voxel-size", 0.5, "--json")
    assert [r.get("event") for r in done.records] == ["", "", None, "", "restarted", ""]
    assert "Restarts of the track: 1, the first at 1.0" in done.err


def test_a_topic_of_the_wrong_type_is_named(trivoc):
    text = STORE.types["std_msgs/msg/String"]("a map")
    entries = [("/map", 1, text), ("/scan", 2, cloud(SECOND, "lidar", town_scan(0)))]
    done = trivoc("replay", write_bag(Path("bag"), entries), "--mode", "localization")
    assert "/map carries std_msgs/msg/String" in done.err
    assert "--map-file" in done.err


def test_compressed_images_need_no_flags(trivoc, opencv):
    cv2, entries = pytest.importorskip("cv2"), []
    compressed = STORE.types["sensor_msgs/msg/CompressedImage"]
    for step in range(3):
        (color, depth), header = room_frame(step), ENCODE.header(stamp(step), "optical")
        jpeg = compressed(header, "jpeg", cv2.imencode(".jpg", color)[1].ravel())
        data = np.append(np.zeros(12, "u1"), cv2.imencode(".png", depth)[1])
        png = compressed(header, "16UC1; compressedDepth png", data)
        entries += [
            ("/cam/color/image_raw/compressed", stamp(step), jpeg),
            ("/cam/depth/image_rect_raw/compressedDepth", stamp(step), jpeg),
            ("/cam/aligned_depth_to_color/image_raw/compressedDepth", stamp(step), png),
            ("/cam/color/camera_info", stamp(step), camera_info(stamp(step), INTRINSICS)),
        ]
    records = trivoc("replay", write_bag(Path("bag"), entries), "--json").records
    assert_pose(np.array(records[2]["transform"]), panned(2), 0.2, 0.01)
