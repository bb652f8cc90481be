import numpy as np
import pytest
from support import assert_pose

from benchmarks.datasets import CHI2_95, mahalanobis
from trivoc_ros import solve
from trivoc_ros.geometry import apply, shift
from trivoc_ros.synthetic.matches import paper_problem


def scaled(source, target, **options):
    return solve(source, target, 0.06, estimate_scale=True, **options)


@pytest.mark.parametrize("scale", [0.01, 0.3, 1, 7, 100])
@pytest.mark.parametrize("outliers", [0, 0.95])
def test_the_scale_and_a_rigid_pose_are_found(scale, outliers):
    problem = paper_problem(1, 1000, outliers)
    source = problem.source / scale
    result = scaled(source, problem.target)
    assert result.ok
    assert result.scale == result.to_dict()["scale"] == pytest.approx(scale, rel=0.015)
    assert np.linalg.det(result.transform) == pytest.approx(1)
    assert_pose(result.transform, problem.truth, 2, 0.02)
    assert set(problem.inliers) <= set(result.inliers)
    assert np.array_equal(result.matches[:, :3], source)
    assert np.abs(apply(result.similarity, source) - problem.target)[result.inliers].max() < 0.06


def test_without_the_option_the_scale_is_one():
    problem = paper_problem(0)
    result = solve(problem.source, problem.target, 0.06)
    assert result.scale == 1
    assert np.array_equal(result.similarity, result.transform)


def test_exact_matches_far_from_the_origin_and_a_tiny_threshold():
    problem = paper_problem(2, 500, 0.8, sigma=0)
    far = np.array([5e5, 5e6, 90])
    result = solve(problem.source / 3 + far, problem.target - far, 1e-4, estimate_scale=True)
    assert result.ok
    assert result.scale == pytest.approx(3, rel=1e-6)


def test_noise_a_collapse_and_too_little_are_refused():
    problem = paper_problem(0, 300, 1.0)
    source, target = problem.source, problem.target
    crowded = np.vstack([target[:150], target[0] + 0.05 * source[150:]])
    line = np.linspace(1, 2, 300)[:, None] * (1, 2, 3)
    for pair in (
        (source, target),
        (source, crowded),
        (line, 2 * line),
        (source, np.ones_like(source)),
        (np.ones_like(source), target),
        (source[:3], 2 * source[:3]),
        (source, 1000 * source),
    ):
        assert not scaled(*pair, max_anchors=500).ok


def test_two_scales_are_ambiguous_until_a_gate_chooses():
    one, two = paper_problem(0, 300, 0.7), paper_problem(1, 300, 0.7)
    pair = np.vstack([one.source, two.source / 2]), np.vstack([one.target, two.target])
    result = scaled(*pair)
    assert result.status == "ambiguous"
    assert sorted([result.scale, result.alternatives[0].scale]) == pytest.approx([1, 2], rel=0.02)
    gated = scaled(*pair, initial_guess=two.truth, max_rotation_degrees=10)
    assert gated.ok
    assert gated.scale == pytest.approx(2, rel=0.02)


def test_the_covariance_holds_the_error_of_the_scale():
    inside = 0
    for seed in range(20):
        problem = paper_problem(seed, 100, 0.5)
        result = scaled((problem.source + np.eye(3)[0]) / 4, problem.target)
        truth = problem.truth @ shift((-1, 0, 0))
        inside += mahalanobis(result.transform, result.covariance, truth) < CHI2_95
    assert inside >= 17
