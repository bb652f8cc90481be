import numpy as np
import pytest
from support import assert_pose, room_views

from trivoc_ros import InputError, register, solve
from trivoc_ros.geometry import apply, rigid, rotation_by, shift
from trivoc_ros.native import kernels
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.matches import knot, paper_problem
from trivoc_ros.synthetic.scenes import surface_points, upright_pose

ONE, TWO = paper_problem(1, 300, 0.9), paper_problem(2, 300, 0.9)
BOTH = np.vstack([ONE.source, TWO.source]), np.vstack([ONE.target, TWO.target]), 0.06
NUDGE = rigid(rotation_by([0.05, 0, 0.05]), (0.05, 0.05, 0))


@pytest.mark.parametrize("truth", [ONE.truth, TWO.truth])
@pytest.mark.parametrize("gate", ["max_translation", "max_rotation_degrees", "up"])
def test_each_gate_settles_an_ambiguity(truth, gate):
    options = {gate: 0.3 if gate == "max_translation" else 10, "initial_guess": truth @ NUDGE}
    if gate == "up":
        options = {"source_up": (0, 0, 2), "target_up": (truth @ NUDGE)[:3, 2]}
    result = solve(*BOTH, **options)
    assert result.ok
    assert_pose(result.transform, truth, 3, 0.03)


def test_a_guess_alone_competes_but_does_not_decide():
    assert solve(*BOTH, initial_guess=ONE.truth).status == "ambiguous"
    assert_pose(
        solve(ONE.source, ONE.target, 0.06, initial_guess=TWO.truth).transform, ONE.truth, 3, 0.03
    )
    hard = paper_problem(0, 5000, 0.996)
    problem = (hard.source, hard.target, 0.06)
    assert not solve(*problem, max_anchors=1).ok
    assert solve(*problem, max_anchors=1, initial_guess=hard.truth @ shift([0.02, 0, 0])).ok


def test_a_gate_that_shuts_out_the_truth_gives_no_pose():
    result = solve(ONE.source, ONE.target, 0.06, initial_guess=TWO.truth, max_translation=0.1)
    assert not result.ok
    assert "gates" in result.reason
    source, target, truth = room_views(0)
    guess = truth @ shift([1, 0, 0])
    assert not register(source, target, 0.05, initial_guess=guess, max_translation=0.5).ok
    assert not register(source, target, 0.05, initial_guess=shift([99, 0, 0]), max_translation=1).ok
    assert register(source, target, 0.05, initial_guess=guess, max_translation=1.5).ok


def test_tight_gates_do_not_make_noise_look_like_a_pose():
    shape = knot()
    for seed in range(100):
        noise = paper_problem(seed, 1000, 1.0, shape)
        gates = {"initial_guess": noise.truth, "max_translation": 0.1, "max_rotation_degrees": 10}
        assert not solve(noise.source, noise.target, 0.06, **gates).ok


@pytest.mark.parametrize("share", [1.0, 0.9])  # either cloud may be the smaller
@pytest.mark.parametrize("yaw", [0.4, 0.4 + np.pi])
def test_a_gate_picks_one_pose_of_a_symmetric_object(yaw, share):
    rng = np.random.default_rng(0)
    source, target = (
        surface_points(np.array([[0, 0, 0, 0.9, 0.6, 0.4, 0]]), 0.025, rng) for _ in "st"
    )
    target = apply(upright_pose(1, 2, 3, 0.4), target[rng.random(len(target)) < share**8])
    truth = upright_pose(1, 2, 3, yaw)
    result = register(source, target, 0.05, initial_guess=truth @ NUDGE, max_rotation_degrees=30)
    assert result.ok
    assert_pose(result.transform, truth, 0.5, 0.01)


def test_pruning_matches_numpy():
    rng = np.random.default_rng(0)
    pairs, allowed, rises = (
        rng.uniform(-3, 3, (130, 6)),
        rng.random(130) < 0.8,
        rng.normal(size=130),
    )
    graph = kernels.Graph(pairs, np.zeros(6), 1.0, 0.5, 1.0, 2)

    def matrix():
        return np.unpackbits(graph.bits().view(np.uint8), axis=1, bitorder="little")[:, :130] > 0

    lengths = np.linalg.norm(pairs[:, None, :3] - pairs[:, :3], axis=2)
    level = np.abs(rises[:, None] - rises) <= 0.5 + 0.1 * lengths
    expected = matrix() & np.outer(allowed, allowed) & level
    graph.prune(allowed, rises, 0.5, 0.1, 2)
    assert np.array_equal(matrix(), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_translation": 1}, "measured from initial_guess"),
        ({"initial_guess": np.eye(3)}, "4x4"),
        ({"initial_guess": np.diag([2, 2, 2, 1])}, "not rigid"),
        ({"initial_guess": np.diag([1, 1, -1, 1])}, "not rigid"),
        ({"source_up": (0, 0, 0)}, "not zero"),
        ({"source_up": (0, 1)}, "three numbers"),
    ],
)
def test_a_bad_prior_is_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(*BOTH, **options)


def test_tight_gates_settle_a_warehouse_of_like_racks():
    racks = np.array(
        [[x, y, 1.5, 2.5, 0.6, 1.5, 0] for x in range(-32, 33, 8) for y in range(-16, 17, 4)]
    )
    rng, truth = np.random.default_rng(0), shift([6, 0, 0])
    scans = [Lidar(reach=20).scan(racks, upright_pose(x, 2, 1, 0), rng) for x in (6, 0)]
    assert not register(*scans, 0.3).ok
    gates = {"max_translation": 1, "max_rotation_degrees": 20}
    result = register(*scans, 0.3, initial_guess=truth @ NUDGE, **gates)
    assert result.ok
    assert_pose(result.transform, truth, 0.2, 0.03)
    assert not register(*scans, 0.3, initial_guess=shift([3.5, 0, 0]), **gates).ok
