import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.datasets import CHI2_95, mahalanobis
from trivoc_ros import solve
from trivoc_ros.covariance import invert_covariance
from trivoc_ros.geometry import invert, rigid, shift
from trivoc_ros.synthetic.matches import knot, paper_problem, random_pose


@pytest.mark.parametrize(
    ("count", "ratio", "offset"), [(1000, 0.99, 0), (200, 0.5, 0), (100, 0.8, 30), (8, 0, 0)]
)
def test_the_95_percent_region_holds_the_truth(count, ratio, offset):
    shape, inside = knot(), []
    for seed in range(400):
        problem = paper_problem(seed, count, ratio, shape)
        result = solve(problem.source + offset, problem.target, noise_sigma=0.01)
        truth = problem.truth @ shift([-offset] * 3)
        if result.ok:
            inside.append(mahalanobis(result.transform, result.covariance, truth) < CHI2_95)
    assert len(inside) > 350
    assert 0.90 <= np.mean(inside) <= 0.99


def test_copies_of_a_match_do_not_shrink_it():
    problem = paper_problem(0, 30, 0)
    once = solve(problem.source, problem.target, 0.06)
    tenfold = solve(problem.source.repeat(10, axis=0), problem.target.repeat(10, axis=0), 0.06)
    assert tenfold.covariance.diagonal() == pytest.approx(once.covariance.diagonal(), rel=0.05)


def test_the_inverses_covariance_describes_the_same_error():
    rng = np.random.default_rng(0)
    pose, root, error = random_pose(rng), rng.normal(size=(6, 6)), rng.normal(0, 1e-6, 6)
    covariance = root @ root.T * 1e-12
    truth = rigid(
        Rotation.from_rotvec(error[3:]).as_matrix() @ pose[:3, :3], pose[:3, 3] + error[:3]
    )
    inverted = mahalanobis(invert(pose), invert_covariance(covariance, pose), invert(truth))
    assert inverted == pytest.approx(mahalanobis(pose, covariance, truth), rel=1e-3)
