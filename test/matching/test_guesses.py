"""A right guess costs no pose, and a wrong one gains none."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from lasers import WALK, sweep
from scipy.spatial.transform import Rotation
from support import assert_pose, room_views

from trivoc_ros import register
from trivoc_ros.geometry import invert, rigid, rotation_by, shift
from trivoc_ros.verdict_model import model, using

GATES = {"max_translation": 0.5, "max_rotation_degrees": 5}
MISSES = shift([1, 0, 0]), rigid(rotation_by([0, 0, 0.2])), shift([4, 3, 0])


@pytest.mark.parametrize("estimate_scale", [False, True])
def test_a_pose_that_stands_out_only_among_its_runners_up_is_kept(estimate_scale):
    def odds(evidence):
        return np.where(evidence["overlap_all_relative"] > 0, shipped.clouds(evidence), -9.0)

    shipped, (source, target, truth) = model(), room_views(0)
    with using(replace(shipped, clouds=odds)):
        find = partial(register, source, target, 0.1, estimate_scale=estimate_scale)
        assert find().ok
        result = find(initial_guess=truth, **GATES)
    assert result.ok
    assert_pose(result.transform, truth, 2, 0.1)
    for rival in result.alternatives:
        assert_pose(rival.transform, truth, 5, 0.5)


@pytest.mark.parametrize("miss", MISSES)
@pytest.mark.parametrize("in_plane", [False, True])
def test_a_pose_outside_the_gates_is_no_answer(in_plane, miss):
    scans = sweep(WALK[3]), sweep(WALK[0]), invert(WALK[0]) @ WALK[3]
    *clouds, truth = scans if in_plane else room_views(0)
    assert register(*clouds, 0.1).ok
    assert register(*clouds, 0.1, initial_guess=truth, **GATES).ok
    result = register(*clouds, 0.1, initial_guess=truth @ miss, **GATES)
    assert not result.ok
    assert "gates" in result.reason


def test_a_side_lidar_is_found_near_its_mounting(data):
    if not (data / "rig").is_dir():
        pytest.skip(f"no rig in {data}")
    clouds = [np.load(data / f"rig/{name}.npy") for name in ("left", "top")]
    turn = Rotation.from_euler("xyz", (-4, 45, 92), degrees=True).as_matrix()
    guess = rigid(turn, (0, 0.55, -0.4))
    assert register(*clouds, 0.2, initial_guess=guess, **GATES).ok
    for miss in MISSES:
        assert not register(*clouds, 0.2, initial_guess=guess @ miss, **GATES).ok
