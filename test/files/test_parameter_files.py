import pytest
from support import ROOT

from trivoc_ros import InputError
from trivoc_ros.files.parameters import read_parameters
from trivoc_ros.modes.settings import Settings, misspelt

TEXT = "trivoc:\n  ros__parameters:\n    voxel_size: 5e-2  # größer\n    mode: clouds\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, node="trivoc"):
        path = tmp_path / "params.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_parameters(path, node)

    return write_and_read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_reads_files_as_windows_saves_them(read, encoding):
    content = TEXT.replace("\n", "\r\n").encode(encoding)
    assert read(content) == {"voxel_size": 0.05, "mode": "clouds"}


def test_a_named_section_wins_over_a_wildcard_and_other_nodes_are_passed_over(read):
    rest = "/**:\n  ros__parameters: {voxel_size: 1, threads: 2}\nx:\n  ros__parameters: {a: 1}\n"
    assert read(TEXT + rest, "/robot/trivoc") == {
        "voxel_size": 0.05,
        "mode": "clouds",
        "threads": 2,
    }


@pytest.mark.parametrize(
    ("text", "message"), [("voxel_size: 1", "ros__parameters"), ("a: [", "not valid YAML")]
)
def test_a_bad_file_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("preset", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_presets_hold_valid_parameters(preset):
    values = read_parameters(preset)
    assert not misspelt(values)
    assert Settings().changed(values) != Settings()


@pytest.mark.parametrize("word", ["on", "off", "auto"])
def test_deskew_needs_no_quotes(tmp_path, word):
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters:\n    deskew: {word}\n")
    assert Settings().changed(read_parameters(tmp_path / "p.yaml")).deskew == word


def test_a_robot_never_takes_anothers_section_but_a_node_with_no_namespace_may(read):
    text = "a:\n  trivoc:\n    ros__parameters: {threads: 3}\n"
    assert read(text) == read(text, "/a/trivoc") == {"threads": 3}
    with pytest.raises(InputError, match="no parameters for the node '/b/trivoc'"):
        read(text, "/b/trivoc")
    assert read(text + "/**:\n  ros__parameters: {refine: no}\n", "/b/trivoc") == {"refine": False}
    with pytest.raises(InputError, match="sections for /a/trivoc and /b/trivoc"):
        read(text + text.replace("a:", "b:"))


def test_a_file_for_other_nodes_is_passed_over_with_a_warning(tmp_path):
    (tmp_path / "nav2.yaml").write_text("amcl:\n  ros__parameters: {odom_frame: x}\n")
    warnings = []
    assert read_parameters(tmp_path / "nav2.yaml", warn=warnings.append) == {}
    assert "passed over" in warnings[0]


@pytest.mark.parametrize("mode", ["odometry", "localization"])
def test_the_example_bringup_has_a_section_for_each_node(mode):
    values = read_parameters(ROOT / "config/bringup.yaml", f"/robot/trivoc_{mode}")
    assert not misspelt(values)
    assert Settings().changed(values).mode == mode
