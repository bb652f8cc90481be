"""What was written against a release, or stored by one, keeps working.

Each folder beside this file was recorded with the release that it is named for, and never changes.
`graphs` has a saved graph of each format version.
"""

import json
import re
import shlex
from pathlib import Path

import interface
import numpy as np
import pytest
from lasers import WALK, sweep
from support import ROOT, SECOND, assert_pose, driven, town_scan

from trivoc_ros import Localizer, Mapper, Odometry, RgbdOdometry, read_cloud, read_grid
from trivoc_ros.cli.main import build_parser, main
from trivoc_ros.files.clouds import read_transform
from trivoc_ros.files.parameters import read_parameters
from trivoc_ros.geometry import invert
from trivoc_ros.messages.decode import types_of
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.settings import Settings, misspelt, parse_parameter
from trivoc_ros.synthetic.scenes import upright_pose


def stored(pattern):
    """The files of that name in every release's record."""
    paths = sorted(Path(__file__).parent.glob(f"*/{pattern}"))
    assert paths
    return [pytest.param(path, id=f"{path.parent.name}/{path.name}") for path in paths]


@pytest.fixture(params=stored("interface.json"))
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param.parent


def then_and_now(release, describe):
    then = json.loads((release / "interface.json").read_text())[describe.__name__]
    now = json.loads(json.dumps(describe()))
    assert not then.keys() - now.keys()
    return [(name, then[name], now[name]) for name in then]


def manual(release, language):
    return re.findall(rf"```{language}\n(.*?)```", (release / "manual.md").read_text(), re.DOTALL)


def write_drive():
    from bags import cloud, write_bag

    scans = [np.ones((2, 3)) if index == 3 else town_scan(index) for index in range(5)]
    entries = [
        ("/scan", i, cloud(SECOND + i * SECOND // 10, "lidar", s)) for i, s in enumerate(scans)
    ]
    write_bag(Path("drive"), entries)


def test_library_calls_take_the_same_arguments(release):
    for name, then, now in then_and_now(release, interface.library):
        positional = [argument for argument in then if not argument.startswith("*")]
        assert now[: len(positional)] == positional, name
        assert set(then) <= set(now), name
        assert all("=" in new or new.startswith("**") for new in set(now) - set(then)), name


def test_trackers_keep_their_attributes():
    for tracker in (Odometry(0.5), RgbdOdometry(0.5), Localizer(town_scan(0), 0.5)):
        assert (tracker.pose, tracker.lost, tracker.settings.voxel_size) == (None, False, 0.5)


def test_flags_keep_their_form_and_default(release):
    for name, then, now in then_and_now(release, interface.flags):
        assert now == then, name


def test_parameters_keep_their_default_and_accept_what_they_did(release):
    for name, then, now in then_and_now(release, interface.parameters):
        assert (now["kind"], now["default"]) == (then["kind"], then["default"]), name
        assert now["range"][0] <= then["range"][0] <= then["range"][1] <= now["range"][1], name
        assert set(then["choices"]) <= set(now["choices"]), name
        assert now["live"] >= then["live"], name


def test_modes_keep_their_topics_and_services(release, opencv):
    for name, then, now in then_and_now(release, interface.modes):
        for topic, kind in then["topics"].items():
            assert set(types_of(kind)) <= set(types_of(now["topics"][topic])), name
        assert (now["service"], now["odometry"]) == (then["service"], then["odometry"]), name
    named = json.loads((release / "interface.json").read_text())["topic_arguments"]
    assert named.keys() <= set(TOPICS)


def test_the_manuals_python_runs(release, opencv):
    write_drive()
    Path("robot.yaml").write_bytes((release / "robot.yaml").read_bytes())
    main(["replay", "drive", "--params-file", "robot.yaml", "--results", "baseline.jsonl"])
    for code in manual(release, "python"):
        names = {"__name__": __name__}
        exec(code, names)
        for test in [value for name, value in names.items() if name.startswith("test_")]:
            test()


def test_the_manuals_command_lines_are_accepted(release):
    lines = "".join(manual(release, "sh")).replace("\\\n", " ").splitlines()
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    assert {"trivoc", "ros2"} <= {words[0] for words in commands}
    for words in commands:
        if words[0] == "trivoc":
            assert build_parser().parse_args(words[1:]).run
        elif words[:2] == ["ros2", "launch"]:
            assert (ROOT / "launch" / words[3]).is_file()
            for name, text in (word.split(":=") for word in words[4:]):
                if name == "preset":
                    assert read_parameters(ROOT / f"config/{text}.yaml")
                elif name.removesuffix("_topic") not in TOPICS:
                    Settings().changed({name: parse_parameter(name, text)})


def test_a_stored_parameter_file_is_read_whole(release):
    values = read_parameters(release / "robot.yaml")
    settings = Settings().changed(values)
    assert not misspelt(values)
    assert {name: settings.parameter(name) for name in values} == values


@pytest.mark.parametrize("path", stored("transform.*"))
def test_a_stored_transform_is_read(path):
    assert read_transform(path) == pytest.approx(upright_pose(1.5, -2, 0.25, 0.5), abs=1e-12)


@pytest.mark.parametrize("path", stored("map.pcd"))
def test_a_stored_cloud_map_opens_whole_and_places_a_scan(path):
    points, then = read_cloud(path), json.loads(path.with_name("maps.json").read_text())
    assert len(points) == then["points"]
    assert points.astype(float).mean(axis=0) == pytest.approx(then["centre"])
    result = Localizer(points, 0.5, max_range=30).locate(town_scan(2))
    assert result.ok
    assert_pose(result.transform, driven(2), 0.5, 0.1)


@pytest.mark.parametrize("path", stored("grid.yaml"))
def test_a_stored_grid_opens_whole_and_places_a_scan(path):
    grid, then = read_grid(path), json.loads(path.with_name("maps.json").read_text())
    values, counts = np.unique(grid.cells, return_counts=True)
    assert dict(zip(map(str, values), counts, strict=True)) == then["cells"]
    assert grid.walls().mean(axis=0) == pytest.approx(then["walls_centre"])
    result = Localizer(grid).locate(sweep(WALK[3]))
    assert result.ok
    assert_pose(result.transform, invert(WALK[0]) @ WALK[3], 1, 0.1)


@pytest.mark.parametrize("path", stored("*.graph"))
def test_a_stored_graph_opens_whole_and_is_extended(path):
    pytest.importorskip("gtsam", reason="GTSAM is not installed")
    mapper, then = Mapper.load(path), json.loads(path.with_suffix(".json").read_text())
    assert len(mapper.keyframes()) == then["keyframes"]
    assert mapper.grid().walls().mean(axis=0) == pytest.approx(then["walls_centre"], abs=0.05)
    assert mapper.add(sweep(WALK[3])).ok
    assert_pose(mapper.poses()[0], invert(WALK[0]) @ WALK[3], 1, 0.1)


def test_a_stored_baseline_is_compared_and_results_keep_their_keys(release):
    write_drive()
    old = release / "baseline.jsonl"
    given = ["--params-file", release / "robot.yaml", "--expect", old, "--results", "now.jsonl"]
    assert main(["replay", "drive", *map(str, given)]) == 0
    runs = (path.read_text().splitlines() for path in (old, Path("now.jsonl")))
    for then, now in zip(*runs, strict=True):
        assert json.loads(then).keys() <= json.loads(now).keys()
