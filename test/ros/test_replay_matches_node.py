import json

import numpy as np
import pytest
from bags import cloud, tf, write_bag
from support import SECOND, town_scan
from talk import MOUNTING, link_at, send_tf

from benchmarks import datasets
from trivoc_ros.cli.main import main
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message


@pytest.mark.parametrize("real", [False, True])
def test_two_replays_and_the_live_node_give_the_same_poses(request, tmp_path, real):
    scans = [town_scan(index) for index in (0, 1, 2, 12)]
    if real:
        scans = datasets.kitti_drive(request.getfixturevalue("data"))[0]
    stamps = [SECOND + index * SECOND // 10 for index in range(len(scans))]
    entries = [("/tf_static", 1, tf(0, "base_link", "lidar", MOUNTING))]
    entries += [
        ("/scan", s, cloud(s, "lidar", scan)) for s, scan in zip(stamps, scans, strict=True)
    ]
    bag, params = write_bag(tmp_path / "bag", entries), tmp_path / "params.yaml"
    params.write_text(
        "/**:\n  ros__parameters: {mode: odometry, voxel_size: 0.5, queue_size: 50}\n"
    )
    outputs = [tmp_path / name for name in "ab"]
    for output in outputs:
        assert (
            main(["replay", str(bag), "--params-file", str(params), "--results", str(output)]) == 0
        )
    assert outputs[0].read_bytes() == outputs[1].read_bytes()

    with Harness({}, ["--params-file", str(params)]) as node:
        send_tf(node, "base_link", "lidar", MOUNTING)
        for stamp, scan in zip(stamps, scans, strict=True):
            node.publish("scan", cloud_message(stamp, "lidar", scan))
        for stamp, line in zip(stamps, outputs[0].read_text().splitlines(), strict=True):
            expected = np.array(json.loads(line)["transform"])
            assert link_at(node, stamp, "odom", "base_link") == pytest.approx(expected, abs=1e-12)
