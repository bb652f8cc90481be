import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_pose

from benchmarks import datasets
from trivoc_ros import InputError, Status, solve
from trivoc_ros.geometry import apply, shift
from trivoc_ros.synthetic.matches import knot, paper_problem

GOOD = paper_problem(0, 300, 0.8)


def tally(shape, count, ratio):
    problems = [paper_problem(seed, count, ratio, shape) for seed in range(50)]
    results = [solve(p.source, p.target, noise_sigma=0.01) for p in problems]
    right = [
        datasets.PAPER.accepts(r.transform, p.truth) for r, p in zip(results, problems, strict=True)
    ]
    assert all(good for good, result in zip(right, results, strict=True) if result.ok)
    return sum(right), sum(result.ok for result in results)


def test_finds_ten_inliers_among_a_thousand():
    right, trusted = tally(knot(), 1000, 0.99)
    assert right >= 49
    assert trusted >= 45


@pytest.mark.parametrize("name", ["bunny", "armadillo"])
def test_the_papers_case(data, name):
    shape = datasets.stanford_shapes(data)[name]
    right, trusted = tally(shape, 1000, 0.99)
    assert right >= 49
    assert trusted >= 45
    assert tally(shape, 5000, 0.997)[0] >= 45


def test_real_matches(data):
    trusted = 0
    for case in datasets.match_sets(data):
        result = solve(case.source, case.target, case.threshold)
        assert case.tolerance.accepts(result.transform, case.truth), case.name
        trusted += result.ok
    assert trusted >= 7


@pytest.mark.parametrize("ratio", [0, 0.2, 0.5, 0.9])
def test_inliers_are_the_rows_within_the_threshold(ratio):
    problem = paper_problem(3, 500, ratio)
    result = solve(problem.source, problem.target, inlier_threshold=0.06)
    misses = np.linalg.norm(apply(result.transform, problem.source) - problem.target, axis=1)
    assert result.status == "ok"
    assert result.inliers.tolist() == np.flatnonzero(misses <= 0.06).tolist()
    assert set(problem.inliers) <= set(result.inliers)
    assert result.rmse == pytest.approx(np.sqrt(np.mean(misses[result.inliers] ** 2)))
    rotation = result.transform[:3, :3]
    assert rotation @ rotation.T == pytest.approx(np.eye(3), abs=1e-12)


@pytest.mark.parametrize("threshold", [0.01, 1e-9])
@pytest.mark.parametrize("count", [4, 50])
def test_exact_matches_give_the_exact_pose(count, threshold):
    problem = paper_problem(1, count, 0, sigma=0)
    result = solve(problem.source, problem.target, threshold)
    assert result.ok
    assert result.transform == pytest.approx(problem.truth, abs=1e-10)


def fingerprint(threads):
    problem = paper_problem(5, 2000, 0.99)
    result = solve(problem.source, problem.target, 0.06, threads=threads)
    return result.transform.tobytes(), result.covariance.tobytes(), result.inliers.tobytes()


def test_threads_and_concurrent_callers_change_no_bit():
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(fingerprint, [1, 2, 3, 7] * 2))) == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_works_in_a_forked_child():
    expected = fingerprint(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fingerprint, [2]).get(30) == expected


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_time_limit_returns_the_best_so_far(method):
    result = solve(GOOD.source, GOOD.target, 0.06, time_limit=1e-6, method=method)
    assert result.timed_out
    assert "time_limit" in result.reason
    assert len(result.inliers) >= 3
    assert not solve(GOOD.source, GOOD.target, 0.06, time_limit=60).timed_out


def test_thinning_is_reported_and_inliers_are_counted_over_all():
    problem = paper_problem(2, 6000, 0.9)
    result = solve(problem.source, problem.target, 0.06, max_matches=1000)
    assert result.ok
    assert result.thinned
    assert "thinned" in result.reason
    assert set(problem.inliers) <= set(result.inliers)


def test_unusable_rows_are_dropped_and_the_numbering_kept():
    source, target = GOOD.source.copy(), GOOD.target.copy()
    spoiled = GOOD.inliers[:6]
    source[spoiled[0]], target[spoiled[1], 2], source[spoiled[2]] = np.nan, np.inf, 1e200
    source[spoiled[3:]] = target[spoiled[3:]] = 0
    result = solve(source, target, 0.06)
    assert set(result.inliers) & set(GOOD.inliers) == set(GOOD.inliers[6:])


def test_a_lone_origin_is_a_point():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    assert solve(corners, corners + 2, 0.01).inliers.tolist() == [0, 1, 2, 3]


def test_utm_coordinates_and_a_wild_point():
    far = np.array([5e5, 5e6, 100])
    source = GOOD.source + far
    source[0] = 1e13
    result = solve(source, GOOD.target + far, 0.06)
    assert result.ok
    assert_pose(shift(-far) @ result.transform @ shift(far), GOOD.truth, 1.5, 0.01)
    assert "float64" in solve(source.astype(np.float32), GOOD.target, 0.06).reason


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((GOOD.source.T, GOOD.target.T, 0.1), {}, "transpose"),
        ((np.ones((5, 4)), np.ones((5, 4)), 0.1), {}, r"\[:, :3\]"),
        ((GOOD.source, GOOD.target[1:], 0.1), {}, "300 points and target has 299"),
        (([["a", "b", "c"]], [[1, 2, 3]], 0.1), {}, "numbers"),
        ((GOOD.source, GOOD.target), {}, "exactly one"),
        ((GOOD.source, GOOD.target, 0.1), {"noise_sigma": 0.1}, "exactly one"),
        *(
            ((GOOD.source, GOOD.target, bad), {}, "inlier_threshold must")
            for bad in (0, -1, np.nan, np.inf, "1", True)
        ),
        ((GOOD.source, GOOD.target, 0.1), {"method": "slow"}, "one of fast, paper"),
        ((GOOD.source, GOOD.target, 0.1), {"thread": 1}, "nearest is 'threads'"),
    ],
)
def test_malformed_input_names_the_cause(arguments, options, message):
    with pytest.raises(InputError, match=message):
        solve(*arguments, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_glance_gives_every_inlier_and_misses_no_equal_rival(seed):
    problem = paper_problem(seed, 3000, 0.95)
    result = solve(problem.source, problem.target, 0.06)
    misses = np.linalg.norm(apply(problem.truth, problem.source) - problem.target, axis=1)
    assert result.ok
    assert not result.thinned
    assert set(np.flatnonzero(misses < 0.05)) <= set(result.inliers)
    twin = np.random.default_rng(seed).permutation(np.flatnonzero(misses > 0.1))[:150]
    target = problem.target.copy()
    target[twin] = problem.source[twin] + np.random.default_rng(0).normal(0.4, 0.01, (150, 3))
    assert solve(problem.source, target, 0.06).status is Status.AMBIGUOUS
