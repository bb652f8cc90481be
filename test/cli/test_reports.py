import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from bags import cloud, write_bag
from support import ROUTE, SECOND, room_views, town_scan

from trivoc_ros import __version__
from trivoc_ros.cli.recorders import tum_line
from trivoc_ros.files.clouds import read_file
from trivoc_ros.geometry import apply, rigid, rotation_by

for library in ("matplotlib", "jinja2"):
    pytest.importorskip(library, reason=f"{library} is not installed")
MARKUP = "<img src=x onerror=\"document.title='run'\"> $a^$ {{ 7 * 7 }} & \u5317"
STAMPS = [SECOND + index * SECOND // 10 for index in range(10)]


def figures():
    pairs = re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", Path("r.html").read_text())
    return {html.unescape(name): value for name, value in pairs}


def headings():
    return re.findall(r"<h2>(.*?)</h2>", Path("r.html").read_text())


def write_drive(tilt=0.0, frame="a"):
    turn = rigid(rotation_by([0, np.radians(tilt), 0]))
    scans = [np.ones((2, 3)) if i == 4 else apply(turn, town_scan(i)) for i in range(10)]
    entries = [("/scan", t, cloud(t, frame, scan)) for t, scan in zip(STAMPS, scans, strict=True)]
    return write_bag(Path("bag"), entries)


@pytest.fixture
def gtsam():
    pytest.importorskip("gtsam", reason="GTSAM is not installed")


def test_register_reports_its_deviations_and_saves_each_points_distance(trivoc):
    source, target, _ = room_views(0, noise=0.01)
    np.save("a.npy", np.vstack([source, np.full((1, 3), np.nan)]))
    np.save("b.npy", target)
    flags = ("--report", "r.html", "--save-aligned", "m.ply", "--distances", "--voxel-size", 0.05)
    assert trivoc("register", "a.npy", "b.npy", *flags).status == 0
    assert headings() == ["Plan and side views", "Slices", "Transform", "Deviations", "Parameters"]
    assert 0.003 < float(figures()["Median deviation"]) < 0.012
    assert "<strong>voxel_size: 0.05</strong>" in Path("r.html").read_text()
    assert f"trivoc {__version__}" in Path("r.html").read_text()
    moved = read_file(Path("m.ply"))
    distances = moved.fields["distance_to_target"]
    for row in (0, 1000, 20_000):
        nearest = np.linalg.norm(target - moved.points[row], axis=1).min()
        assert distances[row] == pytest.approx(nearest, abs=1e-5)
    assert np.isnan(distances[-1])


@pytest.mark.parametrize("points", [np.ones((2, 3)), np.full((5, 3), np.nan)])
def test_a_refusal_is_reported_as_one(trivoc, points):
    np.save("a.npy", points)
    assert trivoc("register", "a.npy", "a.npy", "--report", "r.html").status == 1
    assert '<p class="verdict"><strong>too_few_points' in Path("r.html").read_text()


def test_stitch_hands_over_its_links_and_each_points_scan(trivoc, gtsam):
    Path("in").mkdir()
    for name, index in (("a", 0), ("b", 3), (MARKUP, 6)):
        np.save(f"in/{name}.npy", town_scan(index))
    flags = ("--voxel-size", 0.5, "--report", "r.html", "--output", "all.ply", "--json")
    [record] = trivoc("stitch", "in", *flags).records
    assert len(record["links"]) == 3
    for link in record["links"]:
        assert {link["source"], link["target"]} < record["poses"].keys()
        assert link["overlap"] > 0.6
        assert link["residual"] < link["rmse"] < 0.1
    merged = read_file(Path("all.ply"))
    for index, (name, pose) in enumerate(record["poses"].items()):
        own = apply(np.array(pose), np.load(f"in/{name}"))
        for point in merged.points[merged.fields["scan_index"] == index][::2000]:
            assert np.linalg.norm(own - point, axis=1).min() < 0.09
    assert set(merged.fields["scan_index"]) == {0, 1, 2}
    assert (figures()["Placed"], figures()["Links"]) == ("3 of 3", "3")
    assert "<img src=x" not in Path("r.html").read_text()
    assert MARKUP in html.unescape(Path("r.html").read_text())


def test_a_map_that_is_off_level_says_so(trivoc, gtsam):
    bag = write_drive(tilt=10)
    trivoc("replay", bag, "--voxel-size", 0.5, "--report", "r.html")
    assert float(figures()["Off level"].split()[0]) == pytest.approx(10, abs=0.3)
    assert trivoc("map", bag, "--voxel-size", 0.5, "--report", "r.html").status == 0
    assert float(figures()["Off level"].split()[0]) < 0.3
    assert {"Plan and side views", "Slices", "Deviations", "Over time"} < {*headings()}


@pytest.mark.parametrize("mode", ["odometry", "slam"])
def test_a_replays_report_opens_with_the_test_that_it_failed(trivoc, gtsam, mode):
    Path("t.tum").write_text("".join(map(tum_line, STAMPS, ROUTE)))
    flags = ("--reference", "t.tum", "--max-error", 1e-6, "--metrics", "m.json", "--mode", mode)
    trivoc("replay", write_drive(), "--voxel-size", 0.5, "--report", "r.html", *flags)
    error = json.loads(Path("m.json").read_text())["ate_rmse"]
    assert next(iter(figures().items())) == ("RMS error, after a rigid fit", f"{error:.4g} m")
    assert "<strong>failed</strong> Fails against t.tum" in Path("r.html").read_text()
    assert "<td>0.4</td><td>1</td><td>too_few_points" in Path("r.html").read_text()


@pytest.mark.parametrize("command", ["replay", "map"])
def test_a_run_with_no_pose_has_a_report_too(trivoc, gtsam, command):
    bag = write_bag(Path("bag"), [("/scan", t, cloud(t, "a", np.ones((2, 3)))) for t in STAMPS])
    assert trivoc(command, bag, "--report", "r.html").status == 1
    assert figures()["Inputs with a pose"] == "0.0%"


def test_a_browser_shows_the_page_with_no_network_and_names_as_text(trivoc, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    trivoc("replay", write_drive(frame=MARKUP), "--voxel-size", 0.5, "--report", "r.html")
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'profile'}"]
    command = [browser, *flags, "--dump-dom", (tmp_path / "r.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    sources = re.findall(r'<img src="([^"]*)"', shown)
    assert len(sources) == shown.count("<img") == 9
    assert all(source.startswith("data:image/png") for source in sources)
    assert MARKUP in html.unescape(shown)
    assert "<title>9 of 10 ok: trivoc replay" in shown
    assert not re.search(r"<script|https?://", shown)
