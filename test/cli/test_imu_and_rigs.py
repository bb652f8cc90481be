import json

import numpy as np
import pytest
from bags import cloud, imu, laser_scan, tf, write_bag
from rides import IMU_MOUNTING, ROOM, swung, swung_ride, tilt, worst
from support import SECOND, assert_pose
from worlds import at, sweep

from trivoc_ros.cli.main import main
from trivoc_ros.geometry import from_quaternion, invert, rigid, rotation_by
from trivoc_ros.synthetic.lidar import Laser
from trivoc_ros.synthetic.scenes import offices

START, ON_BASE = 100 * SECOND, at(0.2, 0, 0.3, np.pi, 0.2)


def stamp_at(seconds):
    return START + round(seconds * SECOND)


def ride_entries(imu_mounting=IMU_MOUNTING, count=12):
    sweeps, rows = swung_ride()
    entries = [("/imu", stamp_at(r[0]), imu(stamp_at(r[0]), "imu", r[1:])) for r in rows]
    for index, (points, times) in enumerate(sweeps[:count]):  # recorded before their samples
        stamp = stamp_at(index / 10)
        entries.append(("/points", stamp, cloud(stamp, "lidar", np.column_stack([points, times]))))
    entries.append(("/tf_static", 1, tf(0, "base_link", "lidar", ON_BASE)))
    if imu_mounting is not None:
        entries.append(("/tf_static", 1, tf(0, "lidar", "imu", imu_mounting)))
    return sorted(entries, key=lambda entry: entry[1])


def base(time):
    return swung(time) @ invert(ON_BASE)


def replayed(tmp_path, capsys, entries, *flags):
    bag = write_bag(tmp_path / "bag", entries)
    main(["replay", str(bag), "--json", "--voxel-size", "0.2", *flags])
    out, err = capsys.readouterr()
    records = [json.loads(line) for line in out.splitlines()]
    return [np.array(r["transform"]) for r in records if r["status"] == "ok"], err


@pytest.mark.parametrize("flags", [("--imu-topic", "/imu"), ("--use-imu",)])
def test_odom_is_level_and_starts_under_the_base(tmp_path, capsys, flags):
    poses, _ = replayed(tmp_path, capsys, ride_entries(), *flags)
    assert len(poses) == 12
    assert (worst(poses, base) < [0.4, 0.02]).all()
    assert poses[0][:3, 3] == pytest.approx(0, abs=1e-9)
    assert tilt(poses[0], base(0)) < 1 < 3 < tilt(np.eye(4), base(0))


def test_an_unused_imu_is_mentioned(tmp_path, capsys):
    poses, said = replayed(tmp_path, capsys, ride_entries(count=2))
    assert "--imu-topic /imu" in said
    assert_pose(poses[0], np.eye(4), 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("mounting", "cause"),
    [
        (None, "TF has no lidar -> imu"),
        (rigid(rotation_by([np.pi, 0, 0])) @ IMU_MOUNTING, "tilted"),
    ],
)
def test_a_missing_or_overturned_mounting_is_named_once(tmp_path, capsys, mounting, cause):
    poses, said = replayed(tmp_path, capsys, ride_entries(mounting, 6), "--imu-topic", "/imu")
    assert said.count(cause) == 1
    assert len(poses) == 6
    assert_pose(poses[0], np.eye(4), 1e-6, 1e-6)


def test_slam_and_localisation_take_the_imu(tmp_path, capsys):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    site = str(tmp_path / "site.pcd")
    for name, flags in (("a", ("--mode", "slam", "--output", site)), ("b", ("--map-file", site))):
        (tmp_path / name).mkdir()
        poses, _ = replayed(tmp_path / name, capsys, ride_entries(), "--use-imu", *flags)
        assert len(poses) == 12
        assert (worst(poses, base) < [1, 0.03]).all()  # a young map is still being levelled
        assert tilt(poses[-1], base(1.1)) < 1


def test_map_takes_the_imu(tmp_path):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    bag, path = write_bag(tmp_path / "bag", ride_entries()), tmp_path / "path.tum"
    flags = ["--imu-topic", "/imu", "--voxel-size", "0.2", "--trajectory", str(path)]
    assert main(["map", str(bag), *flags]) == 0
    poses = [from_quaternion(row[4:], row[1:4]) for row in np.loadtxt(path)]
    assert (worst(poses, base) < [0.4, 0.02]).all()
    assert tilt(poses[-1], base(1.1)) < 1


RIG = {"front": at(0.6, 0.2, 0.1, 0.2), "rear": at(-0.6, -0.2, 0.2, 3.0, 0.1)}
BOTH = ("--scan-topic", "/front", "--scan-topic", "/rear")


def driven(time):
    return at(4 + 2 * time, 0, 1.1, 0.3 * time)


def rig_entries(delay=0.0, silent=(), one_topic=False, count=12):
    """Each sees only what is before it."""
    entries = [("/tf_static", 1, tf(0, "base_link", name, pose)) for name, pose in RIG.items()]
    for index in range(count):
        for late, (name, pose) in zip((0, delay), RIG.items(), strict=True):
            time = index / 10 + late
            points = np.column_stack(sweep(ROOM, lambda t, a=time, m=pose: driven(a + t) @ m))
            message = cloud(stamp_at(time), name, points[points[:, 0] > 0.3])
            if name == "rear" or index not in silent:
                entries.append(("/points" if one_topic else f"/{name}", stamp_at(time), message))
    return entries


@pytest.mark.parametrize(
    ("how", "flags"),
    [
        ({}, BOTH),
        ({"delay": 0.04}, BOTH),
        ({"silent": range(3, 9)}, BOTH),
        ({"one_topic": True}, ()),
    ],
)
def test_two_lidars_give_one_pose_a_sweep(tmp_path, capsys, how, flags):
    poses, _ = replayed(tmp_path, capsys, rig_entries(**how), *flags)
    assert len(poses) == 12
    assert (worst(poses, lambda time: driven(time + how.get("delay", 0))) < [0.3, 0.03]).all()


def test_a_sensor_with_no_mounting_is_named_and_stops_no_other(tmp_path, capsys):
    entries = rig_entries(count=4)
    del entries[1]
    poses, said = replayed(tmp_path, capsys, entries, *BOTH)
    assert len(poses) == 4
    assert said.count("A scan of 'rear' was left out: TF has no base_link -> rear") == 1


def test_two_lasers_at_the_corners_hold_what_neither_does(tmp_path, capsys):
    corners = {"front": at(0.4, 0.3, 0.2, 0.8), "rear": at(-0.4, -0.3, 0.3, 0.8 - np.pi)}
    sensor, world, rng = Laser(field=2.5), offices(0), np.random.default_rng(0)
    route = [at(2 + 0.08 * index, 0, 0, 0.03 * index) for index in range(15)]
    entries = [("/tf_static", 1, tf(0, "base_link", name, pose)) for name, pose in corners.items()]
    for index, pose in enumerate(route):
        for name, corner in corners.items():
            stamp, ranges = stamp_at(index / 10), sensor.ranges(world, pose @ corner, rng)
            entries.append((f"/{name}", stamp, laser_scan(stamp, ranges, -1.25, 2.5, frame=name)))
    poses, _ = replayed(tmp_path, capsys, entries, *BOTH, "--voxel-size", "0.1")
    assert len(poses) == 15
    assert_pose(poses[-1], invert(route[0]) @ route[-1], 0.3, 0.02)
