import numpy as np
import pytest
from support import ROUTE, TOWN, driven, room_views, town_scan

from benchmarks.verdict import network
from benchmarks.verdict.samples import Choice
from trivoc_ros import prepare, register
from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.geometry import apply, pose_error, shift
from trivoc_ros.matching.corners import corner_poses
from trivoc_ros.matching.evidence import measure
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import surface_points
from trivoc_ros.verdict_model import Model, model, using

CORNER = np.array([[1, 1, 0, 1, 1, 0, 0], [0, 1, 1, 0, 1, 1, 0], [1, 0, 1, 1, 0, 1, 0]], float)


def evidence_at(source, target, transform):
    alignment = Alignment(prepare(source, 0.5), prepare(target, 0.5), 1)
    evidence = measure(alignment, alignment.to_local(transform)[None], 1000)
    return {name: float(np.exp(values[0])) for name, values in evidence.items()}


def test_other_cars_before_the_same_buildings_stand_in_free_space():
    world = TOWN.copy()
    world[world[:, 3] < 3, :2] += 3
    moved = Lidar().scan(world, ROUTE[6], np.random.default_rng(0))
    same, changed = (evidence_at(s, town_scan(0), driven(6)) for s in (town_scan(6), moved))
    assert changed["overlap_all"] > 0.4
    assert same["short_all"] < 0.03  # rays that skim the ground do not pass through it
    assert changed["short_distinctive"] > 4 * same["short_distinctive"]


def test_surfaces_in_contact_look_alike_only_at_the_true_pose():
    true, slid = (
        evidence_at(town_scan(3), town_scan(0), shift([along, 0, 0]) @ driven(3))
        for along in (0, 9)
    )
    assert true["unlike_distinctive"] < 0.7 < 0.85 < slid["unlike_distinctive"]


def test_the_turns_of_a_bare_corner_are_proposed_without_matches_and_make_it_ambiguous():
    rng = np.random.default_rng(0)
    clouds = [surface_points(CORNER, 0.02, rng) - 3 for _ in range(2)]
    alignment = Alignment(*(prepare(cloud, 0.05) for cloud in clouds), 1)
    poses = alignment.settle(corner_poses(alignment, alignment.to_local(np.eye(4))))
    angles = [round(pose_error(pose, np.eye(4))[0]) for pose in poses]
    assert angles.count(120) == 2
    assert not register(apply(shift([0.2, 0, 0]), clouds[0]), clouds[1], 0.05).ok


def test_the_fit_is_calibrated_on_choices_with_known_odds():
    rng = np.random.default_rng(0)
    choices = []
    for _ in range(4000):
        signal, noise = rng.normal(0, 1, (2, rng.integers(1, 6)))
        odds = np.append(np.exp(2 * signal - 1), 1)
        right = np.arange(len(signal)) == rng.choice(len(odds), p=odds / odds.sum())
        choices.append(Choice({"signal": signal, "noise": noise}, right))
    fitted = network.fit(choices)({"signal": np.array([-1, 0, 1.0]), "noise": np.zeros(3)})
    assert fitted == pytest.approx([-3, -1, 1], abs=0.35)


def test_a_benchmark_can_swap_the_model_for_a_while():
    source, target, _ = room_views(0)
    doubter = Model(lambda evidence: model_before.clouds(evidence) - 50, None, 1.0)
    model_before = model()
    with using(doubter):
        assert not register(source, target, 0.05).ok
    assert register(source, target, 0.05).ok
