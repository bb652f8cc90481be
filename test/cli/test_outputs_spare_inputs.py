from pathlib import Path

import numpy as np
import pytest

from trivoc_ros.files.parameters import preset_file

GRID = "image: site.png\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\n"
FILES = {
    "site.yaml": GRID + "occupied_thresh: 0.65\nfree_thresh: 0.196\n",
    "robot.yaml": "/**:\n  ros__parameters:\n    map_file: site.yaml\n",
    "part.obj": "mtllib part.mtl\r\nv 0 0 0\r\n",
    "part.mtl": "newmtl a\nmap_Kd -s 1 1 1 skin.png\n",
    "part.ply": "ply\nformat ascii 1.0\ncomment TextureFile skin.png\n",
    "run/poses.txt": "1 0 0 0 0 1 0 0 0 0 1 0\n",
    **dict.fromkeys(["site.png", "skin.png", "bag/metadata.yaml", "bag/a_0.db3"], "old"),
    **dict.fromkeys(["bag/a_0.db3-wal", "bag/a_1.db3", "tiles/east/0.csv", "store/0.pcd"], "old"),
    **dict.fromkeys(["rgbd/rgb/0.png", "rgbd/depth/0.png", "rgbd/depth/1.png"], "old"),
}
REPLACES, JOINS = "is an input", "would be read as a part of"


@pytest.fixture(autouse=True)
def _files(trivoc):
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("run/scans").mkdir()
    for index in range(3):
        np.save(f"run/scans/{index}.npy", np.eye(3))
    Path("tiles/1.pcd").symlink_to("../store/0.pcd")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("replay bag --map-file site.yaml --plot site.png", REPLACES),
        ("replay bag --params-file robot.yaml --plot site.png", REPLACES),
        ("replay bag/metadata.yaml --results bag/a_1.db3", REPLACES),
        ("replay bag/a_0.db3 --results bag/a_0.db3-wal", REPLACES),
        ("replay bag/a_0.db3 --results bag/metadata.yaml", REPLACES),
        ("replay bag --results bag/a_2.db3", JOINS),
        ("replay bag --map-file tiles --results store/0.pcd", REPLACES),
        ("replay bag --map-file tiles --trajectory tiles/east/path.txt", JOINS),
        ("replay run/scans --trajectory run/poses.txt", REPLACES),
        ("replay run/scans --trajectory run/times.txt", JOINS),
        ("replay run --output-bag run/velodyne", JOINS),
        ("map run --output run/scans/site.npy", JOINS),
        ("map bag/a_0.db3 --output bag/metadata.yaml", REPLACES),
        ("stitch run --output run/scans/all.ply", JOINS),
        ("stitch run --output run/poses.txt", REPLACES),
        ("stitch rgbd --intrinsics 1 1 1 1 --picture rgbd/depth/1.png", REPLACES),
        ("stitch rgbd --intrinsics 1 1 1 1 --picture rgbd/colour.png", JOINS),
        ("register part.obj store/0.pcd --picture skin.png", REPLACES),
        ("solve store/0.pcd part.ply --noise-sigma 1 --picture skin.png", REPLACES),
    ],
)
def test_an_output_neither_replaces_a_part_of_an_input_nor_becomes_one(trivoc, command, message):
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    done = trivoc(*command.split())
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_preset_is_an_input(trivoc):
    # With nothing to replay, the preset is safe even if this check fails.
    assert (
        REPLACES
        in trivoc("replay", "none", "--preset", "laser", "--results", preset_file("laser")).err
    )


def test_outputs_that_no_run_reads_may_lie_beside_the_scans_but_replace_nothing_there(trivoc):
    pytest.importorskip("tqdm", reason="tqdm is not installed")
    outputs = ["--results", "run/a.txt", "--trajectory", "run/scans/a.txt"]
    assert trivoc("replay", "run", *outputs).out.startswith("3 inputs")
    assert REPLACES in trivoc("replay", "run", *outputs[:2]).err
