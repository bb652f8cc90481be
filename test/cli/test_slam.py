"""Several bags, resuming, and the slam mode in a replay."""

import json

import numpy as np
import pytest
from bags import cloud, tf, write_bag
from support import SECOND, assert_pose
from worlds import slipping_wheels

from trivoc_ros import read_cloud
from trivoc_ros.cli.main import main
from trivoc_ros.files.bags import open_bag
from trivoc_ros.geometry import from_quaternion, invert
from trivoc_ros.messages.decode import decode_transform
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town, upright_pose

pytest.importorskip("gtsam", reason="GTSAM is not installed")
RING, ON_BASE = loop(100, 1.6, height=0)[:-1], upright_pose(0.5, 0, 1.8, 1.0)
WORLD, TO_MAP, LIDAR = town(3, RING[:, :2, 3]), invert(RING[0]), Lidar(24, 400, reach=30)


def recorded(path, route, world=WORLD, wheels=False):
    rng, entries = (
        np.random.default_rng(len(route)),
        [("/tf_static", 1, tf(0, "base_link", "lidar", ON_BASE))],
    )
    for index, (pose, wheel) in enumerate(zip(route, slipping_wheels(route), strict=True)):
        stamp = SECOND + index * SECOND // 10
        entries += [("/tf", stamp, tf(stamp, "odom", "base_link", wheel))] * wheels
        scan = LIDAR.scan(world, pose @ ON_BASE, rng)
        entries.append(("/scan", stamp, cloud(stamp, "lidar", scan)))
    return write_bag(path, entries)


def run(*words):
    return main([*map(str, words), "--voxel-size", "0.5"])


def last_pose(path):
    row = np.loadtxt(path)[-1]
    return from_quaternion(row[4:], row[1:4])


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    made = [
        recorded(folder / name, RING[rows])
        for name, rows in (("a", slice(20)), ("b", slice(14, 32)))
    ]
    assert run("map", made[0], "--save-graph", folder / "site.graph") == 0
    return *made, folder / "site.graph"


def test_two_bags_make_one_map_at_once_or_through_a_graph(days, tmp_path, capsys):
    graph, path = tmp_path / "site.graph", tmp_path / "path.tum"
    graph.write_bytes(days[2].read_bytes())
    for inputs in (days[:2], (days[1], "--resume", graph, "--save-graph", graph)):
        assert (
            run("map", *inputs, "--trajectory", path, "--picture", tmp_path / "a.png", "--json")
            == 0
        )
        record = json.loads(capsys.readouterr().out.splitlines()[-1])
        assert record["loops"]
        assert not record["unjoined"]
        assert_pose(last_pose(path), TO_MAP @ RING[31], 0.2, 0.05)
    assert graph.stat().st_size > 1.3 * days[2].stat().st_size


def test_a_bag_of_another_place_leaves_the_graph_as_it_was(days, tmp_path, capsys):
    bag, before = (
        recorded(tmp_path / "bag", RING[:6], town(9, RING[:, :2, 3])),
        days[2].read_bytes(),
    )
    assert run("map", bag, "--resume", days[2], "--save-graph", days[2]) == 1
    assert "No scan was found" in capsys.readouterr().out
    assert run("map", bag, "--resume", days[2], "--trajectory", days[2]) == 2
    assert days[2].read_bytes() == before


@pytest.mark.parametrize("wheels", [False, True])
def test_a_replay_repeats_and_its_transforms_lead_to_the_pose(tmp_path, wheels):
    route = [*RING, *RING[:5]]
    bag = recorded(tmp_path / "bag", route, wheels=wheels)
    slam = "replay", bag, "--mode", "slam"
    files = "--results", tmp_path / "a.jsonl", "--output-bag", tmp_path / "out"
    assert run(*slam, *files, "--output", tmp_path / "site.pcd") == 0
    assert run(*slam, "--results", tmp_path / "b.jsonl") == 0
    assert (tmp_path / "a.jsonl").read_bytes() == (tmp_path / "b.jsonl").read_bytes()
    records = [json.loads(line) for line in (tmp_path / "a.jsonl").read_text().splitlines()]
    for record, truth in zip(records, route, strict=True):
        assert (record["status"], record["frame_id"]) == ("ok", "map")
        assert_pose(np.array(record["transform"]), TO_MAP @ truth, 0.3, 0.1)
    spreads = [np.trace(record["covariance"]) for record in records]
    assert spreads[-1] < max(spreads) / 4  # the loop has closed
    assert np.quantile(read_cloud(tmp_path / "site.pcd")[:, 2], 0.05) == pytest.approx(0, abs=0.1)

    with open_bag(tmp_path / "out") as out:
        sent = [message.transforms[0] for _, _, message in out.messages(["/tf"])]
    links = {(t.header.frame_id, t.child_frame_id): decode_transform(t.transform) for t in sent}
    assert (("odom", "base_link") in links) != wheels
    odometry = slipping_wheels(route)[-1] if wheels else links["odom", "base_link"]
    assert links["map", "odom"] @ odometry == pytest.approx(np.array(records[-1]["transform"]))


def test_a_resumed_replay_gives_no_pose_until_the_robot_is_found(days, tmp_path):
    elsewhere, results = (
        recorded(tmp_path / "bag", RING[:3], town(9, RING[:, :2, 3])),
        tmp_path / "r.jsonl",
    )
    assert run("replay", elsewhere, "--mode", "slam", "--resume", days[2]) == 1
    assert run("replay", days[1], "--mode", "slam", "--resume", days[2], "--results", results) == 0
    first = json.loads(results.read_text().splitlines()[0])
    assert first["event"] == "relocalized"
    assert_pose(np.array(first["transform"]), TO_MAP @ RING[14], 0.2, 0.05)


def test_a_piece_that_outgrows_the_first_says_that_the_maps_origin_has_moved(tmp_path):
    rng, elsewhere = np.random.default_rng(0), town(9, RING[:, :2, 3])
    places = [(elsewhere, pose) for pose in RING[:5]] + [(WORLD, pose) for pose in RING[20:34]]
    entries = [("/tf_static", 1, tf(0, "base_link", "lidar", ON_BASE))]
    for index, (world, pose) in enumerate(places):
        stamp, scan = SECOND + index * SECOND // 10, LIDAR.scan(world, pose @ ON_BASE, rng)
        entries.append(("/scan", stamp, cloud(stamp, "lidar", scan)))
    results = tmp_path / "r.jsonl"
    run("replay", write_bag(tmp_path / "bag", entries), "--mode", "slam", "--results", results)
    records = [json.loads(line) for line in results.read_text().splitlines()]
    assert "no_consensus" in [record["status"] for record in records[5:]]
    (moved,) = (record for record in records if record.get("event") == "relocalized")
    assert "map's origin has moved" in moved["reason"]
    assert "found" not in moved["reason"]
    assert records[-1]["status"] == "ok"


def test_a_maps_flags_need_the_mode(days, capsys):
    assert run("replay", days[0], "--output", "site.pcd") == 2
    assert "add --mode slam" in capsys.readouterr().err
