"""trivoc demo --bag: a robot's lap of a generated town."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path

import numpy as np

from trivoc_ros.geometry import invert, rigid, rotation_by, shift
from trivoc_ros.messages.bag_writer import new_bag
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.outcome import Link
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town

LENGTH, STEP, PERIOD = 200.0, 1.0, NANOSECONDS // 5
START = 1_000 * NANOSECONDS
MOUNTING = shift([0.3, 0.0, 1.8])
WHEEL_SCALE, WHEEL_VEER = 1.02, 1e-3  # the wheels' errors in each step


def write_drive(path: Path, seed: int) -> str:
    """Returns what it holds, in words."""
    route, rng = loop(LENGTH, STEP, height=0.0), np.random.default_rng(seed)
    world, lidar, wheels = town(seed, route[:, :2, 3]), Lidar(columns=450), np.eye(4)
    with new_bag(path) as bag:
        mounting = bag.encode.transform(START, Link("base_link", "lidar", MOUNTING))
        bag.write("/tf_static", START, bag.tf(mounting), latched=True)
        for index, (before, pose) in enumerate(pairwise([route[0], *route])):
            step, stamp = invert(before) @ pose, START + index * PERIOD
            veer = rotation_by([0, 0, WHEEL_VEER * bool(index)])
            wheels = wheels @ rigid(veer @ step[:3, :3], WHEEL_SCALE * step[:3, 3])
            truth = Link("map", "base_link", invert(route[0]) @ pose)
            for topic, message in (
                ("/tf", bag.tf(bag.encode.transform(stamp, Link("odom", "base_link", wheels)))),
                ("/points", bag.cloud(stamp, "lidar", lidar.scan(world, pose @ MOUNTING, rng))),
                ("/ground_truth", bag.encode.odometry(stamp, truth, np.zeros((6, 6)))),
            ):
                bag.write(topic, stamp, message)
    return (
        f"Wrote {path}: {len(route)} scans of a {LENGTH:g} m lap on /points, the wheels on /tf, and"
        " the true poses on /ground_truth."
    )
