import numpy as np
import pytest
from support import assert_pose, room_views

from benchmarks import datasets
from trivoc_ros import InputError, prepare, register
from trivoc_ros.geometry import apply, invert, pose_error, shift
from trivoc_ros.synthetic.matches import knot, random_pose

SOURCE, TARGET, TRUTH = room_views(0)


@pytest.fixture(scope="module")
def plain():
    return register(SOURCE, TARGET, voxel_size=0.05)


def test_finds_the_pose_and_reports_its_matches(plain):
    assert plain.status == "ok"
    assert_pose(plain.transform, TRUTH, 0.2, 0.01)
    misses = np.linalg.norm(
        apply(plain.transform, plain.matches[:, :3]) - plain.matches[:, 3:], axis=1
    )
    assert plain.inliers.tolist() == np.flatnonzero(misses <= 0.1).tolist()
    assert datasets.mahalanobis(plain.transform, plain.covariance, TRUTH) < datasets.CHI2_95


def test_refinement_improves_the_pose(plain):
    rough = register(SOURCE, TARGET, 0.05, refine=False)
    assert rough.ok
    assert pose_error(plain.transform, TRUTH)[0] < pose_error(rough.transform, TRUTH)[0] < 2


def test_the_open3d_front_end_is_selectable(open3d, plain):
    result = register(SOURCE, TARGET, 0.05, front_end="open3d")
    assert_pose(result.transform, TRUTH, 0.2, 0.01)
    assert 0 < len(result.inliers) != len(plain.inliers)


def test_a_prepared_cloud_gives_the_same_bits(plain):
    target = prepare(TARGET, 0.05)
    for source in (SOURCE, prepare(SOURCE, 0.05)):
        assert np.array_equal(register(source, target).transform, plain.transform)
    with pytest.raises(InputError, match="prepare it again"):
        register(SOURCE, target, 0.1)


def test_true_viewpoints_bring_more_inliers():
    source, target, truth = SOURCE + 50, TARGET - 70, shift([-70] * 3) @ TRUTH @ shift([-50] * 3)
    seen_from = {"source_viewpoint": invert(TRUTH)[:3, 3] + 50, "target_viewpoint": (-70,) * 3}
    blind, told = register(source, target, 0.05), register(source, target, 0.05, **seen_from)
    assert blind.ok
    assert told.ok
    assert len(told.inliers) > len(blind.inliers)
    assert np.abs(apply(told.transform, source) - apply(truth, source)).max() < 0.02


@pytest.mark.parametrize("unit", [1e-3, 1, 39.37, 1e3])
def test_the_voxel_size_is_chosen_in_any_unit(unit):
    result = register(SOURCE * unit, TARGET * unit)
    assert result.ok
    assert 0.05 < result.voxel_size / unit < 0.15
    assert_pose(result.transform, shift(TRUTH[:3, 3] * (unit - 1)) @ TRUTH, 0.3, 0.02 * unit)


@pytest.mark.parametrize("voxel_size", [0.05, None])
def test_junk_points_and_utm_coordinates(voxel_size):
    far = np.array([5e5, 5e6, 300])
    junk = np.vstack(
        [np.zeros((60_000, 3)), np.full((900, 3), np.nan), [[np.inf, 0, 1], [1e12] * 3]]
    )
    result = register(np.vstack([junk, SOURCE + far]), np.vstack([TARGET + far, junk]), voxel_size)
    assert result.ok
    assert_pose(shift(-far) @ result.transform @ shift(far), TRUTH, 0.3, 0.01)


def test_the_range_gate():
    ranges = np.linalg.norm(prepare(TARGET, 0.05, min_range=1.5, max_range=2).points, axis=1)
    assert 1.49 < ranges.min() < 1.55 < 1.95 < ranges.max() <= 2
    assert register(SOURCE, TARGET, 0.05, max_range=0.01).status == "too_few_points"
    with pytest.raises(InputError, match="above min_range"):
        register(SOURCE, TARGET, min_range=2, max_range=1)


@pytest.mark.parametrize("voxel_size", [0.05, None])
@pytest.mark.parametrize(
    "cloud", [np.empty((0, 3)), np.zeros((99, 3)), np.ones((99, 3)), np.eye(3)]
)
def test_next_to_no_points(cloud, voxel_size):
    for clouds in ((cloud, TARGET), (TARGET, cloud), (cloud, cloud)):
        result = register(*clouds, voxel_size)
        assert result.status == "too_few_points"
        assert np.array_equal(result.transform, np.eye(4))


def test_repeated_points_do_not_pass_for_density():
    sparse = SOURCE[::20]
    assert prepare(sparse.repeat(4, axis=0)).voxel_size == pytest.approx(
        prepare(sparse).voxel_size, rel=0.15
    )


def test_noise_in_either_cloud_coarsens_the_chosen_voxel():
    shape = knot()
    noisy = shape + np.random.default_rng(0).normal(0, 0.07, shape.shape)
    assert register(noisy, shape).voxel_size > 1.25 * register(shape, shape).voxel_size


def test_a_wrong_unit_is_named():
    assert "raise voxel_size" in register(SOURCE * 1000, TARGET, 0.05).reason


@pytest.mark.parametrize(
    ("cloud", "voxel_size"),
    [(knot(500), None), (np.random.default_rng(0).random((3000, 3)), 0.05), (knot(), 0.3)],
    ids=["sparse", "volume", "coarse"],
)
def test_a_moved_copy_of_any_cloud(cloud, voxel_size):
    truth = random_pose(np.random.default_rng(1))
    result = register(cloud, apply(truth, cloud), voxel_size)
    assert result.ok, result.reason
    assert_pose(result.transform, truth, 1, 0.03)


def test_real_lidar_pairs(data):
    for pair in datasets.lidar_pairs(data) + datasets.kitti_pairs(data):
        result = register(datasets.cloud(pair.source), datasets.cloud(pair.target), 0.5)
        assert result.ok, pair.group
        assert_pose(result.transform, pair.truth, 1, 0.2)


def test_real_bunny_scans_with_no_voxel_size(data):
    pairs = [
        p for p in datasets.listed_pairs(data / "stanford/pairs_bunny.csv") if p.overlap >= 0.3
    ]
    results = [register(datasets.cloud(p.source), datasets.cloud(p.target)) for p in pairs]
    errors = [pose_error(r.transform, p.truth)[0] for r, p in zip(results, pairs, strict=True)]
    assert np.mean(np.array(errors) < 2) >= 0.9


def test_a_sample_of_real_low_overlap_pairs(data):
    pairs = datasets.indoor_pairs(data, "3DLoMatch")[::8]
    results = [register(datasets.cloud(p.source), datasets.cloud(p.target), 0.05) for p in pairs]
    right = np.array(
        [datasets.INDOOR.accepts(r.transform, p.truth) for r, p in zip(results, pairs, strict=True)]
    )
    trusted = np.array([result.ok for result in results])
    assert right.mean() >= 0.66
    assert trusted[right].mean() >= 0.65
    assert (trusted & ~right).sum() <= 0.02 * trusted.sum()
