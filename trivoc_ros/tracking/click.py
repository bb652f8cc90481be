"""An initial pose as RViz gives it: a place and a heading on a plan, with no true height."""

from __future__ import annotations

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.geometry import Array, apply, shift, squared_norms
from trivoc_ros.tracking.prediction import spherical

# Lengths are in voxels.
CLICK_DEVIATION, CLICK_TURN = 4.0, 0.3
COLUMN_RADIUS = 24.0
RUNG, MOST_RUNGS = 2.0, 200  # ICP finds a floor from half a rung away
FLOORS = 5  # that get a full hearing


def click_covariance(voxel_size: float) -> Array:
    return spherical(np.array([CLICK_DEVIATION * voxel_size, CLICK_TURN]))


def other_heights(alignment: Alignment, transform: Array, up: Array) -> list[Array]:
    """The best distinct poses straight above or below `transform`, as far as the map reaches."""
    assert alignment.small.viewpoint is not None
    pose = alignment.to_local(transform)
    offsets = alignment.large.surface.points - apply(pose, alignment.small.viewpoint)
    heights = offsets @ up
    heights = heights[squared_norms(offsets) - heights**2 < COLUMN_RADIUS**2]
    if not len(heights):
        return []
    low, high = heights.min(), heights.max() + COLUMN_RADIUS  # outdoors there is only the ground
    rungs = np.linspace(low, high, min(int((high - low) / RUNG) + 1, MOST_RUNGS))
    poses = alignment.approach(np.array([shift(rung * up) @ pose for rung in rungs]))
    chosen: list[Array] = []
    for row in np.argsort(-alignment.flush(poses), kind="stable"):
        if all(abs((poses[row] - other)[:3, 3] @ up) > RUNG for other in chosen):
            chosen.append(poses[row])
    return [alignment.to_world(found) for found in chosen[:FLOORS]]
