"""Scenes in which the pose that fits best is not the true one."""

import numpy as np
import pytest
from support import assert_pose
from worlds import at, from_first, hall, map_of, scans_along, sweep, tube

from trivoc_ros import Localizer, Odometry
from trivoc_ros.geometry import rigid, rotation_by

ROAD = [((-99, -99, -1), (99, 99, 0)), *(((-99, y, 0), (99, y + 0.4, 1.2)) for y in (-6.4, 6))]
HOUSES = [((x, y, 0), (x + 7, y + 8, 6)) for x in (-31, -17, 9, 24) for y in (-19, 11)]


def beside_a_mover(fixed, low, high, voxel_size, height):
    """The steps of a still sensor, while a box gathers speed along x."""
    odometry = Odometry(voxel_size, bridge_time=9)
    for index in range(20):
        ahead = np.array([0.02 * voxel_size * index**2, 0, 0])
        boxes = [*fixed, (low + ahead, high + ahead)]
        yield odometry.add(sweep(boxes, at(z=height), 32, reach=60, seed=index)[0], index / 10)


@pytest.mark.parametrize(
    ("fixed", "low", "high", "voxel_size", "height", "trusted"),
    [
        (ROAD, (5, -1.2, 0.4), (17, 1.2, 3.8), 0.5, 1.8, False),
        (ROAD + HOUSES, (4, -1.2, 0.4), (16, 1.2, 3.8), 0.5, 1.8, True),
        (tube(-70, 70, 1.2), (1.5, 0.1, 0), (1.8, 0.7, 1.8), 0.1, 0.7, False),
    ],
    ids=["lorry on a bare road", "lorry in a street", "person in a corridor"],
)
def test_what_moves_does_not_take_the_pose_along(fixed, low, high, voxel_size, height, trusted):
    steps = list(beside_a_mover(fixed, np.array(low), np.array(high), voxel_size, height))
    for step in steps:
        assert (step.ok, step.bridged) == (trusted, not trusted)
        assert_pose(step.transform, np.eye(4), 1, voxel_size)
    assert trusted or "movable" in steps[0].reason


def test_one_pillar_is_part_of_its_wall_and_holds_the_pose():
    route = [at(0.01 * i**2, 0, 0.7) for i in range(12)]
    scans = scans_along([*tube(-70, 70, 1.2), ((5, 0.5, 0), (5.5, 1.2, 2.7))], route, rings=48)
    odometry = Odometry(0.1)
    for scan, truth in zip(scans, from_first(route), strict=True):
        step = odometry.add(scan)
        assert step.ok
        assert_pose(step.transform, truth, 0.5, 0.03)


@pytest.mark.parametrize("voxel_size", [0.1, 0.5])
def test_climbing_a_shaft_that_fits_as_well_upside_down(voxel_size):
    shaft = tube(-2.5, 2.5, 1.4, -6, 16)
    shaft += [((x, -1.4, -6), (x + 0.2, 1.4, 10)) for x in (-2.7, 2.5)]
    for step in range(-16, 32):
        x, side = 0.5 * (step % 8) - 2, -1 if step // 8 % 2 else 1
        ends = sorted((side * x, side * (x + 0.5))), sorted((side * 0.5, side * 1.4))
        shaft.append(
            ((ends[0][0], ends[1][0], 0.25 * step), (ends[0][1], ends[1][1], 0.25 * step + 0.3))
        )
    route = [at(np.sin(i / 12), 0, 1 + 0.06 * i, i / 30, 0.07 * np.sin(i / 2)) for i in range(45)]
    odometry = Odometry(voxel_size, bridge_time=2)
    for index, (scan, truth) in enumerate(
        zip(scans_along(shaft, route), from_first(route), strict=True)
    ):
        step = odometry.add(scan, index / 10)
        assert step.has_pose
        assert step.voxel_size == voxel_size
        assert_pose(step.transform, truth, 2, 0.15)


def test_a_sensor_that_really_is_turned_over_is_found():
    room, over = hall(-5, 7, 3), rigid(rotation_by([np.pi, 0, 0]))
    odometry = Odometry(0.2)
    for pose in (np.eye(4), np.eye(4), np.eye(4), over):
        step = odometry.add(sweep(room, at(z=1) @ pose)[0])
    assert step.ok
    assert_pose(step.transform, over, 0.3, 0.05)


def test_new_furniture_does_not_unseat_a_tracked_pose():
    route = [at(2 + 0.3 * i, 0.2, 0.7, 0.1) for i in range(20)]
    localizer = Localizer(map_of(hall(0, 12, 0), route[::3]), 0.2)
    localizer.set_initial_pose(route[0])
    scans = scans_along(hall(0, 12, 0), route[:3]) + scans_along(hall(0, 12, 1), route[3:])
    for scan, truth in zip(scans, route, strict=True):
        result = localizer.locate(scan)
        assert result.ok
        assert_pose(result.transform, truth, 0.3, 0.05)


@pytest.mark.parametrize(("alike", "clicked_floor"), [(False, 0), (True, 2)])
def test_a_click_gives_no_height_or_tilt_but_its_height_breaks_a_tie(alike, clicked_floor):
    floors = [hall(0, 12, 0 if alike else level, 3.1 * level) for level in range(3)]
    site = [
        map_of(boxes, [at(x, 0, 3.1 * k + 0.8) for x in (2, 5, 8, 11)])
        for k, boxes in enumerate(floors)
    ]
    localizer, truth = Localizer(np.vstack(site), 0.2), at(5, 0.3, 7, 0.4, 0.15)
    localizer.set_initial_pose(at(5.6, 0, 3.1 * clicked_floor, 0.6))
    result = localizer.locate(sweep(floors[2], truth)[0])
    assert result.ok
    assert_pose(result.transform, truth, 0.3, 0.05)


def test_after_a_blind_spell_a_floor_that_fits_less_well_is_challenged():
    floors = [hall(0, 12, level, 3.1 * level) for level in range(2)]
    places = [[at(x, 0, 3.1 * level + 0.8) for x in (2, 5, 8, 11)] for level in range(2)]
    localizer = Localizer(np.vstack(list(map(map_of, floors, places))), 0.2)
    ride = [(0, 3 + 0.2 * i) for i in range(4)] + [(None, 3.6)] * 10
    ride += [(1, 3.6 + 0.2 * i) for i in range(14)]
    for index, (level, x) in enumerate(ride):
        truth = at(x, 0, 3.1 * (level or 0) + 0.8)
        scan = np.ones((5, 3)) if level is None else sweep(floors[level], truth, seed=index)[0]
        result = localizer.locate(scan, index / 10, at(x))
        if result.ok:
            assert_pose(result.transform, truth, 0.5, 0.05)
    assert result.ok
