"""Replays against a reference, of a stretch, and from a program."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bags import ENCODE, cloud, tf, write_bag
from support import ROOT, ROUTE, SECOND, town_scan
from worlds import at

from trivoc_ros import InputError, replay, score
from trivoc_ros.cli.recorders import tum_line
from trivoc_ros.files.bags import open_bag
from trivoc_ros.messages.decode import decode_cloud
from trivoc_ros.messages.outcome import Link

STAMPS = [50 * SECOND + index * SECOND // 10 for index in range(8)]
ANTENNA = at(-1, 0.4, 1, 1.0)
SIZE = ("--voxel-size", 0.5)


def write_drive(path, stretched=1.0):
    entries = [("/tf_static", 1, tf(0, "base_link", "antenna", ANTENNA))]
    for index, stamp in enumerate(STAMPS):
        truth = Link("world", "antenna", ROUTE[index] @ ANTENNA)
        entries += [
            ("/truth", stamp, ENCODE.odometry(stamp, truth, np.eye(6))),
            ("/scan", stamp, cloud(stamp, "base_link", stretched * town_scan(index))),
        ]
    path.with_suffix(".tum").write_text("".join(map(tum_line, STAMPS, ROUTE)))
    return write_bag(path, entries)


@pytest.fixture
def bag(tmp_path):
    return write_drive(tmp_path / "drive")


@pytest.mark.parametrize("reference", ["drive.tum", "/truth"])
def test_the_error_sets_the_exit_status(trivoc, bag, reference):
    command = ("replay", bag, *SIZE, "--reference", reference, "--metrics", "m.json")
    done = trivoc(*command, "--max-error", 0.05)
    metrics = json.loads(Path("m.json").read_text())
    assert (done.status, metrics["passed"], metrics["wrong_ok"]) == (0, True, 0)
    assert metrics["rpe_rmse"] < 0.02
    assert "RMS error, after a rigid fit" in done.out
    done = trivoc(*command, "--max-error", metrics["ate_rmse"] / 2, "--json")
    assert (done.status, len(done.records)) == (1, 8)
    assert f"Fails against {reference}. The error is" in done.err


def test_a_program_gets_what_the_command_does(trivoc, bag, capfd):
    done = trivoc("replay", bag, *SIZE, "--json", "--reference", "/truth", "--metrics", "m.json")
    run = replay(bag, voxel_size=0.5, scan_topic="/scan")
    assert run.poses.tolist() == [record["transform"] for record in done.records]
    assert score(run, "/truth").to_dict() == json.loads(Path("m.json").read_text())
    assert (run.mode, run.frame_id, run.child_frame_id) == ("odometry", "odom", "base_link")
    assert "mode='odometry'" in run.notes[0]
    assert capfd.readouterr() == ("", "")
    with pytest.raises(InputError, match="the nearest is 'voxel_size'"):
        replay(bag, voxelsize=0.5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--max-error", 1), "add --reference"),
        (("--reference", "truth.tum"), "name one of /truth"),
        (("--reference", "/scan"), "no topic of poses"),
        (("--reference", "drive.tum", "--max-error", -1), "max_error must be"),
        (("--reference", "drive.tum", "--trajectory", "drive.tum"), "is an input"),
        (("--start", 5), "its last comes after 0.7"),
        (("--start", 0.5, "--end", 0.2), "0 <= start <= end"),
        (("--end", "nan"), "0 <= start <= end"),
        (("--output-clouds",), "--output-bag"),
    ],
)
def test_a_test_that_cannot_be_run_is_refused_before_the_replay(trivoc, bag, flags, message):
    done = trivoc("replay", bag, "--results", "r.jsonl", *flags)
    assert (done.status, Path("r.jsonl").exists()) == (2, False)
    assert message in done.err


def test_a_stretch_meets_its_own_rows_of_a_reference_and_a_baseline(trivoc, bag):
    np.savetxt("poses.txt", ROUTE[:8, :3].reshape(-1, 12))
    test = ("--reference", "poses.txt", "--max-error", 0.03)
    done = trivoc("replay", bag, *SIZE, "--start", 0.2, "--end", 0.6, "--json", *test)
    assert (done.status, [record["stamp_ns"] for record in done.records]) == (0, STAMPS[2:7])
    trivoc("replay", bag, *SIZE, "--results", "base.jsonl")
    assert trivoc("replay", bag, *SIZE, "--end", 0.3, "--expect", "base.jsonl").status == 0


def test_a_stretch_keeps_the_map_that_came_before_it(trivoc):
    entries = [("/map", 1, cloud(1, "map", town_scan(0)))]
    entries += [("/scan", t, cloud(t, "a", town_scan(i))) for i, t in enumerate(STAMPS[:3])]
    bag = write_bag(Path("bag"), entries)
    done = trivoc("replay", bag, *SIZE, "--map-topic", "/map", "--start", 0.2, "--json")
    assert [record["status"] for record in done.records] == ["ok"]


def test_a_baseline_sums_up_every_difference(trivoc, bag):
    records = trivoc("replay", bag, *SIZE, "--json").records
    records[1]["status"] = records[2]["status"] = "ambiguous"
    records[4]["transform"][0][3] += 0.1
    records[6]["transform"][0][3] += 0.3
    Path("base.jsonl").write_text("\n".join(map(json.dumps, records[:3] + records[4:])))
    said = trivoc("replay", bag, *SIZE, "--expect", "base.jsonl").err
    assert "From ambiguous to ok: 2. The first is at 50.1" in said
    assert "New results: 1." in said
    assert "Other poses: 2." in said
    assert "The worst is at 50.600000000: the pose is 0.3 m" in said


@pytest.mark.parametrize("mode", ["odometry", "slam"])
def test_the_output_bag_can_carry_the_clouds_and_the_map(trivoc, bag, mode):
    if mode == "slam":
        pytest.importorskip("gtsam", reason="GTSAM is not installed")
    from scipy.spatial import cKDTree

    trivoc("replay", bag, *SIZE, "--mode", mode, "--output-bag", "out", "--output-clouds")
    with open_bag(Path("out")) as out:
        clouds, maps = (
            [m for _, _, m in out.messages([f"/trivoc/{t}"])] for t in ("aligned", "map")
        )
    assert len(clouds) == 8
    assert clouds[-1].header.frame_id == maps[-1].header.frame_id
    last, mapped = decode_cloud(clouds[-1], ""), decode_cloud(maps[-1], "")
    assert np.median(cKDTree(mapped).query(last[last[:, 2] > 0])[0]) < 0.4
    assert "durability: 1" in Path("out/metadata.yaml").read_text()


def fleet(folder, *flags):
    folder.mkdir()
    write_drive(folder / "good")
    write_drive(folder / "stretched", 1.2)
    (folder / "empty").mkdir()
    command = [sys.executable, ROOT / "examples/score_fleet.py", folder, "--max-error", "0.05"]
    done = subprocess.run([*command, *flags], capture_output=True, text=True, timeout=120)
    verdicts = [line.partition(":")[0] for line in done.stdout.splitlines()]
    return done.returncode, verdicts or done.stderr


def test_the_example_scores_a_fleet_in_processes(tmp_path):
    assert fleet(tmp_path / "bags") == (1, ["FAIL empty", "pass good", "FAIL stretched"])


def test_the_example_scores_a_fleet_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        done = fleet(tmp_path / "bags", "--topic", "/truth", "--dask", cluster.scheduler_address)
    assert done == (1, ["FAIL empty", "pass good", "FAIL stretched"])
