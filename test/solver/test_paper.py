import math

import numpy as np
import pytest
from support import assert_pose

from trivoc_ros import solve
from trivoc_ros.geometry import apply
from trivoc_ros.solver import paper
from trivoc_ros.solver.fit import fit_svd, fit_triad
from trivoc_ros.synthetic.matches import paper_problem, random_pose


def test_stopping_rule_is_equation_6_with_its_edges_defined():
    assert paper.max_iterations(10, 1000) == pytest.approx(458.2, abs=0.1)
    assert paper.max_iterations(0, 10) == paper.max_iterations(-2, 10) == math.inf
    assert paper.max_iterations(10, 10) == paper.max_iterations(11, 10) == 1


def test_ties_in_the_votes_go_to_the_lower_row():
    matrix = np.array([[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]], bool)
    assert paper.sort_correspondences(matrix).tolist() == [2, 0, 1, 3]


def test_every_triple_is_mutually_consistent():
    problem = paper_problem(1, 60, 0.8)
    matrix = paper.build_consistency_matrix(problem.source, problem.target, 0.12)
    search = paper.PaperSearch(np.hstack([problem.source, problem.target]), 0.06)
    triples = [triple for triple, _, _ in search.triples(max_anchors=60)]
    assert len(triples) > 10
    assert all(matrix[a, b] and matrix[a, c] and matrix[b, c] for a, b, c in triples)


@pytest.mark.parametrize("seed", range(4))
def test_fast_and_paper_find_the_same_inliers(seed):
    problem = paper_problem(seed, 100, 0.85)
    slow, fast = (
        solve(problem.source, problem.target, noise_sigma=0.01, method=method)
        for method in ("paper", "fast")
    )
    assert slow.ok
    assert set(problem.inliers) <= set(slow.inliers) & set(fast.inliers)
    assert_pose(slow.transform, fast.transform, 3, 0.03)


def test_triad_is_exact_and_refuses_a_line_or_a_repeat():
    rng = np.random.default_rng(0)
    points, truth = rng.normal(size=(3, 3)), random_pose(rng)
    assert fit_triad(points, apply(truth, points)) == pytest.approx(truth)
    assert fit_triad(np.outer([0, 1, 3], points[0]), points) is None
    assert fit_triad(points, points[[0, 0, 1]]) is None


@pytest.mark.parametrize("seed", range(10))
def test_svd_fit_of_coplanar_points_is_no_reflection(seed):
    rng = np.random.default_rng(seed)
    points, truth = rng.normal(size=(8, 3)) * [1, 1, 0], random_pose(rng)
    assert fit_svd(np.hstack([points, apply(truth, points)])) == pytest.approx(truth)
