import itertools

import numpy as np
import pytest
from support import room_views

from trivoc_ros import register
from trivoc_ros.geometry import apply, pose_error
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.matches import knot, random_pose
from trivoc_ros.synthetic.scenes import surface_points, upright_pose

FLOOR = [[0, 0, -1, 3, 3, 0, 0]]
CORRIDOR = [[0, 0, -1, 5, 1, 0, 0], [0, 1, 0, 5, 0, 1, 0], [0, -1, 0, 5, 0, 1, 0]]
BRICK, CUBE = [[0, 0, 0, 0.9, 0.6, 0.4, 0]], [[0, 0, 0, 0.6, 0.6, 0.6, 0]]


def boxes(world):
    return lambda rng: surface_points(np.array(world, float), 0.025, rng)


def ball(rng):
    points = rng.normal(size=(20_000, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def pipe(rng):
    angles = rng.uniform(0, 2 * np.pi, 20_000)
    return np.column_stack([np.cos(angles) / 2, np.sin(angles) / 2, rng.uniform(-2, 2, 20_000)])


def views(shape, seed, noise=0.005):
    """Even seeds sample the shape twice; odd ones move a copy, which is harder to doubt."""
    rng = np.random.default_rng(seed)
    first, second = (
        points + rng.normal(0, noise, points.shape) for points in (shape(rng), shape(rng))
    )
    motion = random_pose(rng, 1) if seed < 3 else upright_pose(0.3, 0, 0, 0)
    return apply(motion, second if seed % 2 else first), second


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0, 0.015])
@pytest.mark.parametrize(
    ("shape", "named"),
    [
        (boxes(FLOOR), "rotation about (0.00, 0.00, 1.00)"),
        (boxes(CORRIDOR), "translation along (1.00, 0.00, 0.00)"),
        (ball, "rotation about"),
        (pipe, "rotation about"),
    ],
    ids=["floor", "corridor", "ball", "pipe"],
)
def test_a_free_direction_is_named_and_shows_in_the_covariance(shape, named, noise, seed):
    result = register(*views(shape, seed, noise), 0.05)
    assert result.status == "degenerate"
    assert named in result.reason.replace("-0.01", "0.00").replace("0.01", "0.00")
    assert np.linalg.eigvalsh(result.covariance).max() > 100


@pytest.mark.parametrize("walls", [0, 2])
@pytest.mark.parametrize("rings", [16, 64])
def test_a_lidars_rings_do_not_pass_for_structure(walls, rings):
    world = np.array([[0, side, 2, 500, 0.5, 2, 0] for side in (-3.0, 4.0)])[:walls]
    rng = np.random.default_rng(0)
    scans = [Lidar(rings).scan(world, upright_pose(x, 0, 1.8, 0), rng) for x in (0, 1.3)]
    for voxel_size in (0.2, 0.5):
        assert register(*scans, voxel_size).status == "degenerate"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("world", [BRICK, CUBE])
def test_a_symmetric_object_is_ambiguous_and_the_rival_is_named(world, seed):
    result = register(*views(boxes(world), seed), 0.05)
    assert result.status == "ambiguous"
    angle = pose_error(result.alternatives[0].transform, result.transform)[0]
    assert min(abs(angle - turn) for turn in (90, 120, 180)) < 2
    assert f"{angle:.0f} degrees" in result.reason


def test_two_exact_copies_in_the_target_are_ambiguous():
    shape = knot()
    scene = np.vstack([shape, shape + np.array([10, 0, 0])])
    assert register(shape, scene, 0.125).status == "ambiguous"


def test_a_line_is_degenerate():
    line = np.outer(np.linspace(1, 9, 2000), [1, 2, 0])
    assert register(line, line + 1, 0.05).status == "degenerate"


@pytest.mark.parametrize("seed", range(8))
def test_different_rooms_and_noise_are_refused(seed):
    source, noise = room_views(seed)[0], np.random.default_rng(seed).random((2, 5000, 3))
    assert not register(source, room_views(seed + 100)[1], 0.05).ok
    assert not register(*noise, 0.05).ok


def test_runners_up_are_distinct_poses():
    source = room_views(0)[0]
    result = register(source, room_views(100)[1], 0.05)
    moved = [apply(each.transform, source[::50]) for each in (result, *result.alternatives)]
    assert len(moved) > 3
    for one, other in itertools.combinations(moved, 2):
        assert np.linalg.norm(one - other, axis=1).max() > 0.1


def test_strictness_refuses_more():
    source, target, _ = room_views(0, noise=0.02)
    assert register(source, target, 0.05).ok
    assert not register(source, target, 0.05, strictness=10).ok


@pytest.mark.parametrize("side", ["left", "right"])
def test_ground_laid_on_other_ground_is_no_twin(data, side):
    """Much of the ground that these see is too near the car for the top LiDAR to see."""
    if not (data / "rig").is_dir():
        pytest.skip(f"no rig in {data}")
    result = register(*(np.load(data / f"rig/{name}.npy") for name in (side, "top")))
    assert result.ok
    assert np.linalg.norm(result.transform[:3, 3]) < 1
