import os
import resource
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SECOND, town_scan

pytestmark = pytest.mark.usefixtures("trivoc")  # for its folder


def run_apart(*arguments, room=resource.RLIM_INFINITY, stdout=subprocess.DEVNULL):
    """Python as a process in which no file grows past `room` bytes."""
    Path("temporary").mkdir(exist_ok=True)
    places = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
    return subprocess.run(
        [sys.executable, "-B", *arguments],
        env=os.environ | {"TMPDIR": "temporary", "PYTHONPATH": places, "PYTHONUNBUFFERED": ""},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
    )


def assert_names(done, place):
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    assert place in done.stderr.splitlines()[-1]
    assert not list(Path().rglob(".trivoc-*"))


@pytest.mark.parametrize("name", ["a.npy", "a.csv", "a.laz"])
def test_a_full_disk_names_the_output_and_keeps_the_old_one(name):
    if name == "a.laz":
        pytest.importorskip("lazrs", reason="lazrs is not installed")
    Path(name).write_text("old")
    done = run_apart("-m", "trivoc_ros", "demo", "--save-aligned", name, room=2000)
    assert_names(done, f"{name} cannot be written")
    assert Path(name).read_text() == "old"


@pytest.mark.parametrize(
    ("flags", "name"),
    [(["--results", "a.jsonl", "--trajectory", "a.tum"], "a.jsonl"), (["--output-bag", "b"], "b")],
)
def test_of_a_replays_outputs_the_one_that_failed_is_named(flags, name):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    Path("run").mkdir()
    for index in range(100):
        np.save(f"run/{index}.npy", np.eye(3))
    done = run_apart("-m", "trivoc_ros", "replay", "run", *flags, room=2000)
    assert_names(done, f"trivoc: {name} cannot be written")


@pytest.mark.parametrize("name", ["drive.tar", "drive.mcap.zstd"])
def test_a_full_temporary_folder_is_not_taken_for_a_cut_off_bag(name):
    zstandard = pytest.importorskip("zstandard", reason="zstandard is not installed")
    from bags import cloud, write_bag

    write_bag(Path("drive"), [("/scan", 0, cloud(SECOND, "lidar", town_scan(0)))])
    with tarfile.open("drive.tar", "w") as archive:
        archive.add("drive")
    Path("drive.mcap.zstd").write_bytes(
        zstandard.compress(next(Path("drive").glob("d*")).read_bytes())
    )
    assert_names(run_apart("-m", "trivoc_ros", "replay", name, room=2000), "temporary is full")


def test_full_standard_output_is_named():
    with Path("out.json").open("w") as file:
        done = run_apart("-m", "trivoc_ros", "demo", "--json", room=10, stdout=file)
    assert_names(done, "Standard output")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_fatal_signal_leaves_no_draft(number):
    Path("a.txt").write_text("old")
    code = f"""
import pathlib, signal
from trivoc_ros.files.drafts import temporary_folder, whole_file
signal.signal({int(number)}, signal.SIG_DFL)
with temporary_folder(), whole_file(pathlib.Path("a.txt")) as draft:
    draft.write_text("half")
    signal.raise_signal({int(number)})
"""
    assert run_apart("-c", code).returncode == -number
    assert sorted(map(str, Path().rglob("*"))) == ["a.txt", "temporary"]
    assert Path("a.txt").read_text() == "old"


def test_a_read_only_folder_is_told_from_a_missing_one(trivoc, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    assert "is read-only" in trivoc("demo", "--save-transform", "a.txt").err
    assert "make the folder" in trivoc("demo", "--save-transform", "none/a.txt").err
