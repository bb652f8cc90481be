import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bags import cloud, tf, write_bag
from support import ROUTE, SECOND, assert_pose, driven, room, town_map, town_scan

from trivoc_ros import read_cloud
from trivoc_ros.cloud import Cloud
from trivoc_ros.files.clouds import read_file
from trivoc_ros.files.clouds.saving import save_cloud
from trivoc_ros.geometry import apply, from_quaternion, invert, rigid, rotation_by
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.matches import random_pose
from trivoc_ros.synthetic.scenes import offices, surface_points, upright_pose

pytest.importorskip("gtsam", reason="GTSAM is not installed")
UTM = np.array([456_000.0, 5_428_000.0, 110.0])


def test_record_map_localise_with_a_slanted_sensor(trivoc):
    mounting = rigid(rotation_by([0.1, 0.4, 1.0]))
    scans = [
        (
            "/points",
            i,
            cloud(SECOND + i * SECOND // 10, "lidar", apply(invert(mounting), town_scan(i))),
        )
        for i in range(9)
    ]
    write_bag(Path("drive"), [("/tf_static", 0, tf(0, "base_link", "lidar", mounting)), *scans])
    done = trivoc(
        "map",
        "drive",
        "--output",
        "site.pcd",
        "--trajectory",
        "site.tum",
        "--picture",
        "site.png",
        "--json",
    )
    assert (done.status, done.records[0]["scans"], done.records[0]["unjoined"]) == (0, 9, [])
    table = np.loadtxt("site.tum")
    assert_pose(from_quaternion(table[8, 4:], table[8, 1:4]), driven(8), 0.1, 0.05)
    assert np.median(read_cloud("site.pcd")[:, 2].clip(max=-1.7)) < -1.69
    assert Path("site.png").stat().st_size > 20_000
    found = trivoc("replay", "drive", "--map-file", "site.pcd", "--json")
    assert "use_odometry=False" in found.err
    assert_pose(np.array(found.records[-1]["transform"]), driven(8), 0.1, 0.05)


@pytest.mark.parametrize("moving_parent", [False, True])
def test_only_a_frame_that_the_base_moves_in_says_which_way_is_up(trivoc, moving_parent):
    lean, on_its_side = rigid(rotation_by([0, 0.2, 0])), rigid(rotation_by([np.pi / 2, 0, 0]))
    entries = [("/tf_static", 0, tf(0, "base_link", "lidar", on_its_side))]
    for i in range(3):
        stamp, points = SECOND + i * SECOND // 10, apply(invert(lean @ on_its_side), town_scan(i))
        # This odometry says that the base is level, so the ground is a slope.
        moved = invert(lean) @ driven(i) @ lean
        entries += [("/tf", stamp, tf(stamp, "odom", "base_link", moved))] * moving_parent
        entries.append(("/points", stamp + 1, cloud(stamp, "lidar", points)))
    [record] = trivoc("map", write_bag(Path("drive"), entries), "--json").records
    up = (moved if moving_parent else lean)[2, :3]
    assert record["transform"][2][:3] == pytest.approx(up, abs=0.01)


def test_a_folder_keeps_its_intensity_and_a_piece_left_out_is_reported(trivoc):
    Path("in").mkdir()
    for number, index in enumerate([0, 1, 2, 3, 4, 150, 151, 152]):
        points = town_scan(index)
        save_cloud(
            Path(f"in/{number}.pcd"), Cloud(points, {"intensity": np.full(len(points), 40, "u1")})
        )
    done = trivoc("map", "in", "--output", "site.laz", "--preset", "outdoor")
    assert done.out.startswith("ok: 5 of 8 scans")
    assert "Left out: 2 scans" in done.err
    assert set(read_file("site.laz").intensity) == {40}
    assert "Only a 2D laser" in trivoc("map", "in", "--output", "site.yaml").err
    assert "--output" in trivoc("map", "in").err
    assert sorted(path.name for path in Path().iterdir()) == ["in", "site.laz"]


@pytest.mark.parametrize("flags", [(), ("--voxel-size", 0.5)])
def test_a_map_may_be_tiles_in_utm(trivoc, flags):
    Path("tiles").mkdir()
    Path("tiles/index.csv").write_text("tile,x,y\n0.laz,0,0\n")
    points = town_map()
    tiles = np.floor(points[:, :2] / 40) @ [1, 100]
    for tile in np.unique(tiles):
        save_cloud(Path(f"tiles/{tile:g}.laz"), Cloud(points[tiles == tile] + UTM))
    write_bag(Path("drive"), [("/points", 1, cloud(SECOND, "lidar", town_scan(21)))])
    [record] = trivoc("replay", "drive", "--map-file", "tiles", "--json", *flags).records
    assert_pose(np.array(record["transform"]), rigid(np.eye(3), UTM) @ ROUTE[21], 0.2, 0.1)


@pytest.mark.parametrize("offset", [0, UTM])
def test_stitching_clouds_in_any_order_names_the_one_that_joins_nothing(trivoc, offset):
    rng, poses = np.random.default_rng(0), {}
    Path("in").mkdir()
    for name, seed, low in (("a", 0, -3), ("b", 0, 0), ("c", 5, -1.5), ("d", 0, -1.5)):
        points = surface_points(room(seed), 0.03, rng)
        points = points[(points[:, 0] > low) & (points[:, 0] < low + 3)]
        poses[name] = rigid(np.eye(3), offset * np.ones(3)) @ random_pose(rng, 0.5)
        save_cloud(Path(f"in/{name}.ply"), Cloud(apply(poses[name], points)))
    Path("in/e.ply").write_text("ply\n")
    [record] = trivoc(
        "stitch", "in", "--output", "all.ply", "--picture", "all.png", "--json"
    ).records
    assert list(record["poses"]) == ["a.ply", "b.ply", "d.ply"]
    assert record["unplaced"].keys() == {"c.ply", "e.ply"}
    assert_pose(invert(poses["a"]) @ record["poses"]["b.ply"] @ poses["b"], np.eye(4), 0.3, 0.02)
    assert apply(invert(poses["a"]), read_cloud("all.ply"))[:, 2].min() == pytest.approx(
        -1.2, abs=0.03
    )


def test_stitching_lays_no_office_on_its_neighbour(trivoc):
    spots = [(1.5, 0), (1.5, 2), (1.5, 4), (4, 0), (6.5, 0), (6.5, 2), (6.5, 4)]
    poses, rng = (
        [upright_pose(x, y, 1, n) for n, (x, y) in enumerate(spots)],
        np.random.default_rng(0),
    )
    Path("in").mkdir()
    for number, pose in enumerate(poses):
        np.save(
            f"in/{number}.npy", Lidar(48, 700, (-50, 30), 30, 0.005).scan(offices(3), pose, rng)
        )
    [record] = trivoc("stitch", "in", "--json").records
    found = {int(name[0]): np.array(pose) for name, pose in record["poses"].items()}
    assert len(found) >= 4
    for number, pose in found.items():
        assert_pose(pose, invert(poses[min(found)]) @ poses[number], 1, 0.1)


def test_a_full_temporary_folder_is_one_line_that_names_it(tmp_path):
    scans = [("/points", i, cloud(SECOND + i, "base_link", town_scan(i))) for i in range(2)]
    bag = write_bag(tmp_path / "drive", scans)
    done = subprocess.run(
        [sys.executable, "-m", "trivoc_ros", "map", bag, "--json"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    [line] = done.stderr.splitlines()
    assert (done.returncode, f"temporary folder {tmp_path} (" in line) == (2, True)
