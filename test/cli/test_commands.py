import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_pose, room_views, run_python

from trivoc_ros.files.clouds import read_cloud, read_file, read_transform
from trivoc_ros.files.writing import whole_file, write_cloud
from trivoc_ros.geometry import apply, shift
from trivoc_ros.inspection import pictures
from trivoc_ros.synthetic.matches import paper_problem
from trivoc_ros.synthetic.scenes import upright_pose

PROBLEM = paper_problem(0, 200, 0.8)
SOLVE = ("solve", "matches.txt", "--inlier-threshold", 0.06)


@pytest.fixture(autouse=True)
def _files(trivoc):
    np.savetxt("matches.txt", np.hstack([PROBLEM.source, PROBLEM.target]))
    np.save("a.npy", PROBLEM.source)
    np.save("b.npy", PROBLEM.target)


def test_demo_prints_the_verdict_pose_inliers_and_time(trivoc):
    done = trivoc("demo")
    assert done.status == 0
    for part in ("ok: ", "T_target_source", "10 of 1000 matches", " ms", "from the truth"):
        assert part in done.out


def test_solve_takes_one_file_or_two_and_saves_what_it_finds(trivoc):
    [one] = trivoc(
        *SOLVE, "--json", "--save-transform", "T.txt", "--save-aligned", "moved.csv"
    ).records
    [two] = trivoc("solve", "a.npy", "b.npy", "--noise-sigma", 0.01, "--json").records
    assert one["transform"] == two["transform"]
    assert_pose(np.array(one["transform"]), PROBLEM.truth, 2, 0.02)
    assert np.loadtxt("T.txt").tolist() == one["transform"]
    assert read_cloud("moved.csv") == pytest.approx(apply(read_transform("T.txt"), PROBLEM.source))
    assert trivoc(*SOLVE, "--initial-guess", "T.txt", "--max-translation", 0.1).status == 0


def test_an_untrusted_pose_exits_1_and_is_not_saved(trivoc):
    done = trivoc(*SOLVE[:3], 1e-4, "--json", "--save-transform", "T.txt")
    assert (done.status, done.records[0]["status"]) == (1, "no_consensus")
    assert not Path("T.txt").exists()


def test_register_and_its_picture(trivoc):
    image = pytest.importorskip("matplotlib.image", reason="Matplotlib is not installed")
    source, target, truth = room_views(0)
    write_cloud(Path("one.PLY"), source)
    write_cloud(Path("two.pcd"), target)
    done = trivoc("register", "one.PLY", "two.pcd", "--json", "--picture", "out.png")
    assert_pose(np.array(done.records[0]["transform"]), truth, 0.3, 0.02)
    red, green, blue = image.imread("out.png")[..., :3].reshape(-1, 3).T
    assert ((green > red + 0.3) & (green > blue + 0.2)).sum() > 500
    assert ((red > green + 0.3) & (abs(green - blue) < 0.1)).sum() > 500


def test_a_float64_pcd_at_utm_coordinates_registers_within_a_centimetre(trivoc, data):
    target = read_cloud(data / "files/samp11-utm.pcd").astype(np.float64)
    centre = target.mean(axis=0)
    source = apply(shift(centre) @ upright_pose(7, -4, 1, 0.8) @ shift(-centre), target)
    write_cloud(Path("source.pcd"), source)
    write_cloud(Path("target.pcd"), target)
    assert b"SIZE 8 8 8" in Path("source.pcd").read_bytes()[:100]
    assert trivoc("register", "source.pcd", "target.pcd", "--save-aligned", "out.pcd").status == 0
    assert np.linalg.norm(read_cloud("out.pcd") - target, axis=1).max() < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", "matches.txt"), "--inlier-threshold"),
        ((*SOLVE[:3], -1), "inlier_threshold must be"),
        ((*SOLVE[:3], "wide"), "invalid float"),
        (("solve", "a.npy", "--noise-sigma", 1), "(N, 6)"),
        (("register", "a.npy"), "target"),
        (("register", "a.npy", "missing.pcd"), "missing.pcd does not exist"),
        (("register", "a.npy", "."), "is a folder"),
        (("register", "a.npy", "empty.ply"), "empty.ply is empty"),
        (("register", "a.npy", "notes.docx"), "unknown extension"),
        ((*SOLVE, "--save-aligned", "./matches.txt"), "is an input"),
        ((*SOLVE, "--save-aligned", "link.txt"), "is an input"),
        ((*SOLVE, "--save-aligned", "x.txt", "--save-transform", "x.txt"), "another output"),
        ((*SOLVE, "--save-aligned", "x.e57"), "needs one of the extensions"),
        ((*SOLVE, "--picture", "nowhere/x.png"), "make the folder"),
        ((*SOLVE, "--view"), "--picture"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(trivoc, monkeypatch, arguments, message):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    Path("empty.ply").touch()
    Path("notes.docx").write_text("1 2 3")
    os.symlink("matches.txt", "link.txt")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = trivoc(*arguments, "--json")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err
    assert message in done.records[0]["reason"]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_failed_write_leaves_the_old_file_alone():
    def fail_half_way():
        with whole_file(Path("a.npy")) as draft:
            draft.write_text("half")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fail_half_way()
    assert np.array_equal(np.load("a.npy"), PROBLEM.source)
    assert len(os.listdir()) == 3


def test_help_loads_no_heavy_library():
    code = "import sys, trivoc_ros.cli.main as m; m.build_parser(); print(*sys.modules)"
    assert not {"scipy", "open3d", "matplotlib", "rosbags", "cv2", "rclpy"} & set(
        run_python(code).split()
    )


def test_version_presets_and_parameter_files_apply_to_register(trivoc, capfd):
    with pytest.raises(SystemExit):
        trivoc("--version")
    assert capfd.readouterr().out.split()[1] in (ROOT / "package.xml").read_text()
    for name, points in zip(("a.ply", "b.ply"), room_views(0), strict=False):
        write_cloud(Path(name), points, np.full((len(points), 3), 9, np.uint8))
    Path("my.yaml").write_text("/**:\n  ros__parameters:\n    voxel_size: 0.07\n    mode: clouds\n")
    flags = ["--preset", "indoor", "--params-file", "my.yaml", "--voxel-size", 0.08]
    for count, size in ((2, 0.05), (4, 0.07), (6, 0.08)):
        done = trivoc(
            "register", "a.ply", "b.ply", "--json", "--save-aligned", "c.pcd", *flags[:count]
        )
        assert done.records[0]["voxel_size"] == size
    assert (read_file("c.pcd").colours == 9).all()


def test_a_plan_is_seen_from_above_and_any_script_can_be_drawn(tmp_path):
    pytest.importorskip("matplotlib", reason="Matplotlib is not installed")
    for seed in range(6):
        points = np.random.default_rng(seed).normal(0, [3, 9, 1], (200, 3))
        assert np.array_equal(pictures._widest_view(points), np.eye(3)[:, :2])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pictures.save_path(
            tmp_path / "a.png", "\u96f7\u8fbe \u0e01 $x_", np.arange(2.0), np.eye(3)[:2], ["ok"] * 2
        )
