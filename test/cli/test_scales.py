from pathlib import Path

import numpy as np
import pytest
from support import assert_pose, driven, town_scan

from trivoc_ros.synthetic.matches import paper_problem

pytest.importorskip("tqdm", reason="tqdm is not installed")


def save_in_mm(name, points, names="x,y,z"):
    Path(name).parent.mkdir(exist_ok=True)
    header = names + "\n" + ",".join(["mm"] * points.shape[1])
    np.savetxt(name, points * 1000, "%.1f", ",", header=header, comments="")


@pytest.mark.parametrize("command", ["replay", "map", "stitch"])
def test_the_flag_that_the_warning_names_converts_a_folder(trivoc, command):
    if command != "replay":
        pytest.importorskip("gtsam", reason="GTSAM is not installed")
    for index in range(2):
        save_in_mm(f"run/{index}.csv", town_scan(index))
    assert trivoc(command, "run", "--json").err.count("--source-scale 0.001") == 1
    done = trivoc(command, "run", "--source-scale", 0.001, "--voxel-size", 0.5, "--json")
    assert "millimetres" not in done.err
    assert_pose(np.array(done.records[-1]["transform"]), driven(1), 0.2, 0.05)


def test_the_scale_of_a_source_file_leaves_the_folder_alone(trivoc):
    save_in_mm("part.csv", town_scan(1))
    Path("run").mkdir()
    np.save("run/0.npy", town_scan(0))
    flags = ["--source-file", "part.csv", "--source-scale", 0.001, "--voxel-size", 0.5, "--json"]
    [record] = trivoc("replay", "run", *flags).records
    assert_pose(np.array(record["transform"]), driven(1), 0.2, 0.05)


def test_each_side_of_the_matches_has_its_flag(trivoc):
    problem = paper_problem(0, 200, 0.5)
    save_in_mm("a.csv", np.hstack([problem.source, problem.target]), "sx,sy,sz,tx,ty,tz")
    solve = ["solve", "a.csv", "--inlier-threshold", 0.06, "--json", "--source-scale", 0.001]
    assert "--target-scale 0.001" in trivoc(*solve).err
    done = trivoc(*solve, "--target-scale", 0.001)
    assert not done.err
    assert_pose(np.array(done.records[0]["transform"]), problem.truth, 1, 0.02)
