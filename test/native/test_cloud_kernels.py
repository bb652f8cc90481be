import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import displacement, rigid, rotation_by
from trivoc_ros.native import kernels
from trivoc_ros.synthetic.matches import knot, random_pose

SIZES = [1, 2, 3, 5, 31, 32, 33, 63, 64, 65, 255, 256, 257, 1000]
ZERO = np.zeros(3)
SHAPE = (knot(4000) * 6).astype(np.float32)


def unit_vectors(rng, count):
    vectors = rng.normal(size=(count, 3))
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)


def test_voxel_grid_is_open3ds(open3d):
    points = knot(50_000)
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))
    expected = np.asarray(cloud.voxel_down_sample(0.05).points)
    corner = points.min(axis=0) - 0.025
    ours = (
        kernels.voxel_grid(points, rigid(np.eye(3) * 20, -20 * corner), ZERO, 0, np.inf) * 0.05
        + corner
    )
    assert len(ours) == len(expected) > 2**14  # past the first table, so it has grown
    assert cKDTree(expected).query(ours)[0].max() < 1e-5


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_voxel_grid_leaves_out_what_is_unusable_or_out_of_range(kind):
    points = [[0, 0, 0], [np.nan, 1, 1], [np.inf, 1, 1], [1e30, 0, 0], [1.5, 0, 0], [3.2, 0, 0]]
    points = np.array([*points, [3.4, 0, 0], [-3.5, 0, 0]], kind)
    assert kernels.voxel_grid(points, np.eye(4), ZERO, 0, np.inf)[:, 0] == pytest.approx(
        [1.5, 3.3, -3.5]
    )
    assert kernels.voxel_grid(points, np.eye(4), np.array([1, 0, 0]), 1, 4)[:, 0] == pytest.approx(
        [3.3]
    )


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize("size", [1e-6, 0.9, 3, 10, 1000])
def test_the_count_of_voxels_is_within_a_hundredth_on_a_lattice_too(kind, size):
    lattice = np.indices((100, 100, 20)).reshape(3, -1).T + 1
    points = np.vstack([lattice, lattice, [[0, 0, 0], [np.nan, 1, 1], [1e30, 1, 1]]]).astype(kind)
    corner = np.full(3, 0.37)
    expected = np.prod([len(set((part - 0.37) // size)) for part in lattice.T])
    (count,) = {kernels.count_voxels(points, corner, size, threads) for threads in (1, 2, 7)}
    assert count == pytest.approx(expected, rel=0.01)
    assert kernels.count_voxels(points[-3:], corner, size, 2) == 0
    assert kernels.count_voxels(points[:0], corner, size, 2) == 0


@pytest.mark.parametrize("count", SIZES)
def test_nearest_is_scipys(count):
    rng = np.random.default_rng(count)
    points, queries = (rng.uniform(-5, 5, (n, 3)).astype("f4") for n in (count, 300))
    distances, rows = cKDTree(points).query(queries, distance_upper_bound=3)
    found = kernels.Tree(points).nearest(queries, 3, 2)
    assert np.array_equal(found, np.where(np.isinf(distances), -1, rows))


@pytest.mark.parametrize("threads", [1, 2])
def test_the_tree_takes_points_that_no_sample_divides_evenly(threads):
    rng = np.random.default_rng(0)
    doubling = np.outer(2 ** np.linspace(-50, 50, 3000), [1, 0, 0])
    repeated = rng.integers(2, size=(3000, 3)) * (rng.random((3000, 1)) < 0.1)
    for points in (doubling.astype("f4"), repeated.astype("f4"), np.ones((3000, 3), "f4")):
        queries = points + rng.normal(size=points.shape).astype("f4")
        found = points[kernels.Tree(points, threads).nearest(queries, 10, threads)]
        distances = np.linalg.norm(found - queries, axis=1)
        assert distances == pytest.approx(cKDTree(points).query(queries)[0], rel=1e-4)


def test_normals_are_open3ds(open3d):
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(SHAPE.astype(float)))
    cloud.estimate_normals(open3d.geometry.KDTreeSearchParamRadius(2))
    planes = kernels.Tree(SHAPE).planes(2, np.ones(len(SHAPE), bool), 2)
    clear = (planes[:, 5] > 4) & (planes[:, 4] > 1.2 * planes[:, 3])
    assert clear.mean() > 0.95
    assert np.abs((planes[:, :3] * np.asarray(cloud.normals)).sum(axis=1))[clear].min() > 0.9999


def test_plane_variances_are_numpys():
    wanted = np.arange(len(SHAPE)) % 50 == 0
    planes = kernels.Tree(SHAPE).planes(2, wanted, 2)
    assert not planes[~wanted].any()
    for plane, rows in zip(
        planes[wanted], cKDTree(SHAPE).query_ball_point(SHAPE[wanted], 2), strict=True
    ):
        variances = np.linalg.eigvalsh(np.cov(SHAPE[rows].T, bias=True))
        assert plane[3:] == pytest.approx([*variances[:2], len(rows)], abs=2e-3)


@pytest.mark.parametrize("count", SIZES)
def test_descriptors_are_the_documented_histograms(count):
    rng = np.random.default_rng(count)
    points, normals = rng.uniform(-5, 5, (count, 3)).astype("f4"), unit_vectors(rng, count)
    found = kernels.Tree(points).describe(normals, 5, 2)
    others = np.flatnonzero(np.linalg.norm(points - points[0], axis=1) <= 5)[1:]
    along = points[others] - points[0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    a, b, c = along @ normals[0], (along * normals[others]).sum(1), normals[others] @ normals[0]
    twist = (np.cross(along, normals[0]) * normals[others]).sum(1)
    signed = [(a, 9, -1), (b, 9, -1), (c, 7, -1), (twist, 7, -1)]
    unsigned = [
        (abs(a), 7, 0),
        (b * np.sign(a * c), 9, -1),
        (abs(c), 7, 0),
        (twist * np.sign(c), 9, -1),
    ]
    for descriptor, parts in zip(found[:, 0], (signed, unsigned), strict=True):
        counts = np.concatenate([np.histogram(v, bins, (low, 1))[0] for v, bins, low in parts])
        assert descriptor == pytest.approx(250 * np.sqrt(counts / max(counts.sum(), 1)), abs=0.51)
    flipped = kernels.Tree(points).describe(normals * rng.choice([-1, 1], (count, 1)), 5, 1)
    assert np.mean(flipped[1] == found[1]) > 0.999


@pytest.mark.parametrize("count", SIZES)
def test_nearest_descriptors_are_exact(count):
    rng = np.random.default_rng(count)
    candidates, queries = (rng.integers(38, 46, (n, 32), np.uint8) for n in (count, count // 2 + 1))
    candidates[count // 2], queries[0] = 0, np.repeat([127, 0], [4, 28])
    expected = cdist(queries, candidates, "sqeuclidean").argmin(axis=1)
    assert np.array_equal(kernels.nearest_descriptors(queries, candidates, 2), expected)


def test_nearest_descriptors_of_a_real_shape_are_exact():
    """They lie along a few axes and repeat, which is what the search takes short cuts on."""
    tree = kernels.Tree(SHAPE)
    normals = tree.planes(2, np.ones(len(SHAPE), bool), 2)[:, :3]
    described = tree.describe(normals, 5, 2)[1]
    queries, candidates = described[::3], np.vstack([described[1::3], described[1::6]])
    expected = cdist(queries, candidates, "sqeuclidean").argmin(axis=1)
    assert np.array_equal(kernels.nearest_descriptors(queries, candidates, 2), expected)


@pytest.mark.parametrize("count", SIZES)
def test_contacts_and_their_sums_match_numpy(count):
    rng = np.random.default_rng(count)
    points, normals = rng.uniform(-5, 5, (400, 3)).astype("f4"), unit_vectors(rng, 400)
    probes, pose = (
        np.hstack([rng.uniform(-4, 4, (count, 3)), unit_vectors(rng, count)]),
        random_pose(rng, 1),
    )
    arms, own = probes[:, :3] @ pose[:3, :3].T, probes[:, 3:] @ pose[:3, :3].T
    distances, rows = cKDTree(points).query(arms + pose[:3, 3])
    cosines = (own * normals[rows]).sum(axis=1)
    mean = normals[rows] + own * np.sign(cosines)[:, None]
    mean /= np.linalg.norm(mean, axis=1, keepdims=True)
    heights = ((arms + pose[:3, 3] - points[rows]) * mean).sum(axis=1)
    tree, arguments = kernels.Tree(points), (normals, probes, packed(pose[None]), 9)
    expected = np.column_stack([distances, heights, cosines, mean])
    assert tree.contacts(*arguments, 2)[0] == pytest.approx(expected, abs=1e-4)
    vectors = np.column_stack([mean, np.cross(arms, mean), heights, np.ones(count)])
    weights = (abs(cosines) > 0.3) / (1 + (heights / 0.5) ** 2) ** 2
    sums = tree.plane_sums(*arguments, 0.5, 0.3, 2)[0].sum(axis=0)
    assert sums == pytest.approx((vectors.T * weights) @ vectors, abs=1e-2)


@pytest.mark.parametrize("count", [0, 1, 400])
def test_compact_groups_are_the_large_and_narrow_ones_of_the_touching_cells(count):
    points = np.random.default_rng(count).uniform(-16, 16, (count, 3)).astype("f4")
    cells = tuple(np.floor(points / 2 + 8).astype(int).T)
    filled = np.zeros((16, 16, 16), bool)
    filled[cells] = True
    labels = ndimage.label(filled, np.ones((3, 3, 3)))[0][cells]
    groups = [np.flatnonzero(labels == label) for label in set(labels)]
    expected = [g for g in groups if len(g) >= 3 and np.linalg.norm(np.ptp(points[g], 0)) < 12]
    found = kernels.compact_groups(points, np.arange(count), 2, 3, 12)
    assert sorted(map(tuple, found)) == sorted(map(tuple, expected))
    assert [len(g) for g in found] == sorted(map(len, expected), reverse=True)
    assert bool(found) == (count > 1)


def test_sparse_points_get_their_normals_from_twice_the_radius_and_all_face_the_viewpoint():
    tree, every, eye = kernels.Tree(SHAPE), np.ones(len(SHAPE), bool), np.array([3, 1, 2], "f4")
    normals, shapes, sparse = tree.normals(2, 20, 0.3, False, eye, SHAPE, 2)
    near, wide = (tree.planes(radius, every, 1) for radius in (2, 4))
    assert np.array_equal(sparse, (near[:, 5] < 20) | (near[:, 4] < 0.3))
    assert 0.1 < sparse.mean() < 0.9
    expected = np.where(sparse[:, None], wide, near)
    assert shapes == pytest.approx(expected[:, 3:].T, abs=1e-5)
    sides = np.sign(((eye - SHAPE) * expected[:, :3]).sum(axis=1, keepdims=True))
    assert normals == pytest.approx(expected[:, :3] * sides, abs=1e-3)


def test_an_unknown_normal_takes_the_other_sides():
    tree, up = kernels.Tree(np.array([[0, 0, 0], [9, 0, 0]], "f4")), [0, 0, 1]
    probes = np.array([[0, 0, 0.5, 0, 0, 0], [9, 0, 0.5, *up], [9, 0, 0.5, 0, 0, 0]])
    found = tree.contacts(np.array([up, [0, 0, 0]]), probes, np.eye(4, 3)[None], 2, 1)[0]
    assert found[:, 1:3] == pytest.approx(np.array([[0.5, 1], [0.5, 1], [0, 0]]))


@pytest.mark.parametrize("length", [1, 16, 17, 200])
def test_correlate_is_the_best_plain_sum_and_stays_inside_the_grid(length):
    rng = np.random.default_rng(length)
    grid, starts = rng.integers(0, 16, (40, 100), np.uint8), np.array([500, 1234, 3436])
    grid[:12] = 15
    patterns = rng.integers(-500, 501, (9, length))
    sums = grid.ravel()[starts[:, None, None, None] + np.arange(64)[:, None, None] + patterns]
    best, which = kernels.correlate(grid, starts, patterns, 2)
    assert np.array_equal(best, sums.sum(axis=3).max(axis=2))
    assert np.array_equal(which, sums.sum(axis=3).argmax(axis=2))
    for outside in (-501, 501):
        with pytest.raises(ValueError, match="leaves the grid"):
            kernels.correlate(grid, starts, [[outside]], 1)


def test_a_growing_grid_gives_the_cells_of_one_pass():
    points = np.random.default_rng(0).uniform(-5, 5, (3000, 3)).repeat(2, axis=0)
    points[7] = np.nan
    grid = kernels.VoxelGrid()
    cells = np.concatenate([grid.add(part) for part in np.array_split(points, 3)])
    assert cells[7] == -1
    assert np.array_equal(
        np.floor(np.delete(grid.centroids()[cells], 7, 0)), np.floor(np.delete(points, 7, 0))
    )
    whole = kernels.voxel_grid(points, np.eye(4), np.zeros(3), 0, np.inf)
    assert grid.centroids() == pytest.approx(whole, abs=1e-6)


@pytest.mark.parametrize("firmness", [0, 2])
def test_a_step_of_descent_solves_the_sums(firmness):
    rng = np.random.default_rng(0)
    points, normals = rng.uniform(-5, 5, (900, 3)), rng.normal(size=(900, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    tree, probes = kernels.Tree(points), np.hstack([points, normals])[:300]
    start, guess = (
        rigid(rotation_by([0.01, 0, 0.02]), (0.1, 0, 0)),
        rigid(rotation_by([0, 0.3, 0]), (0, 1, 0)),
    )
    information = np.diag(np.arange(1.0, 7))
    sums = tree.plane_sums(normals, probes, packed(start[None]), 2, 0.5, 0.8, 1)[0].sum(axis=0)
    damping = (1e-4 * sums[7, 7] + 1e-2) * np.diag([1, 1, 1, 25, 25, 25])
    pull = sums[:6, 6] + firmness * information @ displacement(start, guess)
    step = -np.linalg.solve(sums[:6, :6] + firmness * information + damping, pull)
    plan = [[2, 0.5, 1, 0, firmness]]
    [pose] = tree.descend(normals, probes, start[None], plan, information, guess, 5, 1e-4, 0.8, 2)
    assert displacement(pose, start) == pytest.approx(step, abs=1e-5)


@pytest.mark.parametrize("count", [1025, 16_001, 40_000])
def test_threads_change_neither_the_voxels_nor_the_tree(count):
    points = np.random.default_rng(count).uniform(-10, 10, (count, 3))
    grid = kernels.VoxelGrid()
    grid.add(points)
    alone, shared = (kernels.voxel_grid(points, np.eye(4), ZERO, 0, np.inf, n) for n in (1, 3))
    assert np.array_equal(alone, shared)
    assert alone == pytest.approx(grid.centroids(), abs=1e-5)
    every = np.ones(count, bool)
    assert np.array_equal(*(kernels.Tree(points, n).planes(2, every, 1) for n in (1, 3)))
