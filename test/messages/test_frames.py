from types import SimpleNamespace

import numpy as np
import pytest
from support import SECOND, assert_pose, driven, plain_cloud, plain_transform, town_scan

from trivoc_ros.geometry import invert
from trivoc_ros.messages.frames import FrameTree, MissingTransformError
from trivoc_ros.messages.timing.intake import Intake, Job
from trivoc_ros.modes.odometry import OdometryMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.synthetic.scenes import upright_pose

LIDAR, CAMERA = upright_pose(1, 0, 2, 0.5), upright_pose(0, 3, 1, -2)


@pytest.fixture
def tree():
    made = FrameTree()
    made.add(plain_transform("/base", "lidar", LIDAR), static=True)
    made.add(plain_transform("base", "camera", CAMERA), static=True)
    for second in (4, 2):
        moved = upright_pose(second, 0, 0, second / 4)
        made.add(plain_transform("odom", "base", moved, second * SECOND), static=False)
    return made


def test_interpolates_and_composes(tree):
    assert tree.lookup("odom", "lidar", 3 * SECOND) == pytest.approx(
        upright_pose(3, 0, 0, 0.75) @ LIDAR
    )
    assert tree.lookup("base", "odom", 0) == pytest.approx(invert(upright_pose(4, 0, 0, 1)))
    assert tree.lookup("camera", "lidar", 99 * SECOND) == pytest.approx(invert(CAMERA) @ LIDAR)


@pytest.mark.parametrize(("target", "second"), [("odom", 1), ("odom", 5), ("map", 3)])
def test_never_extrapolates_or_guesses(tree, target, second):
    with pytest.raises(MissingTransformError):
        tree.lookup(target, "lidar", second * SECOND)


def test_rewinding_keeps_what_is_static_and_an_invalid_transform_is_passed_over(tree):
    invalid = plain_transform("base", "lidar", np.eye(4))
    invalid.transform.rotation = SimpleNamespace(x=0, y=0, z=0, w=0)
    tree.add(invalid, static=True)
    tree.rewind(0)
    assert tree.lookup("base", "lidar", SECOND) == pytest.approx(LIDAR)
    with pytest.raises(MissingTransformError):
        tree.lookup("odom", "base", 3 * SECOND)


def test_rewinding_keeps_what_came_from_the_new_time_even_as_old_data(tree):
    for second in (50, 1):
        tree.add(plain_transform("odom", "base", LIDAR, second * SECOND), static=False)
    tree.rewind(SECOND)
    assert tree.lookup("odom", "base", SECOND) == pytest.approx(LIDAR)


def test_a_bag_too_short_for_a_time_jump_still_starts_afresh(tree):
    mode = OdometryMode(Settings(voxel_size=0.5, base_frame="base"), tree.lookup)
    jobs = [Job(SECOND + i, {"scan": plain_cloud(town_scan(i))}) for i in (0, 1, 2, 3) * 2]
    outcomes = [mode.run(job) for job in jobs]
    assert [o.status for o in outcomes[3:]] == ["ok", "invalid_input", "invalid_input", "ok", "ok"]
    assert outcomes[6].pose.transform == pytest.approx(np.eye(4))


@pytest.mark.parametrize("wild", [0, 104 * SECOND])
def test_one_wild_stamp_does_not_restart_the_odometry(tree, wild):
    mode = OdometryMode(Settings(voxel_size=0.5, base_frame=""), tree.lookup)
    intake, stamps = Intake(["scan"]), [100 * SECOND + i * SECOND // 10 for i in range(6)]
    stamps[3] = wild
    outcomes = [
        mode.run(*intake.add("scan", plain_cloud(town_scan(i), s), 0)) for i, s in enumerate(stamps)
    ]
    for index in (4, 5):
        assert_pose(outcomes[index].pose.transform, driven(index), 0.1, 0.03)


def drive(tree, tenths):
    for tenth in tenths:
        moved = upright_pose(tenth / 10, 0, 0, 0)
        tree.add(plain_transform("odom", "base", moved, tenth * SECOND // 10), static=False)


@pytest.mark.parametrize("strays", [[36_000], [36_000, 36_001], [1_020], [0]])
def test_stray_stamps_on_tf_cost_no_later_lookup_and_leave_no_trace(strays):
    tree = FrameTree()
    drive(tree, range(990, 1000))
    for tenth in strays:
        tree.add(plain_transform("odom", "base", LIDAR, tenth * SECOND // 10), static=False)
    for tenth in range(1000, 1200):
        drive(tree, [tenth])
        assert tree.lookup("odom", "base", tenth * SECOND // 10)[0, 3] == pytest.approx(tenth / 10)
    assert tree.lookup("odom", "base", 0)[0, 3] == pytest.approx(119.9)


def test_no_pose_is_interpolated_towards_a_stray_stamp():
    tree = FrameTree()
    drive(tree, [990, 991, 36_000])
    assert tree.lookup("odom", "base", 99 * SECOND)[0, 3] == pytest.approx(99)
    with pytest.raises(MissingTransformError):
        tree.lookup("odom", "base", 100 * SECOND)


def test_it_takes_two_moving_transforms_to_replace_a_mounting(tree):
    tree.add(plain_transform("base", "lidar", CAMERA, SECOND), static=False)
    assert tree.lookup("base", "lidar", 2 * SECOND) == pytest.approx(LIDAR)
    tree.add(plain_transform("base", "lidar", CAMERA, 3 * SECOND), static=False)
    assert tree.lookup("base", "lidar", 2 * SECOND) == pytest.approx(CAMERA)
