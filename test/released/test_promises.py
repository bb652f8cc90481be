"""What was written against a release, or stored by one, keeps working.

Each folder beside this file was recorded with the release that it is named for, and never changes.
"""

import json
import re
import shlex
from pathlib import Path

import interface
import numpy as np
import pytest
from support import ROOT, SECOND, town_scan

from trivoc_ros import Localizer, Odometry, RgbdOdometry
from trivoc_ros.cli.main import build_parser, main
from trivoc_ros.files.clouds import read_transform
from trivoc_ros.files.parameters import read_parameters
from trivoc_ros.messages.decode import serves_as
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.settings import Settings, misspelt, parse_parameter
from trivoc_ros.synthetic.scenes import upright_pose

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param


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
        assert all(serves_as(kind, now["topics"][t]) for t, kind in then["topics"].items()), name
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
    commands = [shlex.split(line, comments=True) for line in lines]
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


@pytest.mark.parametrize("suffix", ["txt", "json", "npy"])
def test_a_stored_transform_is_read(release, suffix):
    found = read_transform(release / f"transform.{suffix}")
    assert found == pytest.approx(upright_pose(1.5, -2, 0.25, 0.5), abs=1e-12)


def test_a_stored_baseline_is_compared_and_results_keep_their_keys(release):
    write_drive()
    stored = release / "baseline.jsonl"
    given = ["--params-file", release / "robot.yaml", "--expect", stored, "--results", "now.jsonl"]
    assert main(["replay", "drive", *map(str, given)]) == 0
    runs = (path.read_text().splitlines() for path in (stored, Path("now.jsonl")))
    for then, now in zip(*runs, strict=True):
        assert json.loads(then).keys() <= json.loads(now).keys()
