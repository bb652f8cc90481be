"""The solver's whole steps, against the same sums in NumPy."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from trivoc_ros.geometry import apply, displaced, middle
from trivoc_ros.native import kernels
from trivoc_ros.solver import fast, fit
from trivoc_ros.synthetic.matches import paper_problem

THRESHOLD = 0.06


def problem(seed, count=300, outliers=0.7):
    """Matches of which some repeat, and a pose near the true one."""
    made = paper_problem(seed, count, outliers)
    pairs = np.hstack([made.source, made.target]).astype(np.float64)
    return np.vstack([pairs, pairs[: count // 5]]), displaced(made.truth, np.full(6, 0.004))


def misses(pose, pairs):
    return np.linalg.norm(apply(pose, pairs[:, :3]) - pairs[:, 3:], axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_the_robust_fit_is_reweighted_least_squares(seed):
    pairs, start = problem(seed)
    near, expected, previous = pairs[misses(start, pairs) < 4.75 * THRESHOLD], start, math.inf
    for _ in range(fit.MOST_REFITS):
        distances = misses(expected, near)
        mean = distances[distances <= THRESHOLD].mean()
        if abs(mean - previous) < fit.SETTLED * mean:
            break
        weights = np.maximum(1 - (distances / (fit.TUKEY_REACH * mean)) ** 2, 0) ** 2
        expected, previous = fit.fit_svd(near, weights), mean
    assert fit.fit_robust(start, pairs, THRESHOLD) == pytest.approx(expected, abs=1e-12)
    assert not np.allclose(expected, start)


def test_a_pose_with_no_inliers_is_left_as_it_is():
    pairs, start = problem(0)
    start[0, 3] += 100
    assert np.array_equal(fit.fit_robust(start, pairs, THRESHOLD), start)
    assert len(fit.Inliers.of(start, pairs, THRESHOLD).rows) == 0
    assert fast.MatchGraph(pairs, THRESHOLD, 1).standing(start[None]).exponent == -math.inf


def test_the_inliers_moments_leave_out_copies():
    pairs, pose = problem(1)
    found, distances = fit.Inliers.of(pose, pairs, THRESHOLD), misses(pose, pairs)
    assert np.array_equal(found.rows, np.flatnonzero(distances <= THRESHOLD))
    assert found.rmse**2 == pytest.approx(np.mean(distances[found.rows] ** 2))
    once = np.unique(pairs[found.rows], axis=0)
    arms = (once[:, :3] - once[:, :3].mean(axis=0)) @ pose[:3, :3].T
    assert found.distinct == len(once) < len(found.rows)
    assert found.distinct_squares == pytest.approx((misses(pose, once) ** 2).sum())
    assert found.centre == pytest.approx(once[:, :3].mean(axis=0))
    assert found.scatter == pytest.approx(arms.T @ arms)


def chance_exponent(graph, twins, hit_rate, radii, shares):
    radii = np.maximum(radii[2:], fast.LEAST_RESIDUAL)
    extra = np.maximum(np.cumsum(shares)[2:] - 3, 0)
    expected = max((1 / twins).sum() - 3, 1) * hit_rate * radii**2
    surprise = np.maximum(extra, expected)
    tails = surprise * (1 + np.log(expected / surprise)) - expected
    tails -= np.log(1 + 2 * math.pi * extra) / 2
    triples = 3 * np.log(np.minimum(4 / graph.extent * radii, 1))
    return -((triples + tails).min() + math.log(math.comb(len(twins), 3))) / math.log(10)


@pytest.mark.parametrize(("count", "outliers"), [(40, 0.5), (300, 0.9), (700, 0.2)])
def test_a_poses_standing_matches_numpy(count, outliers):
    pairs, pose = problem(count, count, outliers)
    graph, poses = fast.MatchGraph(pairs, THRESHOLD, 2), np.array([pose, pose + 0.02])
    found, radii = graph.standing(poses), misses(pose, pairs) / THRESHOLD
    rows = np.argsort(radii, kind="stable")[: np.count_nonzero(radii <= 1)]
    assert np.array_equal(found.rows, rows)
    assert found.residual == pytest.approx(radii[rows].mean())
    assert found.near == np.count_nonzero(radii <= fast.NEAR_MISS)

    twins = np.maximum(*(cdist(end, end) for end in np.hsplit(pairs, 2))) <= THRESHOLD
    twins = twins.sum(axis=1)
    assert (found.twins, found.places) == pytest.approx((twins[rows].mean(), sum(1 / twins[rows])))
    hits = cdist(apply(pose, pairs[:, :3]), pairs[:, 3:]) < THRESHOLD
    np.fill_diagonal(hits, False)
    hits = hits[:: len(pairs) ** 2 // fast.CHANCE_PAIRS + 1]
    assert found.hit_rate == pytest.approx(hits.sum() / (hits.size - len(hits)))
    exponent = chance_exponent(graph, twins, found.hit_rate, radii[rows], 1 / twins[rows])
    assert found.exponent == pytest.approx(exponent)

    own, rival = graph.agreement(poses)
    assert found.supports == pytest.approx([own.sum(), rival[own == 0].sum()], abs=1e-3)
    sources = pairs[rows, :3]
    spread = np.linalg.eigvalsh(np.cov(sources.T / THRESHOLD, bias=True))
    assert found.variances == pytest.approx(spread)
    assert np.array_equal(found.centre, middle(pairs[rows]))
    sizes = np.sort(np.linalg.norm(sources - found.centre[:3], axis=1))
    assert found.radius == pytest.approx(sizes[len(rows) * 2 // 3])


def test_a_line_is_found_past_as_many_strays_as_are_allowed():
    axis = np.array([2, -1, 2]) / 3
    points = np.linspace(-30, 30, 41)[:, None] * axis + 7
    points[[3, 20]] += [[0, 9, 4], [-3, 0, 3]]
    assert abs(kernels.line_through(points, 1.0, 2) @ axis) == pytest.approx(1)
    assert kernels.line_through(points, 1.0, 1) is None
    assert kernels.line_through(points[:0], 1.0, 2) is None
