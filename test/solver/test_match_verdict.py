import numpy as np
import pytest
from support import assert_pose

from trivoc_ros import solve
from trivoc_ros.geometry import apply, pose_error
from trivoc_ros.synthetic.matches import knot, paper_problem


def test_pure_noise_is_not_a_pose():
    shape = knot()
    problems = (paper_problem(seed, 1000, 1.0, shape) for seed in range(1000))
    assert sum(solve(p.source, p.target, noise_sigma=0.01).ok for p in problems) <= 1


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_points_gives_the_identity(count):
    result = solve(np.ones((count, 3)), np.ones((count, 3)), 0.1)
    assert result.status == "too_few_points"
    assert np.array_equal(result.transform, np.eye(4))


def test_two_motions_are_ambiguous_and_the_rival_is_listed():
    one, two = paper_problem(1, 300, 0.9), paper_problem(2, 300, 0.9)
    result = solve(np.vstack([one.source, two.source]), np.vstack([one.target, two.target]), 0.06)
    assert result.status == "ambiguous"
    assert "rival" in result.reason
    for truth in (one.truth, two.truth):
        poses = (result.transform, result.alternatives[0].transform)
        assert min(pose_error(pose, truth)[0] for pose in poses) < 3


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("ratio", [0, 0.9])
def test_collinear_inliers_are_degenerate_even_with_stray_outliers(seed, ratio):
    problem = paper_problem(seed, 400, ratio)
    source, target = problem.source.copy(), problem.target.copy()
    line = np.outer(np.linspace(-0.9, 0.9, len(problem.inliers)), [1, 0, 0]) + 0.01
    noise = np.random.default_rng(seed).normal(0, 0.005 * (seed % 2), line.shape)
    source[problem.inliers], target[problem.inliers] = line, apply(problem.truth, line) + noise
    result = solve(source, target, 0.06)
    assert result.status == "degenerate"
    assert "line" in result.reason


@pytest.mark.parametrize("places", [1, 2])
def test_repeats_of_a_point_or_two_are_degenerate(places):
    points = np.tile(np.eye(3)[:places], (40, 1))
    assert solve(points, points + 1, 0.06).status == "degenerate"


@pytest.mark.parametrize("jitter", [0, 0.003])
def test_many_copies_of_a_wrong_match_are_no_evidence(jitter):
    rng = np.random.default_rng(0)
    for ratio, trusted in ((0.95, True), (1.0, False)):
        problem = paper_problem(4, 400, ratio)
        pairs = np.hstack([problem.source, problem.target])
        wrong = np.setdiff1d(np.arange(400), problem.inliers)[:2]
        pairs = np.vstack([pairs, pairs[wrong.repeat(200)] + rng.normal(0, jitter, (400, 6))])
        result = solve(pairs[:, :3], pairs[:, 3:], 0.06)
        assert result.ok == trusted
        if trusted:
            assert_pose(result.transform, problem.truth, 3, 0.03)


def test_a_mirror_image_is_not_a_pose():
    source = np.random.default_rng(0).uniform(-1, 1, (500, 3))
    assert not solve(source, source * [1, 1, -1], 0.06).ok


def test_strictness_refuses_weak_evidence():
    problem = paper_problem(0)
    assert solve(problem.source, problem.target, 0.06).ok
    assert not solve(problem.source, problem.target, 0.06, strictness=5).ok


def test_wrong_matches_between_two_small_patches_are_chance():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        pairs = rng.uniform(-10, 10, (1000, 6))
        pairs[:100] = pairs[0] + rng.normal(0, 0.15, (100, 6))
        assert not solve(pairs[:, :3], pairs[:, 3:], 0.1).ok


def test_a_small_object_among_wide_clutter_is_still_found():
    problem = paper_problem(0, 100, 0.5)
    clutter = np.random.default_rng(0).uniform(-20, 20, (2, 900, 3))
    assert solve(
        np.vstack([problem.source, clutter[0]]), np.vstack([problem.target, clutter[1]]), 0.06
    ).ok


def test_confidence_follows_the_evidence():
    clear, noise = (paper_problem(0, 1000, ratio) for ratio in (0.9, 1.0))
    assert solve(clear.source, clear.target, 0.06).confidence > 0.95
    assert solve(noise.source, noise.target, 0.06).confidence < 0.5
    assert solve(clear.source[:2], clear.target[:2], 0.06).confidence is None
