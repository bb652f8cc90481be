from pathlib import Path

import numpy as np
import pytest
from support import SECOND, assert_pose, driven, town_scan
from worlds import at, hall, sweep

from trivoc_ros.cloud import Cloud
from trivoc_ros.files.clouds.saving import save_cloud
from trivoc_ros.geometry import invert

pytest.importorskip("tqdm", reason="tqdm is not installed")
TIMES = ["1700000000.000000001", "1700000000.1", "1.7000000003e+09"]
STAMPS = [1_700_000_000 * SECOND + after for after in (1, 100_000_000, 300_000_000)]


def write_scans(folder):
    Path(folder).mkdir(parents=True)
    for number, index in ((9, 0), (10, 1), (11, 3)):
        np.save(f"{folder}/scan{number}.npy", town_scan(index))


@pytest.mark.parametrize(
    ("scans", "given"), [("run", "run"), ("run/scans", "run"), ("run/velodyne", "run/velodyne")]
)
def test_scans_are_read_in_order_with_their_exact_times(trivoc, scans, given):
    write_scans(scans)
    Path("run/times.txt").write_text("\n".join(TIMES))
    Path("run/poses.txt").write_text("1 0 0 0 0 1 0 0 0 0 1 0\n")
    done = trivoc("replay", given, "--voxel-size", 0.5, "--json")
    assert [(r["stamp_ns"], r["status"]) for r in done.records] == [(s, "ok") for s in STAMPS]
    assert_pose(np.array(done.records[2]["transform"]), driven(3), 0.1, 0.03)


def test_times_as_a_spreadsheet_saves_them(trivoc):
    write_scans("run")
    text = "\r\n".join(["Time (s);", *(f'"{t}";'.replace(".", ",") for t in TIMES), ";", ""])
    Path("run/times.txt").write_text(text, "utf-16")
    assert [r["stamp_ns"] for r in trivoc("replay", "run", "--json").records] == STAMPS


def test_a_bad_file_is_one_result_and_what_is_assumed_is_said(trivoc):
    write_scans("run")
    Path("run/scan10.npy").write_bytes(b"junk")
    Path("run/site.pcd").write_bytes(b"junk")
    done = trivoc("replay", "run", "--voxel-size", 0.5, "--json")
    assert [r["status"] for r in done.records] == ["ok", "invalid_input", "ok"]
    assert "scan10.npy" in done.records[1]["reason"]
    assert done.records[2]["stamp_ns"] == SECOND // 5
    assert "0.1 s apart" in done.err
    assert "site.pcd" in done.err


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("0\n1\n", "2 times for 3 scans"),
        ("0\n2\n1\n", "line 3: 1 is not after"),
        ("0\nnan\n2\n", "line 2: 'nan' is no time"),
        ("0 0.0\n1 0.1\n2 0.2\n", "one number a line"),
        ("1700000000000000000\n", "in seconds"),
    ],
)
def test_bad_times_are_refused_by_line(trivoc, times, message):
    write_scans("run")
    Path("run/times.txt").write_text(times)
    done = trivoc("replay", "run")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("suffix", "field", "clock"), [("laz", "gps_time", 3.2e8), ("pcd", "time", 0), ("ply", "t", 0)]
)
def test_a_time_field_in_a_folders_files_deskews_them(trivoc, suffix, field, clock):
    if suffix == "laz":
        pytest.importorskip("laspy", reason="laspy is not installed")

    def path(time):
        return at(3 + 4 * time, 0, 1.1, 0.6 * (1 - np.cos(2 * time)))

    Path("swept").mkdir()
    for index in range(8):
        points, times = sweep(hall(0, 16, 2), lambda t, i=index: path(i / 10 + t), seed=index)
        save_cloud(
            Path(f"swept/{index}.{suffix}"),
            Cloud(points, {field: clock + index / 10 * bool(clock) + times}),
        )
    done = trivoc("replay", "swept", "--voxel-size", 0.2, "--json")
    assert_pose(np.array(done.records[-1]["transform"]), invert(path(0)) @ path(0.7), 1.3, 0.07)
    assert done.err.count("another clock") == bool(clock)
