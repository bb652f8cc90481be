"""One tracker on one drive, by public names alone, so that an older release can run this file."""

from __future__ import annotations

import pickle
import sys
import time
from pathlib import Path
from typing import Any

from trivoc_ros import Localizer, Odometry, read_grid

BRIDGE_TIME = 30


def follow(
    inputs: list[tuple[Any, float, Any]], voxel_size: float | None, site: Any
) -> tuple[list[tuple[bool, bool, Any]], float]:
    """For each scan, stamp and wheel pose: `ok`, `has_pose` and the pose. Then the seconds taken.

    `site` is a map's points, a grid's file, or None for odometry.
    """
    site = read_grid(site) if isinstance(site, Path) else site
    track = (
        Odometry(voxel_size, bridge_time=BRIDGE_TIME, threads=1).add
        if site is None
        else Localizer(site, voxel_size, threads=1).locate
    )
    start = time.process_time()
    results = (track(scan, stamp, odometry=wheels) for scan, stamp, wheels in inputs)
    return [(r.ok, r.has_pose, r.transform) for r in results], time.process_time() - start


if __name__ == "__main__":
    pickle.dump(follow(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
