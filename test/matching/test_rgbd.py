import numpy as np
import pytest
from support import assert_pose, panned, room_frame

from benchmarks import datasets
from trivoc_ros import InputError, RgbdOdometry, register_rgbd
from trivoc_ros.geometry import invert
from trivoc_ros.synthetic.camera import INTRINSICS, OPTICAL, render
from trivoc_ros.synthetic.scenes import upright_pose

pytestmark = pytest.mark.usefixtures("opencv")
WALL = np.array([[2, 0, 0, 0.01, 9, 9, 0]])
BEFORE_WALL = [upright_pose(0, y, y / 2, y / 3) @ OPTICAL for y in (0, 0.3)]


@pytest.mark.parametrize("textured", [True, False])
def test_finds_the_pose_with_or_without_texture(textured):
    result = register_rgbd(*room_frame(4, 0, textured), *room_frame(0, 0, textured), INTRINSICS)
    assert result.ok
    assert_pose(result.transform, panned(4), 0.2, 0.01)


def test_depth_in_metres_or_any_scale_and_grey_images():
    (color, depth), (other, other_depth) = room_frame(3), room_frame(0)
    metres = (
        np.where(depth > 0, depth / 1000, np.nan),
        np.where(other_depth > 0, other_depth / 1000, np.inf),
    )
    results = [
        register_rgbd(color[..., 1], metres[0], other[..., 1], metres[1], [260, 260, 159.5, 119.5]),
        register_rgbd(color, depth * 5, other, other_depth * 5, INTRINSICS, depth_scale=0.0002),
    ]
    for result in results:
        assert_pose(result.transform, panned(3), 0.2, 0.01)


@pytest.mark.parametrize("textured", [True, False])
def test_only_texture_fixes_a_flat_wall(textured):
    target, source = (render(WALL, pose, textured) for pose in BEFORE_WALL)
    odometry = RgbdOdometry()
    tracked = [odometry.add(*frame, INTRINSICS) for frame in (target, source)][1]
    for result in (register_rgbd(*source, *target, INTRINSICS), tracked):
        assert result.status == ("ok" if textured else "degenerate")
        if textured:
            assert_pose(result.transform, invert(BEFORE_WALL[0]) @ BEFORE_WALL[1], 0.3, 0.01)


def test_no_depth_is_too_few_points():
    color, depth = room_frame(0)
    for nothing in (0, 65535):
        blank = np.full_like(depth, nothing)
        assert register_rgbd(color, blank, color, depth, INTRINSICS).status == "too_few_points"


def test_malformed_frames_name_the_cause():
    color, depth = room_frame(0)
    for arguments, message in (
        ((color[::2], depth, color, depth, INTRINSICS), "aligned"),
        ((color / 255, depth, color, depth, INTRINSICS), "uint8"),
        ((depth, color, depth, color, INTRINSICS), "depth must be"),
        ((color, depth, color, depth, np.zeros((3, 3))), "calibrated"),
        ((color, depth, color, depth, INTRINSICS.T), "camera matrix"),
    ):
        with pytest.raises(InputError, match=message):
            register_rgbd(*arguments)


def test_a_sample_of_real_pairs(data):
    pairs = datasets.listed_pairs(data / "rgbd_redkitchen/pairs.csv")
    camera, right = np.loadtxt(data / "rgbd_redkitchen/camera-intrinsics.txt"), []
    for pair in [pair for pair in pairs if pair.overlap >= 0.3][::50]:
        result = register_rgbd(
            *datasets.rgbd_frame(pair.source), *datasets.rgbd_frame(pair.target), camera
        )
        right.append(datasets.INDOOR.accepts(result.transform, pair.truth))
        assert right[-1] or not result.ok
    assert np.mean(right) >= 0.92


@pytest.mark.parametrize("step", [6, 7, 8])
def test_a_jump_that_turns_to_walls_the_map_has_never_seen(step):
    odometry = RgbdOdometry(0.05)
    results = [odometry.add(*room_frame(index), INTRINSICS) for index in (0, 1, step)]
    assert results[-1].ok, results[-1].reason
    assert_pose(results[-1].transform, panned(step), 0.3, 0.02)
