import json

import numpy as np
import pytest
from support import assert_pose, driven, plain_cloud, room_views, town_scan

from trivoc_ros import InputError, prepare, register
from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.stretch import scale_hold
from trivoc_ros.cli.main import main
from trivoc_ros.cli.recorders import record_of
from trivoc_ros.files.baseline import Baseline
from trivoc_ros.geometry import apply
from trivoc_ros.modes.pairs import CloudsMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.synthetic.matches import knot

SOURCE, TARGET, TRUTH = room_views(0)


def corner(seed, walls=3):
    points = np.random.default_rng(seed).uniform(0, 3, (walls, 6000, 3))
    for axis in range(walls):
        points[axis, :, axis] = 0
    return points.reshape(-1, 3) - 1


@pytest.mark.parametrize("scale", [0.01, 0.97, 3.28, 100])
def test_a_room_is_found_at_any_scale(scale):
    result = register(SOURCE / scale, TARGET, estimate_scale=True)
    assert result.ok
    assert result.scale == pytest.approx(scale, rel=0.005)
    assert_pose(result.transform, TRUTH, 0.5, 0.03)
    agreeing = result.matches[result.inliers]
    misses = apply(result.similarity, agreeing[:, :3]) - agreeing[:, 3:]
    assert np.abs(misses).max() < 2.01 * result.voxel_size


def test_prepared_clouds_viewpoints_and_ranges():
    source, target = town_scan(2) / 10, town_scan(0)
    for clouds, options in (
        ((prepare(source, viewpoint=(0, 0, 0)), prepare(target, 0.5)), {}),
        ((source, target), {"voxel_size": 0.5, "source_viewpoint": (0, 0, 0), "max_range": 50}),
    ):
        result = register(*clouds, estimate_scale=True, **options)
        assert (result.ok, result.voxel_size) == (True, 0.5)
        assert result.scale == pytest.approx(10, rel=0.005)
        assert_pose(result.transform, driven(2), 0.5, 0.1)


@pytest.mark.parametrize(
    "pair",
    [
        (knot()[::4], corner(0, 1)),
        (corner(0) / 2, corner(1)),
        (SOURCE[::8], room_views(1)[1][::8]),
        (SOURCE[:2], TARGET),
        (SOURCE, np.empty((0, 3))),
    ],
    ids=["wall", "corner", "unrelated", "two points", "empty"],
)
def test_what_fixes_no_scale_is_refused(pair):
    assert not register(*pair, estimate_scale=True).ok


def test_a_corner_leaves_the_scale_free_and_a_room_does_not():
    for points, is_free in ((corner(0), True), (TARGET, False)):
        alignment = Alignment(prepare(points[::2], 0.1), prepare(points[1::2], 0.1), 1)
        assert scale_hold(alignment, alignment.to_local(np.eye(4))).is_free == is_free


def test_scans_in_the_plane_are_bad_input():
    with pytest.raises(InputError, match="estimate_scale"):
        register(SOURCE[:, :2], TARGET[:, :2], estimate_scale=True)


def test_the_command_scales_what_it_saves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("source.npy", SOURCE / 5)
    np.save("target.npy", TARGET)
    outputs = "--save-aligned moved.npy --save-transform T.json"
    assert main(f"register source.npy target.npy --estimate-scale {outputs}".split()) == 0
    assert "\nscale " in capsys.readouterr().out
    assert np.abs(np.load("moved.npy") - apply(TRUTH, SOURCE)).max() < 0.05
    assert json.loads((tmp_path / "T.json").read_text())["scale"] == pytest.approx(5, rel=0.005)


def test_the_node_reports_the_scale_and_a_baseline_checks_it(tmp_path):
    np.save(tmp_path / "model.npy", SOURCE * 50)
    options = {"source_file": str(tmp_path / "model.npy"), "voxel_size": 0.08, "max_range": 20}
    mode = CloudsMode(Settings(estimate_scale=True, **options), None)
    outcome = mode.process(1, {"target": plain_cloud(TARGET)})
    assert outcome.trusted
    assert outcome.summary()["scale"] == pytest.approx(0.02, rel=0.005)
    record = record_of(outcome)
    (tmp_path / "run.jsonl").write_text(json.dumps(record))
    for factor in (1, 1.05):
        baseline = Baseline(tmp_path / "run.jsonl", 0.01, 0.1)
        baseline.check(record | {"scale": factor * record["scale"]})
        assert ("the scale is" in (baseline.difference() or "")) == (factor != 1)
