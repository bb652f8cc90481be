import json

import numpy as np
import pytest
from bags import ENCODE, cloud, laser_scan, write_bag
from lasers import WALK
from support import SECOND, assert_pose, driven, town_scan

from trivoc_ros import InputError
from trivoc_ros.cli.main import main
from trivoc_ros.geometry import invert, shift
from trivoc_ros.messages.outcome import Link
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.keyframes import KeyframesMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.synthetic.lidar import Laser, Lidar
from trivoc_ros.synthetic.scenes import loop, offices, town, upright_pose

STEP = invert(driven(0)) @ driven(4)


def request(source, target, guess=None, deviations=(0,) * 6, stamp=7):
    link = Link(target, source, np.eye(4) if guess is None else guess)
    return ENCODE.odometry(stamp, link, np.diag(np.square(deviations, dtype=float)))


def ask(mode, *arguments):
    return mode.run(Job(7, {"requests": request(*arguments)}))


def given(scans, **parameters):
    mode = KeyframesMode(
        Settings().changed({"mode": "keyframes", "voxel_size": 0.5, **parameters}), None
    )
    for name, points in scans.items():
        mode.receive("keyframes", cloud(0, name, points))
    return mode


@pytest.fixture(scope="module")
def mode():
    return given({"a": town_scan(0), "b": town_scan(4)})


def test_it_is_strict_unless_told():
    assert given({}).settings.strictness == 2
    assert given({}, strictness=1).settings.strictness == 1


@pytest.mark.parametrize(
    ("error", "deviations", "is_found"),
    [
        ([50, 0, 0], [0] * 6, True),
        ([0, 0, 0], [1e-4] * 6, True),
        ([1, 0, 0], [0.5, 0.5, 0, 0, 0, 0.05], True),
        ([4, 0, 0], [0.5] * 3 + [0.05] * 3, False),
        ([2, 0, 0], [5, 0.1, 0.1, 0.1, 0.1, 0.1], True),
        ([0, 2, 0], [5, 0.1, 0.1, 0.1, 0.1, 0.1], False),
    ],
)
def test_the_covariance_is_the_gate(mode, error, deviations, is_found):
    outcome = ask(mode, "b", "a", shift(error) @ STEP, deviations)
    assert outcome.labels == {"source": "b", "target": "a"}
    assert (outcome.trusted, len(outcome.edges)) == (is_found, is_found)
    for link, covariance in outcome.edges:
        assert_pose(link.transform, STEP, 0.2, 0.05)
        assert np.linalg.eigvalsh(covariance).min() > 0


def test_each_bad_request_is_answered_with_its_cause(mode):
    with pytest.raises(InputError, match="'bare' was refused"):
        mode.receive("keyframes", cloud(0, "bare", np.ones((3, 3))))
    mode.receive(
        "keyframes", laser_scan(0, Laser().ranges(offices(0), WALK[0], np.random.default_rng(0)))
    )
    for arguments, status, cause in (
        (("b", "c"), "unknown_keyframe", "'c'"),
        (("b", "b"), "invalid_input", "another or none"),
        (("", "a"), "invalid_input", "child_frame_id"),
        (("bare", "a"), "invalid_input", "fills only 1 voxels"),
        (("laser", "a"), "invalid_input", "2D scan"),
        (("b", "a", STEP, [np.nan] * 6), "invalid_input", "not finite"),
    ):
        outcome = ask(mode, *arguments)
        assert (outcome.status, outcome.summary()["source"]) == (status, arguments[0])
        assert cause in outcome.reason


def test_2d_scans_are_matched():
    mode, rng = given({}, voxel_size=0.1), np.random.default_rng(0)
    poses = {name: upright_pose(6.5, y, 0, y) for name, y in (("a", 3), ("b", 4))}
    for name, pose in poses.items():
        mode.receive("keyframes", laser_scan(0, Laser().ranges(offices(0), pose, rng), frame=name))
    assert_pose(ask(mode, "b", "a").edges[0][0].transform, invert(poses["a"]) @ poses["b"], 1, 0.05)


def test_loops_are_found_among_keyframes_on_disk_and_the_limit_refuses_by_name(monkeypatch):
    monkeypatch.setattr("trivoc_ros.mapping.shelf.MOST_BYTES", 10_000_000)
    monkeypatch.setattr("trivoc_ros.mapping.shelf.MOST_KEYFRAMES", 25)
    route, rng = loop(200, 8)[:-1], np.random.default_rng(0)
    route[-1] = route[0] @ upright_pose(1, 1, 0, 2)
    world = town(2, route[:, :2, 3])
    mode = given(
        {str(i): Lidar(24, 500, reach=30).scan(world, p, rng) for i, p in enumerate(route)}
    )
    assert len(mode._shelf._held) < 6
    edges = {int(link.parent): link.transform for link, _ in ask(mode, "24", "").edges}
    assert 0 in edges
    for number, pose in edges.items():
        assert_pose(pose, invert(route[number]) @ route[24], 0.5, 0.1)
    with pytest.raises(InputError, match="'more' was refused: the node has its limit of 25"):
        mode.receive("keyframes", cloud(0, "more", town_scan(0)))


def test_a_replay_answers_each_request_though_stamps_go_back(tmp_path, capsys):
    entries = [("/requests", 1, request("b", "a", stamp=90 * SECOND))]
    entries += [("/keyframes", SECOND, cloud(0, n, town_scan(i))) for n, i in (("a", 0), ("b", 4))]
    entries += [("/requests", 2 * SECOND, request(*names)) for names in ("ab", "ac", ("a", ""))]
    assert main(["replay", str(write_bag(tmp_path / "bag", entries)), "--json"]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    answers = [(r["source"], r["target"], r["status"], len(r["edges"])) for r in records]
    assert answers == [
        ("b", "a", "ok", 1),
        ("a", "b", "ok", 1),
        ("a", "c", "unknown_keyframe", 0),
        ("a", "", "ok", 1),
    ]
    assert_pose(np.array(records[0]["edges"][0]["transform"]), STEP, 0.2, 0.05)
