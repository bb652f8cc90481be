"""Scores of made-up runs, whose errors are known."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from worlds import at

from trivoc_ros import InputError, Run, score
from trivoc_ros.cli.recorders import tum_line
from trivoc_ros.geometry import invert, rigid, rotation_by, shift

TIMES = np.arange(100) / 10


def path_at(times):
    """Round a bend at 3 m/s."""
    return np.array(
        [at(20 * np.sin(0.15 * t), 20 - 20 * np.cos(0.15 * t), 1, 0.15 * t) for t in times]
    )


TRUTH = path_at(TIMES)


def run_of(poses, mode="localization", sigma=0.1):
    statuses = tuple("ok" if np.isfinite(pose[0, 0]) else "ambiguous" for pose in poses)
    blank, stamps = ("",) * len(poses), np.rint(1e9 * (1000 + TIMES)).astype(np.int64)
    spreads = np.tile(np.eye(6) * sigma**2, (len(poses), 1, 1))
    return Run(Path("bag"), mode, stamps[: len(poses)], statuses, blank, blank, poses, spreads)


@pytest.fixture
def tum(tmp_path):
    def write(times=TIMES, poses=None):
        rows = zip(times, path_at(times) if poses is None else poses, strict=True)
        path = tmp_path / "truth.tum"
        path.write_text("".join(tum_line(round(1e9 * (1000 + t)), pose) for t, pose in rows))
        return path

    return write


def test_a_wrong_floor_is_no_error_of_odometry_but_is_one_of_localisation(tum):
    upstairs = shift([0, 0, 3]) @ TRUTH
    assert score(run_of(upstairs, "odometry"), tum()).ate_rmse < 1e-9
    result = score(run_of(upstairs), tum(), max_error=0.1)
    assert (result.ate_rmse, result.wrong_ok) == (pytest.approx(3), 100)
    assert not result
    assert "over 0.1" in str(result)


def test_the_reference_is_interpolated_but_not_over_a_drop_out_or_past_its_ends(tum):
    times = np.arange(0.513, 9.5, 0.04)
    result = score(run_of(TRUTH), tum(times[(times < 3) | (times > 4)][::-1]))
    assert result.ate_max < 2e-4
    assert np.flatnonzero(np.isnan(result.errors)).tolist() == [
        *range(6),
        *range(30, 41),
        *range(95, 100),
    ]
    assert result.passed


def test_a_sparse_reference_counts_only_at_its_own_stamps(tum):
    slow = replace(run_of(TRUTH), stamps=np.rint(1e9 * (1000 + 4 * TIMES)).astype(np.int64))
    result = score(slow, tum(4 * TIMES[::8], TRUTH[::8]))
    assert (result.compared, result.passed, result.ate_max) == (
        13,
        True,
        pytest.approx(0, abs=1e-6),
    )


@pytest.mark.parametrize("times", [TIMES[:30], TIMES + 500, TIMES[::30], np.arange(0, 2, 0.001)])
def test_a_reference_that_meets_little_of_the_run_cannot_pass(tum, times):
    result = score(run_of(TRUTH), tum(times), max_error=10)
    assert "meets only" in result.failures[0]
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("placed", [0, 1, 70])
def test_a_run_that_placed_few_scans_cannot_pass(tum, placed):
    poses = TRUTH.copy()
    poses[placed:] = np.nan
    result = score(run_of(poses, "odometry"), tum(), max_error=10)
    assert f"Only {placed}% of the inputs" in result.failures[0]
    assert score(run_of(poses, "odometry"), tum(), min_placed=0).passed == (placed == 70)


def test_drift_is_no_wrong_pose_but_a_slip_is_one(tum):
    steps = np.linalg.inv(TRUTH[:-1]) @ TRUTH[1:]
    steps[:, :3, 3] *= 1.05
    poses = [np.eye(4)]
    for index, step in enumerate(steps):
        poses.append(poses[-1] @ step @ shift([0, 0.8 * (index == 59), 0]))
    result = score(run_of(np.array(poses[:60]), "odometry"), tum())
    assert result.wrong_ok == 0
    assert result.rpe_rmse == pytest.approx(0.015, abs=1e-5)
    assert result.drift_percent == pytest.approx(5, abs=0.1)
    slipped = run_of(np.array(poses), "odometry")
    assert score(slipped, tum()).wrong_stamps_ns == (1006 * 10**9,)
    assert score(slipped, tum(), wrong_distance=1).wrong_ok == 0
    events = tuple("relocalized" * (row == 60) for row in range(100))
    assert score(replace(slipped, mode="slam", events=events), tum()).wrong_ok == 0


def test_the_covariance_covers_errors_of_its_own_size(tum):
    poses = TRUTH.copy()
    poses[:, :3, 3] += np.random.default_rng(0).normal(0, 0.1, (100, 3))
    assert 0.9 <= score(run_of(poses), tum()).covariance_coverage < 1
    assert score(run_of(poses, sigma=0.03), tum()).covariance_coverage < 0.3


def test_a_reference_of_another_body_is_brought_to_the_base(tum):
    antenna = at(-1, 0.5, 2, 0.3)
    assert score(run_of(TRUTH), tum(poses=TRUTH @ antenna)).ate_rmse > 2
    assert (
        score(run_of(TRUTH), tum(poses=TRUTH @ antenna), reference_mounting=antenna).ate_max < 1e-9
    )


def test_a_cameras_axes_do_not_make_every_step_wrong(tum):
    camera = rigid(rotation_by([-1.2092, 1.2092, -1.2092]))
    result = score(run_of(TRUTH, "odometry"), tum(poses=invert(camera) @ TRUTH @ camera))
    assert result.rpe_rmse < 1e-9
    assert "turned by 120 degrees" in result.notes[0]
    assert not score(run_of(TRUTH, "odometry"), tum()).notes


def test_kitti_rows_follow_the_inputs_or_their_own_times(tmp_path):
    path = tmp_path / "poses.txt"
    np.savetxt(path, TRUTH[:, :3].reshape(-1, 12))
    assert score(replace(run_of(TRUTH[20:70]), left_out=(20, 30)), path).ate_max < 1e-9
    with pytest.raises(InputError, match=r"100 poses and no stamps.* 50 inputs"):
        score(run_of(TRUTH[:50]), path)
    np.savetxt(tmp_path / "times.txt", 1000 + TIMES, "%.3f")
    assert score(run_of(TRUTH[:50]), path).ate_max < 1e-9


def test_stamps_that_a_spreadsheet_rounded_are_refused(tum):
    with pytest.raises(InputError, match="only 10 different stamps"):
        score(run_of(TRUTH), tum(np.floor(TIMES), TRUTH))


def test_results_pickle(tum):
    run = pickle.loads(pickle.dumps(run_of(TRUTH)))
    result = score(run, tum())
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
