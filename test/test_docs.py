import re
import shlex
from pathlib import Path

import pytest
from support import ROOT

from trivoc_ros.cli.main import build_parser, main
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.settings import Settings, parse_parameter

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, pages=PAGES):
    pattern = rf"```{language}\n(.*?)```"
    return [
        (page.name, code)
        for page in pages
        for code in re.findall(pattern, page.read_text(), re.DOTALL)
    ]


def command_lines(start, pages=PAGES):
    scripts = (code.replace("\\\n", " ") for _, code in blocks("sh", pages))
    lines = (line for script in scripts for line in script.splitlines())
    return [shlex.split(line, comments=True) for line in lines if line.startswith(start)]


GROUPS = {
    "All modes": "mode publish_tf invert_tf queue_size reliability lifecycle strictness"
    " inlier_threshold time_limit threads method max_matches max_anchors",
    "Gates, in all modes": "max_translation max_rotation_degrees source_up target_up"
    " max_tilt_degrees",
    "All but `correspondences`": "voxel_size min_range max_range front_end refine",
    "`clouds` and `correspondences`": "source_frame target_frame stamp_tolerance noise_sigma"
    " source_file target_file source_scale target_scale source_viewpoint target_viewpoint"
    " estimate_scale",
    "Modes that follow a sensor": "base_frame odom_frame transform_timeout"
    " transform_tolerance repeat_rate deskew scan_topics use_imu publish_at_imu_rate",
    "`odometry`, `rgbd` and `slam`": "bridge_time guess_frame",
    "`localization` and `slam`": "map_frame use_odometry hold_time",
    "`localization`": "map_file initial_pose",
    "`slam`": "output save_graph resume",
    "`rgbd`": "depth_scale rectified",
}


def parameter_tables():
    """The text that docs/node.md must hold."""
    lines = []
    for title, names in GROUPS.items():
        lines += [f"### {title}", "", "| Name | Default | Allowed | Meaning |", "| --- " * 4 + "|"]
        for name in names.split():
            spec = Settings.specs()[name]
            given = f"`{str(Settings().parameter(name)).lower() or chr(39) * 2}`"
            default = "unset" if spec.default is None else given
            allowed = re.sub(r"^(a number from|a whole number from|one of) ", "", spec.allowed)
            fixed = "" if spec.live else " Fixed at start."
            lines.append(f"| `{name}` | {default} | {allowed} | {spec.description}{fixed} |")
        lines.append("")
    return "\n".join(lines)


def test_the_parameter_tables_are_true():
    assert sorted(" ".join(GROUPS.values()).split()) == sorted(Settings.specs())
    assert parameter_tables() in (ROOT / "docs/node.md").read_text()


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    path = tmp_path_factory.mktemp("demo") / "drive"
    assert main(["demo", "--bag", str(path)]) == 0
    return path


@pytest.mark.parametrize(("page", "code"), blocks("python"), ids=lambda value: value[:16])
def test_python_examples_run(request, tmp_path, monkeypatch, page, code):
    monkeypatch.chdir(tmp_path)
    if "rgbd" in code:
        request.getfixturevalue("opencv")
    if "Mapper" in code:
        pytest.importorskip("gtsam", reason="GTSAM is not installed")
    names = {}
    exec(compile(code, page, "exec"), names)
    for test in [value for name, value in names.items() if name.startswith("test_")]:
        Path("drive").symlink_to(request.getfixturevalue("drive"))
        Path("robot.yaml").write_text((ROOT / "config/outdoor.yaml").read_text())
        test()
        wheels_alone = "{guess_frame: odom, odom_frame: own, max_range: 6.0, bridge_time: 60.0}"
        Path("robot.yaml").write_text(f"/**:\n  ros__parameters: {wheels_alone}\n")
        with pytest.raises(AssertionError, match="The error is"):
            test()


def test_the_first_map_is_made_and_localised_in_as_its_page_says(
    drive, tmp_path, monkeypatch, capsys
):
    for library in ("gtsam", "matplotlib"):
        pytest.importorskip(library, reason=f"{library} is not installed")
    monkeypatch.chdir(tmp_path)
    first, *others = command_lines("trivoc ", [ROOT / "docs/first_map.md"])
    assert first == ["trivoc", "demo", "--bag", "drive"]  # which the fixture has run
    Path("drive").symlink_to(drive)
    for words in others:
        assert main(words[1:]) == 0, words
    assert {"site.pcd", "site.png", "located.png"} <= {path.name for path in tmp_path.iterdir()}
    printed = capsys.readouterr().out
    assert re.search(r"(\d+) of \1 scans are in the map, .* [1-9]\d* loops", printed)
    assert re.search(r"(\d+) inputs from /points, \1 ok", printed)


def test_every_picture_is_shown():
    shown = re.findall(r"images/(.*?)\)", "".join(page.read_text() for page in PAGES))
    assert set(shown) == {path.name for path in ROOT.glob("docs/images/*")}


def test_commands_parse():
    commands = command_lines("trivoc ")
    assert commands
    for words in commands:
        assert build_parser().parse_args(words[1:]).run


def test_launch_lines_use_real_arguments():
    lines = command_lines("ros2 launch")
    assert lines
    others = {"preset", "params_file", "namespace", "use_sim_time", "bag", "rviz"}
    others |= {f"{topic}_topic" for topic in TOPICS}
    for words in lines:
        given = dict(word.split(":=") for word in words[4:])
        Settings().changed({k: parse_parameter(k, v) for k, v in given.items() if k not in others})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
