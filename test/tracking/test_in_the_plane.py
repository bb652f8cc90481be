from dataclasses import replace

import numpy as np
import pytest
from lasers import WALK, assert_in_plane, floor_grid, grid_of, sweep
from support import assert_pose, town_scan

from trivoc_ros import InputError, Localizer, Odometry, Registration, Status, prepare, register
from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment
from trivoc_ros.geometry import invert, pose_error, rigid, rotation_by
from trivoc_ros.solver.prior import Prior
from trivoc_ros.synthetic.scenes import offices, upright_pose
from trivoc_ros.tracking.belief import MOST, Belief
from trivoc_ros.tracking.hearing import Hearing
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.proposal import follow
from trivoc_ros.tracking.sensor import Laser
from trivoc_ros.verdict_model import model, track_kind

TILT = rigid(rotation_by([0.02, -0.03, 0]), (0, 0, 0.1))


@pytest.mark.parametrize("unit", [1, 1000])
def test_two_scans_register_at_any_heading(unit):
    other = WALK[2] @ upright_pose(0.3, 0.2, 0, 2.5)
    result = register(sweep(other) * unit, sweep(WALK[0]) * unit)
    truth = invert(WALK[0]) @ other
    truth[:3, 3] *= unit
    assert result.ok
    assert_pose(result.transform, truth, 0.5, 0.03 * unit)
    assert_in_plane(result.transform)
    assert np.linalg.eigvalsh(result.covariance).min() > 0


def test_results_hold_plain_numbers_under_any_numpy():
    """NumPy's own do not go into YAML, and its truth values add up to True."""
    scan = sweep(WALK[0])
    for result in (register(scan, sweep(WALK[1])), Localizer(floor_grid()).locate(scan)):
        assert [name for name, value in vars(result).items() if isinstance(value, np.generic)] == []


def test_a_mirror_image_is_no_pose_and_flat_clouds_stay_refused():
    scan = sweep(WALK[0])
    assert not register(scan * [1, -1], scan).ok
    flat = np.pad(scan, ((0, 0), (0, 1)))
    assert not register(flat, flat).ok
    with pytest.raises(InputError, match="give both the same"):
        register(scan, flat)


@pytest.mark.parametrize("height", [None, 0, 0.25])
def test_odometry_takes_pairs_or_a_level_cloud_and_stays_in_the_plane(height):
    odometry = Odometry()
    for pose in WALK:
        scan = sweep(pose)
        scan = scan if height is None else np.column_stack([scan, np.full(len(scan), height)])
        step = odometry.add(scan, odometry=pose @ TILT)
        assert step.ok, step.reason
        assert_in_plane(step.transform)
    assert_pose(step.transform, invert(WALK[0]) @ WALK[-1], 0.3, 0.03)
    assert not step.twist[2:5].any()
    assert not step.matches[:, 5].any()
    with pytest.raises(InputError, match="cannot be mixed"):
        odometry.add(town_scan(0))


def test_a_bare_floor_is_no_sweep():
    floor = town_scan(0)[town_scan(0)[:, 2] < -1.7] * [1, 1, 0] - [0, 0, 1.8]
    assert not Odometry(0.5).add(floor).ok


def test_a_bare_corridor_is_degenerate_and_the_wheels_carry_it():
    walls = [[0, side, 1, 60, 0.05, 1, 0] for side in (-1.2, 1.2)]
    world, odometry = np.array([*walls, [-1, 0, 1, 0.05, 1.2, 1, 0]]), Odometry(bridge_time=30)
    for index in range(60):
        pose = upright_pose(0.2 * index, 0, 0, 0)
        step = odometry.add(sweep(pose, world, reach=5), index / 5, odometry=pose)
    assert (step.status, step.bridged) == (Status.DEGENERATE, True)
    assert_pose(step.transform, pose, 1, 0.3)


@pytest.mark.parametrize("kind", ["grid", "walls", "level cloud"])
def test_one_scan_finds_the_robot_and_a_carried_one_is_found_again(kind):
    maps = {
        "grid": floor_grid(),
        "walls": floor_grid().walls()[:, :2],
        "level cloud": floor_grid().walls(),
    }
    localizer, carried = Localizer(maps[kind]), upright_pose(16.5, 3, 0, 1)
    for pose, wheels in ((WALK[0], WALK[0]), (WALK[1], WALK[1]), (carried, WALK[2])):
        result = localizer.locate(sweep(pose), odometry=wheels)
        assert result.ok, result.reason
        assert_pose(result.transform, pose, 0.5, 0.05)
        assert_in_plane(result.transform)


def test_rooms_alike_are_ambiguous_until_the_robot_has_seen_more():
    pillars = [[x, y, 1, 0.15, 0.15, 1, 0] for x, y in ((9.5, 0.8), (10.6, -0.7), (4.2, 0.6))]
    world = np.vstack([offices(0, things=0), pillars])
    localizer = Localizer(grid_of(world))
    results = [localizer.locate(sweep(pose, world, reach=4), odometry=pose) for pose in WALK]
    assert results[0].status is Status.AMBIGUOUS
    assert results[-1].has_pose
    for result, pose in zip(results, WALK, strict=True):
        if result.has_pose:
            assert_pose(result.transform, pose, 2, 0.2)


@pytest.mark.parametrize("depth", [2, 3, 6])
def test_the_heading_neither_lags_nor_overshoots_a_sudden_turn_in_a_narrow_aisle(depth):
    walls = [[0, side, 1, 9, 0.05, 1, 0] for side in (-0.45, 0.45)]
    aisle, odometry = np.array([*walls, [depth, 0, 1, 0.05, 0.4, 1, 0]]), Odometry()
    for index, yaw in enumerate(np.cumsum([0] * 12 + [0.1] * 3 + [0] * 5)):
        pose = upright_pose(0.03 * index, 0, 0, yaw)
        step = odometry.add(sweep(pose, aisle, rays=180, field=np.pi))
        assert step.ok, step.reason
        assert_pose(step.transform, pose, 0.5, 0.03)


@pytest.mark.parametrize("skid", [0.05, 0.1, 0.15])
def test_wheels_that_skid_in_a_nook_do_not_bend_the_heading(skid):
    walls = [[0, side, 1, 9, 0.05, 1, 0] for side in (-0.6, 0.6)]
    nook, odometry = np.array([*walls, [1, 0, 1, 0.05, 0.6, 1, 0]]), Odometry(0.1)
    for index in range(16):
        pose, wheels = (upright_pose(0.01 * index, y, 0, 0) for y in (0, skid * (index > 11)))
        step = odometry.add(sweep(pose, nook, rays=180, field=np.pi), index / 5, odometry=wheels)
        assert step.ok, step.reason
        assert_pose(step.transform, pose, 0.5, 0.01)


def test_a_laser_that_tips_and_sees_the_floor_is_not_turned_round():
    walls = [[0, side, 1, 3, 0.05, 1, 0] for side in (-0.8, 0.8)]
    world = np.array([*walls, [-3, 0, 1, 0.05, 0.8, 1, 0], [9, 0, 1, 0.05, 9, 1, 0]])
    odometry = Odometry(bridge_time=30)
    for index in range(25):
        pose = upright_pose(0.06 * index, 0, 0, 0)
        floor = [[pose[0, 3] + 3 - 0.3 * (index % 4), 0, 1, 0.05, 9, 1, 0]] * (index > 15)
        step = odometry.add(sweep(pose, np.array([*world, *floor])), index / 5, odometry=pose)
        if step.has_pose:
            assert pose_error(step.transform, pose)[0] < 5


@pytest.mark.parametrize("gone", [[], [[0.6, 0.3, 1, 0.12, 0.12, 1, 0]]])
@pytest.mark.parametrize(("wall_ahead", "jumps"), [(5.0, False), (0.8, True)])
def test_a_perfect_fit_elsewhere_overrules_the_wheels_only_if_they_are_contradicted(
    wall_ahead, jumps, gone
):
    """The scan has a wall at 1.5 m. That hides a farther one on the map, but not a nearer one.

    Someone who has walked on since the map was made is no contradiction.
    """

    def corridor(*ends):
        walls = [[0, side, 1, 6, 0.05, 1, 0] for side in (-0.8, 0.8)]
        return np.array([*walls, *([x, 0, 1, 0.05, 0.8, 1, 0] for x in ends)])

    here, turned = np.eye(4), upright_pose(0, 0, 0, np.pi)
    scan = sweep(here, corridor(-1.5, 1.5))
    scan = prepare(scan[scan[:, 0] > 0], 0.1, viewpoint=(0, 0, 0))
    known = prepare(sweep(here, np.array([*corridor(-1.5, wall_ahead), *gone])), 0.1)
    alignment = ScanAlignment(scan, Map(known), 1)
    prediction = Prediction(here, np.eye(6) * 1e-6, np.eye(6) * 1e-6, 0.1)
    weights = model().track[track_kind(in_plane=True, grows=False)]
    hearing = Hearing(prediction, Prior(), np.array([0, 0, 1.0]), Belief(MOST), weights, 1)
    search = Registration(Status.OK, "", confidence=0.99)
    found = replace(follow(alignment, turned), search=search, anywhere=True)
    hearing.hear([follow(alignment, here, prediction, Laser.slack), found])
    assert found.result.overlap > 0.9
    assert (hearing.placed is found) == jumps


def test_a_scan_from_another_building_is_not_placed():
    other = offices(3) * [0.7, 1.3, 1, 0.7, 1.3, 1, 1]
    assert not Localizer(floor_grid()).locate(sweep(upright_pose(4.5, -4, 0, 0), other)).ok


def test_scans_and_maps_of_different_kinds_are_refused_by_name():
    with pytest.raises(InputError, match="3D scan cannot be placed in a 2D map"):
        Localizer(floor_grid()).locate(town_scan(0))
    with pytest.raises(InputError, match="2D scan cannot be placed in a 3D map"):
        Localizer(town_scan(0), 0.5).locate(sweep(WALK[0]))


def test_no_place_in_a_symmetric_hall_of_pillars_is_ok():
    pillars = [[x, y, 1, 0.25, 0.25, 1, 0] for x in range(6, 36, 6) for y in range(6, 30, 6)]
    walls = [[18, y, 1, 18, 0.05, 1, 0] for y in (0, 30)]
    hall = np.array(pillars + walls + [[x, 15, 1, 0.05, 15, 1, 0] for x in (0, 36)])
    places = [(x, y) for x in range(3, 36, 6) for y in range(3, 30, 6)]
    localizer = Localizer(grid_of(hall, places))
    for x, y, yaw in np.random.default_rng(0).uniform([7, 7, -3], [29, 23, 3], (60, 3)):
        localizer.reset()
        scan = sweep(upright_pose(x, y, 0, yaw), hall, rays=360, reach=12)
        assert not localizer.locate(scan).ok, (x, y, yaw)


def test_after_a_long_gap_a_like_room_by_the_prediction_does_not_end_the_search():
    """Two rooms differ by one cabinet, and the robot went from one to the other unseen."""

    def room(x, *more):
        walls = [[x, y, 1, 2.5, 0.05, 1, 0] for y in (-2, 2)]
        walls += [[x + end, 0, 1, 0.05, 2, 1, 0] for end in (-2.5, 2.5)]
        return [*walls, [x + 1.5, 1.2, 1, 0.4, 0.3, 1, 0], [x + 1.8, -1, 1, 0.3, 0.5, 1, 0], *more]

    world = np.array([*room(0), *room(8, [9.2, 0.1, 1, 0.1, 0.25, 1, 0])])
    localizer = Localizer(grid_of(world, [(x, y) for x in (-1, 2, 7, 10) for y in (-0.2, 0.6)]))
    before, after = upright_pose(-1, 0, 0, 0), upright_pose(7, 0.5, 0, 1)
    localizer.set_initial_pose(before)
    for stamp in (0, 0.1, 0.2):
        assert localizer.locate(sweep(before, world), stamp).ok
    result = localizer.locate(sweep(after, world), 60)
    assert not result.ok or pose_error(result.transform, after)[1] < 0.1


def test_a_click_in_a_bare_corridor_is_a_start_that_costs_few_searches():
    world = np.array([[0, side, 1, 40, 0.05, 1, 0] for side in (-1, 1)])
    localizer = Localizer(grid_of(world, [(x, 0) for x in range(-30, 31, 3)]), hold_time=5)
    localizer.set_initial_pose(upright_pose(3.1, 0, 0, 0))
    truth = upright_pose(3, 0.2, 0, 0.1)
    results = [localizer.locate(sweep(truth, world, reach=8), t, np.eye(4)) for t in range(40)]
    assert all(result.bridged for result in results)
    assert_pose(results[-1].transform, truth, 0.5, 0.15)
    assert sum(result.searched for result in results) < 4
    assert results[-1].covariance[0, 0] > 100 * results[-1].covariance[1, 1]


def test_a_carried_robot_says_so_and_tracked_poses_have_a_confidence():
    localizer, poses = Localizer(floor_grid()), [*WALK[:3], *[upright_pose(16.5, 3, 0, 1)] * 2]
    results = [
        localizer.locate(sweep(p), odometry=w)
        for p, w in zip(poses, WALK[:3] + WALK[2:3] * 2, strict=True)
    ]
    assert [result.event for result in results] == ["", "", "", "relocalized", ""]
    assert all(0.88 < result.confidence < 1 for result in results)


def test_the_range_limits_hold_for_the_odometry_that_joins_scans():
    """The robot sees its own body, which would hold that odometry at a standstill."""
    pillars = [[x, y, 1, 0.15, 0.15, 1, 0] for x, y in ((9.5, 0.8), (10.6, -0.7), (4.2, 0.6))]
    world, turns = np.vstack([offices(0, things=0), pillars]), np.linspace(0, 6.28, 2000)
    body = np.column_stack([np.cos(turns), np.sin(turns)])
    body = 0.3 * body / np.abs(body).max(axis=1, keepdims=True)
    localizer = Localizer(grid_of(world), min_range=0.45)
    for pose in WALK[:20]:
        assert not localizer.locate(np.vstack([sweep(pose, world, reach=4), body])).ok
    trail = localizer._map._trail
    assert trail.views[-1][0][0, 3] > 3
    assert np.linalg.norm(trail._odometry.local_map.keyframes[-1].cloud.points, axis=1).min() > 0.45


@pytest.mark.parametrize("kind", [Odometry, Localizer])
def test_refine_applies_to_trackers(kind):
    poses = []
    for refine in (True, False):
        tracker = kind(*[floor_grid()] * (kind is Localizer), refine=refine)
        add = tracker.add if kind is Odometry else tracker.locate
        poses.append([add(sweep(pose)) for pose in WALK[:4]][-1].transform)
    assert 0 < pose_error(*poses)[1] < 0.05
