"""Scans that say too little, scans that contradict the prediction, and what comes after them."""

from itertools import pairwise

import numpy as np
import pytest
from support import ROUTE, assert_pose, driven, panned, room_frame, town_map, town_scan
from worlds import at, from_first, hall, map_of, mirrored, scans_along, slipping_wheels, tube

from benchmarks import datasets
from trivoc_ros import Localizer, Odometry, RgbdOdometry
from trivoc_ros.files.frames import list_frames
from trivoc_ros.files.tables.matrices import read_intrinsics
from trivoc_ros.geometry import invert, pose_error
from trivoc_ros.synthetic.camera import INTRINSICS
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import town

COVERED = np.ones((5, 3))
PASSAGE = hall(0, 10, 0, door=1.2) + tube(10, 42, 1.2) + mirrored(hall(0, 10, 1, door=1.2), 26)
THROUGH = [at(7 + 0.5 * i, 0.2 * np.sin(i / 9), 0.7, 0.05 * np.sin(i / 7)) for i in range(82)]


@pytest.fixture(scope="module")
def passage():
    return scans_along(PASSAGE, THROUGH, reach=9)


def run(tracker, scans, wheels=None):
    add = tracker.locate if isinstance(tracker, Localizer) else tracker.add
    wheels = [None] * len(scans) if wheels is None else wheels
    return [add(scan, i / 10, odometry=wheels[i]) for i, scan in enumerate(scans)]


def marks(steps):
    return "".join("o" if step.ok else "b" if step.bridged else "." for step in steps)


def elsewhere(index):
    return Lidar().scan(town(1, ROUTE[:, :2, 3]), ROUTE[index], np.random.default_rng(index))


def assert_covered(step, truth):
    assert datasets.mahalanobis(step.transform, step.covariance, truth) < 2 * datasets.CHI2_95


def test_odometry_resumes_after_a_corridor_and_admits_the_gap(passage):
    steps, truths = run(Odometry(0.25), passage), from_first(THROUGH)
    assert "." * 20 in marks(steps)
    assert marks(steps).endswith("o" * 12)
    assert "b" not in marks(steps)
    last = invert(steps[-10].transform) @ steps[-1].transform
    assert_pose(last, invert(truths[-10]) @ truths[-1], 0.3, 0.05)
    assert steps[-1].covariance[0, 0] > 1 > 1000 * steps[5].covariance[0, 0]
    assert steps[-1].covariance[1, 1] < steps[-1].covariance[0, 0] / 10  # the walls held that


def test_wheels_carry_both_trackers_through_a_corridor(passage):
    wheels = slipping_wheels(THROUGH)
    localizer = Localizer(map_of(PASSAGE, THROUGH[::4]), 0.25)
    localizer.set_initial_pose(THROUGH[0])
    for tracker, truths in (
        (Odometry(0.25, bridge_time=9), from_first(THROUGH)),
        (localizer, THROUGH),
    ):
        steps = run(tracker, passage, wheels)
        assert "." not in marks(steps)
        assert "b" * 20 in marks(steps)
        for step, truth in zip(steps, truths, strict=True):
            assert_pose(step.transform, truth, 1.5, 0.6)
            if step.bridged:
                assert_covered(step, truth)
    assert_pose(steps[-1].transform, THROUGH[-1], 0.2, 0.03)


def test_a_start_in_a_corridor_is_bridged_and_never_read_as_standing_still():
    route = [at(0.3 * i, 0.1 * np.sin(i / 5), 0.6, 0.003 * i) for i in range(30)]
    scans = scans_along(tube(-50, 50, 1.1), route, rings=16, reach=30)
    steps = run(Odometry(0.25, bridge_time=9), scans, slipping_wheels(route))
    assert marks(steps) == "b" * 30
    assert_pose(steps[-1].transform, from_first(route)[-1], 2, 0.3)


def test_guesses_in_a_corridor_do_not_spoil_the_map_that_is_come_back_to():
    route = [at(8 + 0.5 * i, 0, 0.7) for i in (*range(26), *range(24, -8, -1))]
    wheels = slipping_wheels(route[:26], 1.06)  # which slip on the way out only
    wheels += [wheels[25] @ invert(route[25]) @ pose for pose in route[26:]]
    odometry = Odometry(0.25, bridge_time=9)
    steps = run(odometry, scans_along(PASSAGE, route, reach=7), wheels)
    assert (
        max(pose_error(s.transform, t)[1] for s, t in zip(steps, from_first(route), strict=True))
        > 0.2
    )
    assert_pose(steps[-1].transform, from_first(route)[-1], 0.2, 0.03)
    assert not odometry.local_map.keyframes[-1].provisional


@pytest.mark.parametrize(("seconds", "expected"), [(0, "....."), (0.3, "bbb.."), (9, "bbbbb")])
def test_bridge_time_says_how_long_a_covered_sensor_has_a_pose(seconds, expected):
    scans = [COVERED if 4 <= i < 9 else town_scan(i) for i in range(11)]
    steps = run(Odometry(0.5, bridge_time=seconds), scans)
    assert marks(steps) == f"oooo{expected}oo"
    assert [step.event for step in steps if step.event] == ["lost", "regained"] * ("." in expected)
    for index, step in enumerate(steps):
        assert_pose(step.transform, driven(index if step.has_pose else 3), 0.5, 0.05)


@pytest.mark.parametrize(
    ("seconds", "with_wheels", "expected"),
    [(30, True, "bbbb"), (0.2, True, "bb.."), (0, True, "...."), (30, False, "....")],
)
def test_hold_time_needs_odometry(seconds, with_wheels, expected):
    scans = [COVERED if 2 <= i < 6 else town_scan(10 + i) for i in range(7)]
    wheels = slipping_wheels(ROUTE[10:17]) if with_wheels else None
    steps = run(Localizer(town_map(), 0.5, hold_time=seconds), scans, wheels)
    assert marks(steps) == f"oo{expected}o"


def test_a_contradiction_is_not_bridged_and_neither_is_a_blind_scan_after_it():
    scans = [*map(town_scan, (10, 11, 12)), elsewhere(13), COVERED, town_scan(15)]
    for tracker in (Localizer(town_map(), 0.5), Odometry(0.5, bridge_time=9)):
        assert marks(run(tracker, scans, slipping_wheels(ROUTE[10:16]))) == "ooo..o"


def test_a_second_scan_from_far_down_a_real_street_is_not_bridged_as_a_standstill(data):
    scans, poses = datasets.kitti_drive(data)
    for first, second in ((0, 27), (0, 29), (26, 1), (29, 4)):
        step = run(Odometry(0.5, bridge_time=9), [scans[first], scans[second]])[1]
        truth = invert(poses[first]) @ poses[second]
        assert not step.has_pose or pose_error(step.transform, truth)[1] < 1
    assert marks(run(Odometry(0.5, bridge_time=9), [scans[0], COVERED])) == "ob"


def test_a_vague_prediction_is_not_bridged_when_a_search_vouches_for_a_place_far_from_it(data):
    (scans, poses), odometry = datasets.kitti_drive(data), Odometry(0.5, bridge_time=9)
    for row, stamp in ((7, 0), (28, 0.1575), (6, 0.3375), (9, 0.45), (28, 0.5925)):
        step = odometry.add(scans[row], stamp)
        assert not step.has_pose or pose_error(step.transform, invert(poses[7]) @ poses[row])[1] < 1


def test_a_new_map_starts_from_the_prediction_and_says_so_once():
    steps = run(Odometry(0.5), [*map(town_scan, range(5)), *map(elsewhere, range(5, 11))])
    assert marks(steps) == "ooooo.ooooo"
    assert [step.event for step in steps[5:]] == ["lost", "restarted", "", "", "", ""]
    assert_pose(steps[-1].transform, driven(10), 0.3, 0.1)
    assert steps[6].covariance.trace() > 10 * steps[4].covariance.trace()


@pytest.mark.parametrize("bridge_time", [0, 9])
def test_a_correction_is_no_jump_if_the_guesses_were_given(bridge_time):
    """The robot slows to half its speed while it is blind."""
    scans = [*map(town_scan, range(5)), *[COVERED] * 7, *map(town_scan, range(8, 40))]
    steps = run(Odometry(0.5, bridge_time=bridge_time), scans)
    errors = [pose_error(step.transform, driven(8 + i))[1] for i, step in enumerate(steps[12:])]
    assert all(step.ok for step in steps[12:])
    if not bridge_time:
        assert max(errors) < 0.03
        return
    assert pose_error(steps[11].transform, steps[12].transform)[1] < 1
    assert np.abs(np.diff(errors)).max() < 0.06
    assert errors[-1] < errors[0] - 1
    assert_covered(steps[12], driven(8))


def test_a_robot_that_is_carried_and_wheels_that_restart_are_not_believed():
    indices, wheels = (10, 11, 12, 40, 41), slipping_wheels(ROUTE[10:15])
    steps = run(Localizer(town_map(), 0.5), [town_scan(i) for i in indices], wheels)
    assert_pose(steps[3].transform, ROUTE[40], 0.2, 0.05)
    wheels[3:] = [at(70, 0, 0, 2) @ pose for pose in wheels[3:]]
    more = run(Odometry(0.5), [town_scan(i) for i in range(5)], wheels)
    assert_pose(more[4].transform, driven(4), 0.1, 0.03)
    assert marks(steps + more) == "o" * 10


def test_a_camera_is_bridged_by_outside_odometry_too():
    odometry = RgbdOdometry(bridge_time=1)
    for index in range(5):
        color, depth = room_frame(index)
        step = odometry.add(
            color, depth * (index != 3), INTRINSICS, index / 10, odometry=panned(index)
        )
        assert (step.ok, step.bridged) == (index != 3, index == 3)
        assert_pose(step.transform, panned(index), 0.3, 0.02)


def test_a_real_hand_held_run_past_near_walls(data):
    pytest.importorskip("laspy", reason="laspy is not installed")
    scans, stamps, poses = datasets.sequence(data / "sequences/livox_building")
    odometry, start = Odometry(0.5, bridge_time=15), 380
    for file, stamp, truth in zip(scans[start:], stamps[start:], poses[start:], strict=True):
        step = odometry.add(datasets.cloud(file), stamp)
        assert step.has_pose
        assert_pose(step.transform, invert(poses[start]) @ truth, 3, 0.4)


def test_trusted_steps_on_a_guessed_map_do_not_jump_when_the_old_map_is_seen_again():
    """Blind, the robot is taken to go on; it has stopped, and then drives back."""
    indices = [*range(10, 15), *[None] * 3, *range(15, 19), *range(17, 9, -1)]
    other = {15, 16, 17, 18}  # places that look different on the way out
    scans = [
        COVERED if i is None else elsewhere(i) if i in other and n < 12 else town_scan(i)
        for n, i in enumerate(indices)
    ]
    steps = [step for step in run(Odometry(0.5, bridge_time=9), scans) if step.has_pose]
    assert "restarted" in [step.event for step in steps]
    assert max(pose_error(a.transform, b.transform)[1] for a, b in pairwise(steps[-9:])) < 1.4
    assert steps[-1].ok
    assert_covered(steps[-1], driven(10, 10))


def test_a_step_from_a_new_map_back_to_the_old_one_says_that_it_was_not_measured():
    scans = [*map(town_scan, range(5)), *map(elsewhere, range(5, 9)), *map(town_scan, (2, 3))]
    steps = run(Odometry(0.5), scans)
    assert [step.event for step in steps[5:]] == ["lost", "restarted", "", "", "restarted", ""]
    assert_pose(steps[9].transform, driven(9), 3, 0.5)


def jerky_camera(data, rows):
    """Each frame's result and true pose. `rows` are the frames', by tick."""
    folder, odometry = data / "rgbd_redkitchen", RgbdOdometry()
    stems = [folder / frame.name for frame in list_frames(folder)]
    camera = read_intrinsics(folder / "camera-intrinsics.txt")
    for tick, row in rows.items():
        step = odometry.add(*datasets.rgbd_frame(stems[row]), camera, tick * 0.08)
        yield step, datasets.pose(stems[row].with_suffix(".pose.txt"))


def test_a_jerky_camera_that_sees_both_maps_has_its_step_measured(data):
    rows = {0: 21, 4: 17, 5: 16, 6: 15, 14: 7, 17: 4, 20: 1}
    *_, (lost, _), (before, start), (after, end) = jerky_camera(data, rows)
    assert [lost.event, before.event, after.event] == ["lost", "restarted", ""]
    assert_pose(invert(before.transform) @ after.transform, invert(start) @ end, 7, 0.15)


@pytest.mark.parametrize(
    "rows",
    [
        {0: 21, 4: 17, 5: 16, 6: 15, 14: 7, 17: 4, 20: 1},  # a frame that sees both maps
        {0: 20, 9: 19, 32: 4, 34: 6, 37: 9, 38: 10, 45: 17, 46: 18, 57: 19, 67: 9},  # after a loss
        {0: 23, 4: 19, 14: 9, 18: 5, 20: 3, 25: 2, 49: 22, 77: 6},  # one that sees only the old
    ],
)
def test_a_jerky_camera_goes_between_two_maps_with_no_wrong_step(data, rows):
    placed = [(step, truth) for step, truth in jerky_camera(data, rows) if step.ok]
    assert "restarted" in [step.event for step, _ in placed]
    for (before, start), (after, end) in pairwise(placed):
        if after.event != "restarted":
            assert_pose(invert(before.transform) @ after.transform, invert(start) @ end, 10, 0.3)
