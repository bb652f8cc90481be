import numpy as np
import pytest

from trivoc_ros.covariance import lever_jacobian
from trivoc_ros.geometry import poses_of_twist
from trivoc_ros.native import kernels
from trivoc_ros.synthetic.matches import random_pose

TABLE = np.random.default_rng(0).uniform(-9, 9, (101, 6))
LAYOUTS = {
    "columns of a wider table": TABLE[:, 2:5],
    "float32, backwards": TABLE.astype("f4")[::-2, :3],
    "transposed": np.asfortranarray(TABLE[:, :3]),
    "whole numbers": TABLE[:, :3].astype("i2"),
    "big-endian": TABLE[:, :3].astype(">f8"),
    "one row, repeated": np.broadcast_to(TABLE[0, :3], (5, 3)),
    "empty": TABLE[:0, :3],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_of_three_are_read_in_any_layout(layout):
    points, pose = LAYOUTS[layout], random_pose(np.random.default_rng(1))
    assert kernels.moved(pose, points) == pytest.approx(points @ pose[:3, :3].T + pose[:3, 3])
    assert kernels.squared_norms(points) == pytest.approx((points**2).sum(axis=1))
    x, y, z = ((points - pose[:3, 3]) @ pose[:3, :3]).T
    expected = [np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), np.sqrt(x**2 + y**2 + z**2)]
    found = kernels.polar(points, pose[:3, 3], pose[:3, :3])
    assert found == pytest.approx(np.array(expected), abs=2e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_point_is_moved_by_the_pose_at_its_share_of_a_path(layout):
    points, rng = LAYOUTS[layout], np.random.default_rng(2)
    path, shares = np.array([random_pose(rng) for _ in range(5)]), np.linspace(0, 1, len(points))
    weights = np.maximum(1 - np.abs(4 * shares[:, None] - np.arange(5)), 0)
    poses = np.einsum("nk,kij->nij", weights, path)
    expected = np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]
    assert kernels.moved_along(path, points, shares) == pytest.approx(expected, abs=1e-4)


def test_a_steady_turn_and_push_integrate_to_their_closed_form():
    times, rate, force = (
        np.linspace(-0.3, 0.5, 801),
        np.array([1.0, -2, 0.5]),
        np.array([3.0, 1, 9]),
    )
    found = kernels.integrals(times, np.tile([*rate, *force], (len(times), 1)), 300)
    arcs = poses_of_twist(np.append(force, rate), times)
    assert found[:, :9].reshape(-1, 3, 3) == pytest.approx(arcs[:, :3, :3], abs=1e-9)
    assert found[:, 9:18].reshape(-1, 3, 3) @ force == pytest.approx(arcs[:, :3, 3], abs=1e-5)
    assert found[:, 18:21] == pytest.approx(arcs[:, :3, 3], abs=1e-5)
    assert np.gradient(found[:, 21:], times, axis=0)[1:-1] == pytest.approx(
        found[1:-1, 18:21], abs=1e-4
    )
    with pytest.raises(ValueError, match="a sample a time"):
        kernels.integrals(times, np.zeros((len(times), 6)), len(times))


def test_other_widths_are_refused():
    with pytest.raises(ValueError, match="rows of 3"):
        kernels.moved(np.eye(4), TABLE)
    with pytest.raises(ValueError, match="small square"):
        kernels.eigen(np.eye(9))


@pytest.mark.parametrize("size", [1, 3, 4, 6, 8])
def test_eigen_is_numpys_at_any_rank_and_scale(size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(40, size, size)) * (rng.random((40, 1, size)) < 0.7)
    matrices = roots @ roots.transpose(0, 2, 1) - np.eye(size) * rng.integers(2, size=(40, 1, 1))
    for scale in (1e-30, 1, 1e30):
        values, vectors = kernels.eigen(matrices * scale)
        assert values / scale == pytest.approx(np.linalg.eigvalsh(matrices), abs=1e-12)
        assert matrices @ vectors == pytest.approx(vectors * values[:, None] / scale, abs=1e-12)
        assert np.abs(vectors @ vectors.transpose(0, 2, 1) - np.eye(size)).max() < 1e-12
    assert np.array_equal(kernels.eigen(matrices[0])[1], kernels.eigen(matrices)[1][0])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_tables_are_joined_in_any_layout(layout):
    left = LAYOUTS[layout]
    right, rows = left[::-1].astype("f4"), np.arange(len(left))[::-3]
    assert np.array_equal(kernels.joined(left, right), np.hstack([left, right]))
    assert np.array_equal(kernels.joined(right, left, rows), np.hstack([right, left])[rows])
    with pytest.raises(ValueError, match="out of range"):
        kernels.joined(left, right, np.array([len(left)]))


@pytest.mark.parametrize("size", [1, 3, 6, 8])
def test_solve_is_numpys_and_refuses_a_singular_matrix(size):
    rng = np.random.default_rng(size)
    matrix, sides = rng.normal(size=(size, size)), rng.normal(size=(size, 21))
    matrix[0, 0] *= size == 1  # so that it needs a pivot
    for given in (sides, sides[:, 0]):
        assert kernels.solve(matrix, given) == pytest.approx(np.linalg.solve(matrix, given))
    with pytest.raises(ValueError, match="singular"):
        kernels.solve(0 * matrix, sides)


def test_a_covariance_is_moved_by_the_levers_jacobian():
    covariance, jacobian = TABLE.T @ TABLE, lever_jacobian(TABLE[0, :3])
    moved = kernels.move_covariance(covariance, TABLE[0, :3])
    assert moved == pytest.approx(jacobian @ covariance @ jacobian.T)
    assert np.array_equal(moved, moved.T)


@pytest.mark.parametrize(("count", "most"), [(2, 1), (101, 100), (10**8, 20_000)])
def test_spread_rows_step_by_the_golden_ratio_within_even_parts(count, most):
    slots, steps = np.arange(most + 1) * count // most, np.arange(most) * 0.6180339887498949 % 1
    expected = slots[:-1] + (steps * np.diff(slots)).astype(int)
    assert np.array_equal(kernels.spread_rows(count, most), expected)
