"""Checks a loop-closure candidate with `register`, and turns it into a pose-graph edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trivoc_ros import register
from trivoc_ros.geometry import Array
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town


@dataclass(frozen=True)
class Edge:
    transform: Array  # the new scan's pose in the old scan's frame
    information: Array  # x, y, z, then rotation vector; GTSAM's Pose3 puts the rotation first


def check_candidate(new_scan: Array, old_scan: Array) -> Edge | None:
    # One false edge bends the whole map, so ask for more evidence than usual.
    result = register(new_scan, old_scan, voxel_size=0.5, strictness=2, source_up=(0, 0, 1))
    print(f"{result.status}: {result.reason}")
    if not result.ok:
        return None
    # ROS gives errors on the target's axes. Pose graphs want them on the source's.
    to_source = np.kron(np.eye(2), result.transform[:3, :3].T)
    return Edge(result.transform, np.linalg.inv(to_source @ result.covariance @ to_source.T))


def main() -> None:
    route, rng = loop(length=600, step=1), np.random.default_rng(0)
    world = town(0, route[:, :2, 3])
    start, elsewhere, back = (Lidar().scan(world, route[index], rng) for index in (0, 300, -6))
    check_candidate(elsewhere, start)
    edge = check_candidate(back, start)
    if edge is not None:
        print("Edge to", edge.transform[:3, 3].round(2))


if __name__ == "__main__":
    main()
