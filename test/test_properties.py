"""What must hold for any input, on seeded samples."""

import numpy as np
import pytest
from support import ROOT, assert_pose, room_views, run_python

from benchmarks.datasets import mahalanobis
from trivoc_ros import register, solve
from trivoc_ros.covariance import invert_covariance
from trivoc_ros.geometry import apply, invert
from trivoc_ros.synthetic.matches import paper_problem, random_pose


@pytest.mark.parametrize("seed", range(12))
def test_solve_follows_a_motion_of_either_side_and_a_swap(seed):
    rng = np.random.default_rng(seed)
    problem = paper_problem(seed, int(rng.integers(60, 600)), rng.uniform(0, 0.8))
    first, second = random_pose(rng, 1000), random_pose(rng, 1000)
    plain = solve(problem.source, problem.target, 0.06)
    moved = solve(apply(first, problem.source), apply(second, problem.target), 0.06)
    swapped = solve(problem.target, problem.source, 0.06)
    for result, pose in (
        (moved, invert(second) @ moved.transform @ first),
        (swapped, invert(swapped.transform)),
    ):
        assert result.ok
        assert np.array_equal(result.inliers, plain.inliers)
        assert_pose(pose, plain.transform, 1e-3, 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_register_follows_a_motion_of_either_side(seed):
    rng = np.random.default_rng(seed)
    source, target, truth = room_views(seed)
    first, second = random_pose(rng, 30), random_pose(rng, 30)
    result = register(apply(first, source), apply(second, target), 0.05)
    assert result.ok
    assert_pose(invert(second) @ result.transform @ first, truth, 0.2, 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_swapping_clouds_inverts_the_pose_and_its_covariance(seed):
    source, target, truth = room_views(seed)
    forth, back = register(source, target, 0.05), register(target, source, 0.05)
    assert invert(back.transform) == pytest.approx(forth.transform, abs=1e-12)
    assert np.array_equal(back.matches, np.roll(forth.matches, 3, axis=1))
    inverted = invert_covariance(back.covariance, back.transform)
    expected = mahalanobis(forth.transform, forth.covariance, truth)
    assert mahalanobis(forth.transform, inverted, truth) == pytest.approx(expected, rel=1e-3)


DIGEST = """
import hashlib, sys
sys.path.append({folder!r})
from support import room_views, town_scan
from trivoc_ros import Odometry, register, solve
from trivoc_ros.native import kernels
from trivoc_ros.synthetic.matches import paper_problem

problem, odometry = paper_problem(0, 1500), Odometry(0.5, threads={threads})
level = dict(source_up=problem.truth[2, :3], target_up=(0, 0, 1))
results = [
    solve(problem.source, problem.target, 0.06, threads={threads}, **level),
    register(*room_views(0)[:2], threads={threads}),
    *(odometry.add(town_scan(index)) for index in (0, 1, 9)),
]
assert all(result.ok for result in results)
parts = [array.tobytes() for r in results for array in (r.transform, r.covariance, r.inliers)]
print(kernels.instruction_set(), hashlib.sha256(b"".join(parts)).hexdigest())
"""


def test_threads_and_instruction_sets_change_no_bit():
    runs = [
        run_python(
            DIGEST.format(folder=str(ROOT / "test"), threads=threads), TRIVOC_ISA=isa
        ).split()
        for isa, threads in (("portable", 2), ("avx2", 1), ("", 5))
    ]
    assert runs[0][0] == "portable"
    assert len({digest for _, digest in runs}) == 1


CAPPED = """
import resource
import numpy as np
from trivoc_ros import InputError, Localizer, Odometry, register, solve
from trivoc_ros.modes.settings import Settings

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
huge, few = np.broadcast_to(np.float32(1), (10**8 + 1, 3)), np.eye(3)
for call in (
    lambda: solve(huge, huge, 1),
    lambda: register(few, huge),
    lambda: Odometry(1).add(huge),
    lambda: Localizer(huge, 1),
    lambda: solve(few, few, 1, max_matches=100_001),
    lambda: Settings(queue_size=10_001),
):
    try:
        call()
    except InputError as error:
        print(error)
"""


def test_input_past_a_limit_is_refused_under_a_memory_cap():
    errors = run_python(CAPPED).splitlines()
    assert len(errors) == 6
    assert all("the limit is 100000000" in error for error in errors[:4])
    assert "to 100000" in errors[4]
    assert "to 10000" in errors[5]
