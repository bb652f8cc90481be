import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
from bags import ENCODE, STORE, write_bag
from rigs import mounting, ride, rig_bag, snapshots
from scipy.spatial.transform import Rotation
from support import assert_pose
from worlds import at, hall, tube

from trivoc_ros.calibration.description import rpy_of
from trivoc_ros.geometry import rigid

TOPICS = "--source-topic", "/left", "--target-topic", "/top"
HALL, TRUTH = hall(0, 12, 0), mounting(0)
PLACES = [at(3 + i, 0.3, 1.4, i, 0.05) for i in range(6)]
BARE_ROOM, BACKWARD = hall(-6, 6, 0)[:7], at(-0.6, 0, 0, np.pi, 0.1)


def pose_of(xyz, rpy, degrees=False):
    return rigid(Rotation.from_euler("xyz", rpy, degrees=degrees).as_matrix(), xyz)


def swerve(time):
    return at(3 + 3 * time, 0.3 * time, 1.4, 0.8 * time + 0.3 * time**2, 0.05)


@pytest.fixture
def calibrate(trivoc, tmp_path_factory):
    def run(frames, *flags):
        bag = rig_bag(tmp_path_factory.mktemp("rig") / "bag", frames)
        done = trivoc("calibrate", bag, *TOPICS, "--json", *flags)
        (record,) = done.records
        assert done.status == {"ok": 0, "invalid_input": 2}.get(record["status"], 1)
        return record

    return run


def assert_found(record, truth=TRUTH, degrees=0.05, distance=0.005):
    assert record["status"] == "ok", record["reason"]
    assert_pose(np.array(record["transform"]), truth, degrees, distance)


@pytest.mark.parametrize("seed", range(4))
def test_one_frame_gives_the_mounting_and_no_spread(calibrate, seed):
    truth = mounting(seed)
    record = calibrate(snapshots(hall(0, 12, seed), PLACES[2:3], truth, seed, (180, 360)))
    assert_found(record, truth)
    assert record["xyz_spread"] is record["rpy_spread"] is None


@pytest.mark.parametrize(
    ("side", "xyz", "rpy"),
    [
        ("left", (-0.007, 0.554, -0.390), (-4.19, 45.30, 92.05)),
        ("right", (-0.025, -0.568, -0.413), (-0.52, 46.01, -86.16)),
    ],
)
def test_a_real_car(calibrate, data, side, xyz, rpy):
    if not (data / "rig").is_dir():
        pytest.skip(f"no rig in {data}")
    source, target = (np.load(data / f"rig/{name}.npy") for name in (side, "top"))
    assert_found(calibrate([(0, source, 0, target)]), pose_of(xyz, rpy, True), 0.4, 0.05)


def test_motion_between_the_stamps_and_in_the_sweeps_is_undone(calibrate):
    record = calibrate(ride(HALL, swerve, TRUTH, 6, 0.045), "--frames", 3)
    assert_found(record)
    assert record["frames"] == 3
    assert "clocks" in record["reason"]
    assert 0 < max(record["xyz_spread"]) < 0.01


def test_moving_clouds_without_times_need_the_word_that_they_are_deskewed(calibrate):
    poses = [(swerve(time), swerve(time + 0.04)) for time in (0, 0.1, 0.2)]
    frames = [
        (i / 10 + 0.04, late[1], i / 10, early[3])
        for i, pair in enumerate(poses)
        for early, late in [snapshots(HALL, pair, TRUTH, 4 * i)]
    ]
    assert "--deskew off" in calibrate(frames)["reason"]
    assert_found(calibrate(frames, "--deskew", "off"))


def test_frames_that_disagree_do_not_count_unless_they_are_many(calibrate):
    right, knocked, nudged = (
        snapshots(HALL, PLACES, TRUTH @ error)
        for error in (np.eye(4), at(0.3, yaw=0.1), at(0.04, yaw=0.005))
    )
    empty = (60, np.full((5, 3), np.nan), 60, np.empty((0, 3)))
    record = calibrate([*right[:4], *knocked[4:], empty])
    assert_found(record)
    assert (record["frames_used"], record["frames"]) == (4, 7)
    assert_found(calibrate(right[:4] + nudged[4:]), distance=0.002)
    assert calibrate(right[:3] + knocked[3:])["status"] == "ambiguous"


def test_views_of_a_corridor_hold_together_what_each_leaves_free(calibrate):
    places = [at(0, y, 1.2, 0.7 * i) for i, y in enumerate([0.5, -1, -1.8, 2, 1.2, -0.3])]
    frames = snapshots(tube(-50, 50, 3), places, TRUTH)
    assert calibrate(frames[:1])["status"] == "degenerate"
    assert_found(calibrate(frames))


APART = {
    "ground": ([((-50, -50, -1), (50, 50, 0))], [at(i, 0, 1.4, i) for i in range(4)]),
    "room": (BARE_ROOM, [at(0.3, 0, 1.4)] * 2),
    "furnished room": (hall(-6, 6, 1), [at(0.3, 0, 1.4)]),
    # In these two, every frame fits the same wrong mounting.
    "spin": (BARE_ROOM, [at(0, 0, 1.2, i / 2) @ at(0.3) for i in range(6)]),
    "corridor": (tube(-50, 50, 2), [at(i, 0, 1.2, 1.6 + np.sin(i)) @ at(0.3) for i in range(8)]),
}


@pytest.mark.parametrize("scene", APART)
def test_sensors_that_face_apart_are_refused(calibrate, scene):
    record = calibrate(snapshots(*APART[scene], BACKWARD, fields=(150, 150)))
    assert record["status"] not in ("ok", "invalid_input")
    assert "both see" in record["reason"]
    assert "urdf" not in record


def test_a_symmetric_room_is_ambiguous_however_often_it_is_seen(calibrate):
    frames = snapshots(BARE_ROOM, [at(1, 0.5, 1.4)] * 3, TRUTH)
    assert calibrate(frames)["status"] == "ambiguous"


def test_the_lines_to_paste_hold_the_pose_and_any_name(trivoc, tmp_path):
    child, parent = "a\"<b>&'c", "top $(x); y"
    bag = rig_bag(tmp_path / "bag", snapshots(HALL, PLACES[:1], TRUTH), (child, f"/{parent}"))
    out = trivoc("calibrate", bag, *TOPICS).out
    assert all(word in out for word in ("metres", "degrees", "unknown"))
    *_, urdf, _, command = out.splitlines()
    joint, words = ElementTree.fromstring(urdf), shlex.split(command)
    assert [joint.find(end).get("link") for end in ("parent", "child")] == [parent, child]
    assert words[-4:] == ["--frame-id", parent, "--child-frame-id", child]
    xyz, rpy = (joint.find("origin").get(name).split() for name in ("xyz", "rpy"))
    assert words[5:16:2] == xyz + rpy
    assert_pose(pose_of(np.array(xyz, float), np.array(rpy, float)), TRUTH, 0.05, 0.005)


@pytest.mark.parametrize("pitch", [-90, -30, 89.9999, 90])
def test_the_angles_give_the_rotation_back(pitch):
    pose = pose_of((0, 0, 0), (170, pitch, -100), True)
    assert_pose(pose_of((0, 0, 0), rpy_of(pose)), pose, 1e-5, 1e-9)


def test_bad_input_is_named(calibrate, trivoc, tmp_path):
    points = np.ones((3, 3))
    assert calibrate([(0, points, 0, points)])["status"] == "too_few_points"
    for stamp, flags, words in (
        (50, (), "one clock"),
        (0, ("--frames", 0), "--frames"),
        (0, ("--source-topic", "/top"), "two LiDARs"),
        (0, ("--source-topic", "/rear"), "The bag has: /left"),
    ):
        record = calibrate([(stamp, points, 0, points)], *flags)
        assert record["status"] == "invalid_input"
        assert words in record["reason"]
    rays = np.ones(9, np.float32)
    laser = STORE.types["sensor_msgs/msg/LaserScan"](
        ENCODE.header(1, "laser"), 0, 1, 0.1, 0, 0, 0.1, 9, rays, rays
    )
    bag = write_bag(tmp_path / "lasers", [(topic, 1, laser) for topic in TOPICS[1::2]])
    done = trivoc("calibrate", bag, *TOPICS)
    assert done.status == 2
    assert "2D laser" in done.err
