import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bags import STORE, camera_info, cloud, image, tf, write_bag
from support import (
    ROUTE,
    SECOND,
    assert_pose,
    driven,
    panned,
    room_frame,
    run_python,
    town_map,
    town_scan,
)

from trivoc_ros.files.bags import open_bag
from trivoc_ros.geometry import from_quaternion, invert
from trivoc_ros.messages.decode import decode_cloud, decode_transform
from trivoc_ros.synthetic.camera import INTRINSICS
from trivoc_ros.synthetic.matches import paper_problem
from trivoc_ros.synthetic.scenes import upright_pose

MOUNTING = upright_pose(1, 0.5, 1.5, 0.7)
START = 1_700_000_000 * SECOND + 123
ODOMETRY = ("--mode", "odometry", "--voxel-size", 0.5)


def stamp(step):
    return START + step * SECOND // 10


def drive(indices=range(5)):
    yield "/tf_static", START, tf(0, "base_link", "lidar", MOUNTING)
    for step, index in enumerate(indices):
        points = np.ones((2, 3)) if index is None else town_scan(index)
        yield "/points", stamp(step), cloud(stamp(step), "lidar", points)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("bags") / "drive", drive([0, 1, 2, None, 4]))


def test_every_storage_gives_the_same_bytes(trivoc):
    Path("params.yaml").write_text(
        "trivoc:\n  ros__parameters:\n    mode: odometry\n    voxle: 1\n"
    )
    names = {"sqlite3": "one", "mcap": "two", "ros1": "three.bag"}
    paths = [write_bag(Path(name), drive(), storage) for storage, name in names.items()]
    paths += [*Path("one").glob("*.db3"), *Path("two").glob("*.mcap")]
    runs = [trivoc("replay", path, "--params-file", "params.yaml", "--json") for path in paths]
    assert len(runs) == 5
    assert len({done.out for done in runs}) == 1
    assert "nearest is 'voxel_size'" in runs[0].err
    last = runs[0].records[-1]
    assert (last["format_version"], last["stamp_ns"], last["child_frame_id"]) == (
        1,
        stamp(4),
        "base_link",
    )
    assert_pose(np.array(last["transform"]), MOUNTING @ driven(4) @ invert(MOUNTING), 0.1, 0.05)


def test_all_outputs_hold_the_same_poses(trivoc, bag):
    pytest.importorskip("matplotlib", reason="Matplotlib is not installed")
    outputs = (
        "--results",
        "r.jsonl",
        "--trajectory",
        "t.tum",
        "--output-bag",
        "out",
        "--plot",
        "p.png",
    )
    done = trivoc("replay", bag, *ODOMETRY, "--odom-frame", r"$\oops$", *outputs)
    assert "5 inputs from /points, 4 ok, 1 too_few_points" in done.out
    records = [json.loads(line) for line in Path("r.jsonl").read_text().splitlines()]
    poses = np.array([record["transform"] for record in records if record["status"] == "ok"])
    table = np.loadtxt("t.tum")
    assert np.array([from_quaternion(row[4:], row[1:4]) for row in table]) == pytest.approx(poses)
    assert Path("t.tum").read_text().splitlines()[1].startswith("1700000000.000000123 ")
    with open_bag(Path("out")) as written:
        links = [
            decode_transform(m.transforms[0].transform) for _, _, m in written.messages(["/tf"])
        ]
        assert [written.count([f"/trivoc/{name}"]) for name in ("pose", "odometry", "status")] == [
            4,
            4,
            5,
        ]
    assert np.array(links) == pytest.approx(poses)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_evo_opens_the_trajectory(trivoc, bag, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there
    evo = pytest.importorskip("evo.tools.file_interface", reason="evo is not installed")
    trivoc("replay", bag, *ODOMETRY, "--trajectory", "t.tum")
    trajectory = evo.read_tum_trajectory_file("t.tum")
    assert trajectory.check()[0]
    assert trajectory.path_length == pytest.approx(4, abs=0.3)


def test_a_baseline_names_the_first_stamp_that_differs(trivoc, bag):
    records = trivoc("replay", bag, *ODOMETRY, "--json").records

    def against(changed, *flags, encoding="utf-8"):
        Path("base.jsonl").write_text("".join(json.dumps(r) + "\r\n" for r in changed), encoding)
        done = trivoc("replay", bag, *ODOMETRY, "--expect", "base.jsonl", *flags)
        return done.status, done.err

    assert against(records, "--tolerance-distance", 0, encoding="utf-16")[0] == 0
    moved = json.loads(json.dumps(records))
    moved[2]["transform"][0][3] += 0.05
    assert against(moved, "--tolerance-distance", 0.06)[0] == 0
    for changed, message in (
        (moved, ".200000123: the pose is 0.05 m"),
        ([records[0], records[1] | {"status": "ambiguous"}], ".100000123: the status is ok"),
        (records[:4], ".400000123: the baseline has no result"),
        ([*records, records[0] | {"stamp_ns": stamp(5)}], ".500000123: this run has no result"),
    ):
        status, said = against(changed)
        assert status == 1
        assert message in said
    assert "upgrade" in against([records[0] | {"format_version": 99}])[1]


def test_localization_reads_the_map_and_waits_for_later_odometry(trivoc):
    entries = [*drive([10, 11]), ("/map", START, cloud(0, "site", town_map()))]
    for step in (-1, 0, 1, 2):  # each is recorded after the scan that needs it
        base = driven(10 + step) @ invert(MOUNTING)
        entries.append(
            ("/tf", stamp(max(step, 0)) + 10**7, tf(stamp(step), "odom", "base_link", base))
        )
    done = trivoc("replay", write_bag(Path("bag"), entries), "--mode", "localization", "--json")
    assert [(r["status"], r["frame_id"]) for r in done.records] == [("ok", "site")] * 2
    assert_pose(np.array(done.records[1]["transform"]) @ MOUNTING, ROUTE[11], 0.2, 0.05)


def test_topics_are_listed_when_several_fit_and_a_bad_message_is_reported(trivoc):
    problem = paper_problem(0)
    entries = [
        ("/left", START, cloud(START, "a", problem.source)),
        ("/right", START, cloud(START, "b", problem.target)),
        ("/left", START + 1, b"\0\1\0\0junk"),
        ("/right", START + 2, cloud(START + 2, "b", problem.target)),
    ]
    command = (
        "replay",
        write_bag(Path("bag"), entries),
        "--mode",
        "correspondences",
        "--noise-sigma",
        0.01,
    )
    done = trivoc(*command)
    assert done.status == 2
    assert "--source-topic" in done.err
    assert "/left (PointCloud2), /right (PointCloud2)" in done.err
    done = trivoc(*command, "--source-topic", "left", "--json")
    assert [record["status"] for record in done.records] == ["ok", "invalid_input"]
    assert "1 messages found no partner" in done.err
    assert_pose(np.array(done.records[0]["transform"]), problem.truth, 5, 0.1)


def test_outputs_never_replace_the_bag_or_the_baseline(trivoc, bag):
    trivoc("replay", bag, *ODOMETRY, "--results", "r.jsonl")
    for flags in (
        ("--results", bag / "metadata.yaml"),
        ("--expect", "r.jsonl", "--results", "r.jsonl"),
    ):
        assert "is an input" in trivoc("replay", bag, *flags).err


@pytest.fixture(scope="module")
def long_bag(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("bags") / "long", drive([0, 1, 2, 1] * 50))


def test_ctrl_c_keeps_the_results_so_far(long_bag, tmp_path):
    command = [
        sys.executable,
        "-m",
        "trivoc_ros",
        "replay",
        long_bag,
        "--json",
        "--results",
        tmp_path / "r",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        printed = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        printed += process.stdout.read()
        assert process.wait(30) == 130
        assert "Traceback" not in process.stderr.read()
    assert (tmp_path / "r").read_text() == printed
    assert 1 <= printed.count("\n") < 200


def test_memory_does_not_grow_with_the_bag(long_bag, tmp_path):
    def peak_megabytes(path):
        code = (
            "from trivoc_ros.cli.main import main\n"
            f"main(['replay', '{path}', '--voxel-size', '1', '--results', '{tmp_path}/r'])\n"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        return int(run_python(code).split()[-1]) / 1024

    short = write_bag(tmp_path / "short", drive([0, 1, 2, 1] * 5))
    assert peak_megabytes(long_bag) < peak_megabytes(short) + 10  # the long one holds 60 MB


def test_real_bags_and_a_real_message(trivoc, data):
    done = trivoc("replay", data / "bags/ouster_os1_ros2_converted", "--json")
    assert [record["status"] for record in done.records] == ["ok", "ok"]
    assert_pose(np.array(done.records[1]["transform"]), np.eye(4), 0.5, 0.05)
    assert (
        len(trivoc("replay", data / "bags/ros2_mcap_d435_simulated.tar.xz", "--json").records)
        == 263
    )
    raw = (data / "bags/lidar_pointcloud2_cdr.bin").read_bytes()
    message = STORE.deserialize_cdr(raw, "sensor_msgs/msg/PointCloud2")
    expected = message.data.reshape(-1, 26)[:, :12].copy().view("<f4")
    assert np.array_equal(decode_cloud(message, "scan"), expected, equal_nan=True)


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_an_rgbd_bag_needs_no_flags(trivoc, opencv, storage):
    entries = []
    for step in range(3):
        (color, depth), at = room_frame(step), stamp(step)
        entries += [
            ("/camera/rgb/image_raw", at, image(at, color, "rgb8")),
            ("/camera/depth/image_raw", at, image(at + 5_000_000, depth, "16UC1")),
            ("/camera/rgb/camera_info", at, camera_info(at, INTRINSICS)),
            ("/camera/depth/camera_info", at, camera_info(at, 2 * INTRINSICS)),
        ]
    done = trivoc(
        "replay", write_bag(Path("a.bag" if storage == "ros1" else "a"), entries, storage), "--json"
    )
    assert [(r["status"], r["child_frame_id"]) for r in done.records] == [("ok", "optical")] * 3
    assert_pose(np.array(done.records[2]["transform"]), panned(2), 0.2, 0.01)
