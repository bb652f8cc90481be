from pathlib import Path

import numpy as np
import pytest
from bags import laser_scan, tf, write_bag
from lasers import FLOOR, WALK, assert_in_plane, floor_grid
from support import SECOND, assert_pose

from trivoc_ros import read_grid
from trivoc_ros.files.grids import save_grid
from trivoc_ros.geometry import apply, invert, rigid, rotation_by
from trivoc_ros.messages.decode.laser import decode_empty_rays, decode_laser
from trivoc_ros.synthetic.lidar import Laser
from trivoc_ros.synthetic.scenes import upright_pose

UPRIGHT = upright_pose(0.2, -0.1, 0.3, 0.8)
MOUNTINGS = {"upright": UPRIGHT, "upside down": UPRIGHT @ rigid(rotation_by([np.pi, 0, 0]))}


def record(mounting=UPRIGHT, wheels=True, static=None):
    """`static` are the links of /tf_static, if they are not the mounting."""
    static = [("base_link", "laser", mounting)] if static is None else static
    entries = [("/tf_static", 0, tf(0, *link)) for link in static]
    for index, pose in enumerate(WALK):
        stamp = SECOND + index * SECOND // 5
        ranges = Laser().ranges(FLOOR, pose @ UPRIGHT, np.random.default_rng(index))
        ranges = ranges if mounting[2, 2] > 0 else np.roll(ranges[::-1], 1)
        entries += [("/tf", stamp, tf(stamp, "odom", "base_link", pose))] * wheels
        entries.append(("/scan", stamp + 1, laser_scan(stamp, ranges)))
    return write_bag(Path("drive"), entries)


def assert_true_walls(grid, origin):
    true_walls = floor_grid().walls()[:, :2] @ [1, 1j]
    walls = apply(origin, grid.walls())[::5, :2] @ [1, 1j]
    assert np.quantile(np.abs(walls[:, None] - true_walls).min(axis=1), 0.9) < 0.08


def test_ranges_follow_rep_117_and_times_the_increment():
    ranges = [1, np.inf, -np.inf, np.nan, 0, 0.05, 20, 25, 2]
    points, times = decode_laser(laser_scan(0, ranges, np.pi, -9 * np.pi / 16, 0.01))
    assert np.isfinite(points[:, 0]).tolist() == [True] + [False] * 7 + [True]
    assert points[[0, 8]] == pytest.approx(np.array([[-1, 0, 0], [0, 2, 0]]), abs=1e-5)
    assert times[8] == pytest.approx(0.08)
    ends = decode_empty_rays(laser_scan(0, ranges, 0, 9 * np.pi / 2))
    assert ends == pytest.approx(np.array([[0, 20, 0], [-20, 0, 0]]), abs=1e-4)


@pytest.mark.parametrize("name", MOUNTINGS)
def test_odometry_and_localisation_give_the_base_in_the_plane(trivoc, name):
    record(MOUNTINGS[name])
    save_grid(Path("floor.yaml"), floor_grid())
    runs = {(): invert(WALK[0]) @ WALK[-1], ("--map-file", "floor.yaml"): WALK[-1]}
    for flags, truth in runs.items():
        records = trivoc("replay", "drive", "--json", "--preset", "laser", *flags).records
        assert [r["status"] for r in records].count("ok") > 0.9 * len(WALK)
        assert records[-1]["child_frame_id"] == "base_link"
        assert_pose(np.array(records[-1]["transform"]), truth, 0.5, 0.05)
        assert_in_plane(np.array(records[-1]["transform"]))


def test_odometry_never_competes_with_the_wheels_on_tf(trivoc):
    record()
    assert "the wheels publish 'odom' already" in trivoc("replay", "drive").err
    assert "not on TF" not in trivoc("replay", "drive", "--odom-frame", "odom_laser").err


def test_a_tilted_laser_is_refused(trivoc):
    record(UPRIGHT @ rigid(rotation_by([0, 0.6, 0])))
    assert "tilted 34 degrees" in trivoc("replay", "drive").out


def test_a_sweep_is_deskewed_by_its_time_increment(trivoc):
    def at(seconds):
        return WALK[0] @ upright_pose(0.5 * seconds, 0, 0, 2.0 * seconds)

    entries, rng = [], np.random.default_rng(0)
    for index in range(12):
        parts = [
            Laser().ranges(FLOOR, at((index + k / 36) / 10), rng)[10 * k : 10 * k + 10]
            for k in range(36)
        ]
        stamp = SECOND + index * SECOND // 10
        entries.append(
            ("/scan", stamp, laser_scan(stamp, np.concatenate(parts), time_increment=0.1 / 360))
        )
    write_bag(Path("drive"), entries)
    save_grid(Path("floor.yaml"), floor_grid())
    last = trivoc("replay", "drive", "--map-file", "floor.yaml", "--json").records[-1]
    assert_pose(np.array(last["transform"]), at(1.1), 1, 0.05)


@pytest.mark.parametrize("wheels", [True, False])
def test_map_writes_a_grid_with_the_walls_where_they_are(trivoc, wheels):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    record(MOUNTINGS["upside down"], wheels)
    assert trivoc("map", "drive", "--output", "my floor.yaml", "--picture", "a.png").status == 0
    grid = read_grid("my floor.yaml")
    assert_true_walls(grid, WALK[0])
    assert grid.is_free(np.array([(invert(WALK[0]) @ pose)[:3, 3] for pose in WALK])).all()
    assert (grid.cells == -1).any()


@pytest.mark.parametrize("name", MOUNTINGS)
def test_a_map_without_the_mounting_says_so_and_is_no_mirror_image(trivoc, name):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    record(MOUNTINGS[name], static=[])
    done = trivoc("map", "drive", "--output", "floor.yaml")
    assert "lacks the mounting of 'laser' on 'base_link', so the wheels" in done.err
    assert ("turned over" in done.err) == (name == "upside down")
    assert_true_walls(read_grid("floor.yaml"), WALK[0] @ UPRIGHT)


@pytest.mark.parametrize("static", [[], [("housing", "laser", upright_pose(0.1, 0, 0, 2))]])
def test_a_flag_gives_the_mounting_that_the_bag_lacks(trivoc, static):
    record(MOUNTINGS["upside down"], static=static)
    flags = "--json", "--preset", "laser", "--guess-frame", "odom", "--odom-frame", "laser_odom"
    done = trivoc("replay", "drive", "--mounting", f"0.2,-0.1,0.3,180,0,{np.degrees(0.8)}", *flags)
    assert "mounting" not in done.err
    assert done.records[-1]["child_frame_id"] == "base_link"
    assert_pose(np.array(done.records[-1]["transform"]), invert(WALK[0]) @ WALK[-1], 0.5, 0.05)


def test_a_mounting_that_is_the_wrong_way_up_is_noticed(trivoc):
    record(MOUNTINGS["upside down"], static=[("base_link", "laser", UPRIGHT)])
    assert "may be mirrored" in trivoc("replay", "drive", "--preset", "laser").err


def test_a_mounting_that_cannot_be_used_is_refused(trivoc):
    record()
    for text, cause in (
        ("-0.2,0,0,0,0,0", "TF says where 'laser' is"),
        ("0,0,0", "six numbers"),
        ("0,0,0,0,0,nan", "six numbers"),
    ):
        done = trivoc("replay", "drive", "--mounting", text)
        assert (done.status, cause in done.err) == (2, True)


def test_rays_with_nothing_in_range_free_the_floor_on_their_own_side(trivoc):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    angles = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    ranges = 4 / np.maximum(np.abs(np.cos(angles)), np.abs(np.sin(angles)))  # a square room
    ranges[250:290], ranges[70:110] = np.inf, np.nan  # to the laser's left, and to its right
    upside_down = tf(0, "base_link", "laser", rigid(rotation_by([np.pi, 0, 0])))
    entries = [("/tf_static", 0, upside_down), ("/scan", 1, laser_scan(SECOND, ranges))]
    assert trivoc("map", write_bag(Path("drive"), entries), "--output", "a.yaml").status == 0
    free = read_grid("a.yaml").is_free(np.array([[0.0, -2, 0], [0, 2, 0]]))
    assert free.tolist() == [True, False]
