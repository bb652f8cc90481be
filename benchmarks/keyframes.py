"""A burst of requests to the node in `keyframes` mode, beside `register` on the raw pairs."""

from __future__ import annotations

import time

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from benchmarks import datasets
from benchmarks.report import parser, print_machine, print_table, timed
from trivoc_ros import read_cloud, register
from trivoc_ros.geometry import invert, pose_error
from trivoc_ros.mapping.options import LOOP_STRICTNESS
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message

KEYFRAMES, NEAR, FALSE, UNKNOWN, VOXEL = 100, 150, 40, 10, 0.5
RIGHT, FAR = datasets.Tolerance(5, 1.0), 100.0


def main() -> None:
    files, _, truths = datasets.sequence(parser(__doc__).parse_args().data / "sequences/nclt")
    print_machine()
    rows, rng = np.linspace(0, len(files) - 1, KEYFRAMES).astype(int), np.random.default_rng(0)
    scans, poses = [read_cloud(files[row]) for row in rows], [truths[row] for row in rows]
    every = [(a, b) for a in range(KEYFRAMES) for b in range(a)]
    near = [(a, b) for a, b in every if a - b <= 2]
    far = [(a, b) for a, b in every if pose_error(poses[a], poses[b])[1] > FAR]
    pairs = [*rng.permutation(near)[:NEAR].tolist(), *rng.permutation(far)[:FALSE].tolist()]
    asked = rng.permutation([*pairs, *([KEYFRAMES + k, k] for k in range(UNKNOWN))]).tolist()

    with Harness({"mode": "keyframes", "voxel_size": VOXEL}) as node:
        edges, statuses = node.listen("trivoc/edges", Odometry), node.heard["trivoc/status"]
        keyframes, requests = (
            node.publisher("keyframes", PointCloud2),
            node.publisher("requests", Odometry),
        )
        messages = [cloud_message(0, str(name), scan) for name, scan in enumerate(scans)]
        start = time.perf_counter()
        for message in messages:
            keyframes.publish(message)
        for stamp, (source, target) in enumerate(asked):
            link = Link(str(target), str(source), np.eye(4))
            requests.publish(encode.odometry(stamp, link, np.zeros((6, 6))))
        node.wait(lambda: len(statuses) >= len(asked), "the statuses", 300)
        seconds = time.perf_counter() - start
        node.spin(1)
    found = [(asked[stamp_of(edge)], decode_transform(edge.pose.pose)) for edge in edges]
    runs = [
        timed(register, scans[a], scans[b], VOXEL, strictness=LOOP_STRICTNESS) for a, b in pairs
    ]
    direct = [(pair, r.transform) for pair, (r, _) in zip(pairs, runs, strict=True) if r.ok]
    alone, table = sum(milliseconds for _, milliseconds in runs) / 1000, []
    for name, answers, results, took in (
        ("The node", f"{len(statuses)} for {len(asked)}", found, seconds),
        ("`register`", f"{len(runs)} for {len(pairs)}", direct, alone),
    ):
        right = sum(RIGHT.accepts(pose, invert(poses[b]) @ poses[a]) for (a, b), pose in results)
        table.append([name, answers, right, len(results) - right, took, took / alone])
    print_table(
        "mapping.keyframes", ["", "Answers", "Right edges", "Wrong", "Seconds", "Ratio"], table
    )


if __name__ == "__main__":
    main()
