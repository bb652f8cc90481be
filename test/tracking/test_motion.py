"""The filter, on poses alone."""

import numpy as np
import pytest
from support import assert_pose
from worlds import at

from benchmarks.datasets import CHI2_95, mahalanobis
from trivoc_ros.geometry import displaced, invert, pose_of_twist
from trivoc_ros.tracking.motion import Motion

VOXEL, SCAN = 0.1, np.diag([0.01**2] * 3 + [0.003**2] * 3)
HELD, ALONG_X = np.zeros((6, 6)), np.diag([1.0, 0, 0, 0, 0, 0])


def followed(poses, wheels=None, unheld=HELD, motion=None, start=0):
    motion, held = motion or Motion(poses[0]), np.eye(6) - unheld
    for tick, pose in enumerate(poses):
        motion.predict((start + tick) / 10, None if wheels is None else wheels[tick], VOXEL)
        if unheld.any():  # as a proposal has it
            pose = pose.copy()
            pose[0, 3] = motion.pose[0, 3]
        motion.correct(pose, held @ SCAN @ held, unheld)
    return motion


def test_a_steady_motion_is_learnt_and_carried_over_dropped_scans():
    twist = np.array([2.0, 0, 0.1, 0, 0.1, 0.8])
    motion = followed([pose_of_twist(twist * tick / 10) for tick in range(5)])
    assert motion.twist == pytest.approx(twist, abs=0.01)
    before = motion.covariance.trace()
    motion.predict(1.0, None, VOXEL)
    assert_pose(motion.pose, pose_of_twist(twist), 0.3, 0.02)
    assert motion.covariance.trace() > 10 * before


def test_good_wheels_smooth_the_scans_noise():
    rng, truths = np.random.default_rng(0), [at(0.02 * i) for i in range(100)]
    noisy = [displaced(pose, rng.normal(0, [0.003] * 3 + [0] * 3)) for pose in truths]
    motion, errors = Motion(truths[0]), []
    for tick, truth in enumerate(truths):
        followed([noisy[tick]], [truth], motion=motion, start=tick)
        errors.append(motion.pose[0, 3] - truth[0, 3])
    assert np.std(errors) < 0.002


def test_wheels_that_spin_do_not_outvote_the_walls():
    motion = followed([at()] * 40, [at(0.05 * i) for i in range(40)])
    assert_pose(motion.pose, at(), 0.1, 0.01)
    assert abs(motion.twist[0]) < 0.05


def test_a_jump_moves_the_pose_and_not_the_velocity():
    motion = followed([at(0.1 * i + 8 * (i == 5)) for i in range(6)])
    assert_pose(motion.pose, at(8.5), 0.1, 0.01)
    assert motion.twist[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("fast_steps", "speed"), [(1, 0.5), (2, 4.0)])
def test_a_corridor_is_coasted_at_a_sudden_speed_only_if_a_second_scan_showed_it(fast_steps, speed):
    route = [at(x) for x in np.cumsum([0.05] * 10 + [0.4] * fast_steps)]
    motion = followed([at()] * 5, unheld=ALONG_X, motion=followed(route), start=len(route))
    assert motion.twist[0] == pytest.approx(speed, rel=0.1)


@pytest.mark.parametrize("unheld", [HELD, ALONG_X])
def test_a_scan_is_deskewed_with_the_twist_that_it_will_leave(unheld):
    route = [at(x) for x in np.cumsum([0.05] * 10 + [0.4])]
    motion, held = followed(route), np.eye(6) - unheld
    motion.predict(len(route) / 10, None, VOXEL)
    scan = displaced(motion.pose, np.array([0, 0.01, 0, 0, 0, 0])), held @ SCAN @ held, unheld
    foreseen = motion.twist_given(*scan)
    motion.correct(*scan)
    assert foreseen == pytest.approx(motion.twist)


def test_a_free_direction_grows_with_the_distance_and_covers_the_wheels_error():
    route = [at(0.1 * i) for i in range(200)]
    wheels, variances = [at(0.102 * i) for i in range(200)], []
    for count in (100, 200):
        motion = followed(route[:count], wheels, ALONG_X)
        variances.append(motion.covariance[0, 0])
        assert mahalanobis(motion.pose, motion.covariance, route[count - 1]) < CHI2_95
        assert motion.covariance[1, 1] < 2 * SCAN[1, 1]
    assert variances[1] / variances[0] == pytest.approx(4, rel=0.1)
    motion.predict(20.0, wheels[-1], VOXEL)
    assert motion.covariance[0, 0] == pytest.approx(variances[1])  # wheels at rest add nothing


def test_the_predictions_95_percent_region_holds_a_random_walk_most_of_the_time():
    rng, twist, pose = np.random.default_rng(0), np.zeros(6), np.eye(4)
    motion, inside = Motion(pose), []
    for tick in range(300):
        twist = 0.9 * twist + rng.normal(0, [0.2] * 3 + [0.1] * 3)
        pose = pose @ pose_of_twist(twist / 10)
        motion.predict(tick / 10, None, VOXEL)
        inside += [mahalanobis(motion.pose, motion.covariance, pose) < CHI2_95] if tick > 9 else []
        motion.correct(pose, SCAN, HELD)
    assert np.mean(inside) > 0.9


def test_another_sensor_of_the_body_goes_on_with_the_same_motion():
    twist, mounting = np.array([1.0, 0, 0, 0, 0, 0.5]), at(-1, 0.3, 0, np.pi)
    motion = followed([pose_of_twist(twist * tick / 10) for tick in range(5)])
    motion.change_sensor(mounting)
    motion.predict(0.5, None, VOXEL)
    assert_pose(motion.pose @ invert(mounting), pose_of_twist(twist / 2), 0.1, 0.01)
