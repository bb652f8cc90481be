"""The points of one cloud that stand where another cloud saw nothing."""

from __future__ import annotations

import numpy as np

from trivoc_ros.alignment.pair import TOUCHING
from trivoc_ros.clouds.outlines import IsFree
from trivoc_ros.clouds.surface import Surface
from trivoc_ros.geometry import Array


def count_violations(points: Array, surface: Surface, is_free: IsFree, threads: int) -> int:
    """How many `points`, in the frame of `surface`, are in its free space and do not touch it."""
    free = points[is_free(points)]
    return int(np.count_nonzero(surface.tree.nearest(free, TOUCHING, threads) < 0))
