"""Whether a fit shows that two sensors saw the same thing, or only two things alike.

Sensors that face apart in an empty room each see a floor and some walls, and half a turn lays one
view exactly on the other. Nothing contradicts that pose, and the true one has no overlap.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trivoc_ros.calibration.patches import Patches
from trivoc_ros.calibration.votes import LEAST_HOLD
from trivoc_ros.geometry import Array, spread_sample

ROOM_PLANES, MOST_PATCHES = 6, 1_000
PARALLEL = 0.9  # a cosine
FLUSH, COPLANAR = 0.15, 0.5  # voxels
LEAST_DETAIL, LEAST_DETAIL_SHARE = 5, 0.01  # patches off the room's planes
FAR = 1.0  # metres: more than turning on the spot brings a sensor nearer to a wall


def is_bare(frames: Sequence[Patches], pose: Array, voxel_size: float) -> bool:
    """Whether only a room's planes are shared, and the rig keeps its distance from them.

    Nearing a wall takes the rig away from the one opposite, which tells the two apart.
    """
    rooms = [_room(frame, pose, voxel_size) for frame in frames]
    if np.mean([has_detail for _, has_detail in rooms]) > LEAST_HOLD:
        return False
    views = [distances for distances, _ in rooms if len(distances) > 1]
    return not any(np.abs(a[:2, None] - b).min(axis=1).max() > FAR for a in views for b in views)


def _room(patches: Patches, pose: Array, voxel_size: float) -> tuple[Array, bool]:
    """The distances of the largest shared planes, and whether anything else is shared."""
    rows = np.flatnonzero(np.abs(patches.heights(pose)) < FLUSH * voxel_size)
    rows = rows[spread_sample(len(rows), MOST_PATCHES)]
    points, normals = patches.target[rows], patches.normals[rows]
    offsets = (points * normals).sum(axis=1)
    # Row i marks the patches on the plane of patch i.
    on = np.abs(normals @ points.T - offsets[:, None]) < COPLANAR * voxel_size
    parallel = on & (np.abs(normals @ normals.T) > PARALLEL)
    left = np.ones(len(rows), bool)
    distances: list[float] = []
    while left.any() and len(distances) < ROOM_PLANES:
        best = (parallel & left).sum(axis=1).argmax()
        distances.append(abs(offsets[best]))
        left &= ~on[best]
    return np.array(distances), left.sum() >= max(LEAST_DETAIL, LEAST_DETAIL_SHARE * len(rows))
