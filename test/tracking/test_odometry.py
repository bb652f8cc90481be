import runpy

import numpy as np
import pytest
from support import ROOT, ROUTE, TOWN, assert_pose, driven, hall_scan, town_scan

from benchmarks import datasets
from trivoc_ros import InputError, Odometry
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.geometry import apply, invert, rotation_vector
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import town, upright_pose
from trivoc_ros.tracking.local_map import MOST_KEYFRAMES


def started(*indices, **options):
    odometry = Odometry(voxel_size=0.5, **options)
    for index in indices:
        assert odometry.add(town_scan(index)).ok
    return odometry


def test_a_300_m_loop_drifts_under_one_percent_on_the_cheap_path():
    odometry = Odometry(voxel_size=0.5)
    results = [odometry.add(town_scan(i), stamp=i / 10) for i in range(0, len(ROUTE), 2)]
    assert all(result.ok for result in results)
    assert sum(result.searched for result in results) < 0.05 * len(results)
    assert_pose(results[-1].transform, np.eye(4), 1, 3)
    assert len(odometry.local_map.keyframes) <= MOST_KEYFRAMES
    assert results[-1].twist[:3] == pytest.approx([10, 0, 0], abs=0.2)
    assert results[-1].covariance.trace() > 10 * results[1].covariance.trace()


def test_a_still_sensor_stays_put_and_orthonormal():
    odometry, rng, lidar = Odometry(0.5), np.random.default_rng(0), Lidar(16, 600, noise=0.03)
    poses = [odometry.add(lidar.scan(TOWN, ROUTE[0], rng)).transform for _ in range(200)]
    assert len(odometry.local_map.keyframes) == 1
    assert_pose(poses[-1], np.eye(4), 0.1, 0.02)
    assert poses[-1][:3, :3] @ poses[-1][:3, :3].T == pytest.approx(np.eye(3), abs=1e-14)


@pytest.mark.parametrize("indices", [(0, 9), (0, 1, 2, 14), (10, 12, 14, 5)])
def test_a_start_at_speed_dropped_scans_and_a_reversal(indices):
    result = started(*indices[:-1]).add(town_scan(indices[-1]))
    assert result.ok
    assert result.searched
    assert_pose(result.transform, driven(indices[-1], indices[0]), 0.1, 0.03)


@pytest.mark.parametrize("degrees", [20, 90, 180])
def test_a_sudden_turn(degrees):
    turn = upright_pose(0, 0, 0, np.radians(degrees))
    result = started(0, 1, 2).add(apply(invert(turn), town_scan(3)))
    assert_pose(result.transform, driven(3) @ turn, 0.1, 0.03)


def test_stamps_carry_the_prediction_over_dropped_scans():
    odometry = Odometry(0.5, max_translation=2)
    assert all(odometry.add(town_scan(i), stamp=i / 10).ok for i in (0, 1, 2, 9))
    assert not started(0, 1, 2, max_translation=2).add(town_scan(9)).ok
    with pytest.raises(InputError, match="stamps must increase"):
        odometry.add(town_scan(3), stamp=0.3)


def test_a_refused_scan_changes_nothing_and_the_loss_is_reported():
    rng = np.random.default_rng(0)
    elsewhere = Lidar().scan(town(1, ROUTE[:, :2, 3]), ROUTE[3], rng)
    odometry = started(0, 1, 2)
    before, keyframes = odometry.pose, list(odometry.local_map.keyframes)
    bad = [
        odometry.add(scan) for scan in (elsewhere, np.empty((0, 3)), rng.normal(0, 9, (9999, 3)))
    ]
    assert [(result.ok, result.event) for result in bad] == [
        (False, "lost"),
        (False, ""),
        (False, ""),
    ]
    assert all(np.array_equal(result.transform, before) for result in bad)
    assert list(map(id, odometry.local_map.keyframes)) == list(map(id, keyframes))
    back = odometry.add(town_scan(6))
    assert back.event == "regained"
    assert_pose(back.transform, driven(6), 0.1, 0.03)


@pytest.mark.parametrize("rings", [16, 32, 64])
def test_a_corridor_is_refused_rather_than_read_as_standing_still(rings):
    walls = np.array([[0, side, 2, 500, 0.5, 2, 0] for side in (-3.0, 4.0)])
    odometry, rng = Odometry(0.25), np.random.default_rng(0)
    for x in range(3):
        result = odometry.add(Lidar(rings).scan(walls, upright_pose(x, 0, 1.8, 0), rng))
        assert result.status == "degenerate"
        assert "translation along (1.00" in result.reason


def test_a_gate_refuses_a_jump_from_the_prediction():
    assert not started(0, 1, max_translation=3).add(town_scan(12)).ok
    assert started(0, 1, max_translation=15, source_up=(0, 0, 1)).add(town_scan(12)).ok


def test_reset_and_a_new_voxel_size():
    odometry = started(0, 1)
    odometry.configure(voxel_size=0.8)
    result = odometry.add(town_scan(2))
    assert result.voxel_size == 0.8
    assert_pose(result.transform, driven(2), 0.1, 0.03)
    odometry.reset()
    assert np.array_equal(odometry.add(town_scan(50)).transform, np.eye(4))


def test_a_real_drive(data):
    for name, (scans, truth) in datasets.drive_variants(*datasets.kitti_drive(data)).items():
        odometry = Odometry(voxel_size=0.5)
        results = [odometry.add(scan) for scan in scans]
        assert all(result.ok for result in results)
        assert_pose(
            results[-1].transform, truth, *((0.5, 0.2) if name == "every scan" else (1, 0.3))
        )


def test_the_loop_closure_example(capsys):
    example = runpy.run_path(str(ROOT / "examples/loop_closure.py"), run_name="__main__")
    assert [line.split(":")[0] == "ok" for line in capsys.readouterr().out.splitlines()[:2]] == [
        False,
        True,
    ]
    edge = example["check_candidate"](town_scan(294), town_scan(0))
    error = invert(edge.transform) @ driven(294)
    error = np.append(error[:3, 3], rotation_vector(error))
    assert np.linalg.eigvalsh(edge.information).min() > 100
    assert error @ edge.information @ error < datasets.CHI2_95


@pytest.mark.parametrize("strictness", [1, 4])
@pytest.mark.parametrize("degrees", [60, 90, 180])
def test_a_turned_room_that_still_fits_its_walls_is_not_believed(degrees, strictness):
    odometry, turn = (
        Odometry(0.2, strictness=strictness),
        upright_pose(0.1, 0, 0, np.radians(degrees)),
    )
    for pose in (np.eye(4), np.eye(4), turn):
        result = odometry.add(hall_scan(pose))
    assert result.ok or strictness > 1
    assert_pose(result.transform, turn if result.ok else np.eye(4), 0.2, 0.03)


def test_a_start_at_speed_between_like_pillars_is_ambiguous():
    walls = [[0, side, 2, 500, 0.5, 2, 0] for side in (-3.0, 4.0)]
    world = np.array(walls + [[x, 2.8, 2, 0.3, 0.3, 2, 0] for x in range(-60, 61, 4)])
    odometry, rng = Odometry(0.25), np.random.default_rng(0)
    for x in (0, 2.8):
        result = odometry.add(Lidar(reach=25).scan(world, upright_pose(x, 0, 1, 0), rng))
    assert result.status == "ambiguous"


def test_open_country_gets_a_grid_that_suits_the_road():
    rng = np.random.default_rng(0)
    ranges, turns = np.exp(rng.uniform(1, 4.8, 150_000)), rng.uniform(0, 7, 150_000)
    plain = np.column_stack([ranges * np.cos(turns), ranges * np.sin(turns), 0 * ranges - 1.8])
    plain[:, 2] += np.sin(plain[:, 0] / 9)
    assert choose_voxel_size(plain) > 2
    assert Odometry().add(plain).voxel_size == 0.5
    assert Odometry().add(plain * 1000).voxel_size > 2000  # only metres are known
