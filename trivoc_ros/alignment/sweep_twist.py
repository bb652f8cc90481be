"""A sensor's velocity, from the distortion of one sweep."""

from __future__ import annotations

import numpy as np

from trivoc_ros.alignment.icp import plane_sums
from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.clouds.sweep import Sweep
from trivoc_ros.geometry import Array, displaced, spread_sample

SLICES, SLICE_POINTS = 8, 400
# Reach and robust scale in voxels, for each step of fitting a twist.
TWIST_STEPS = ((4.0, 1.5),) * 3 + ((2.0, 0.4),) * 3


def fit_twist(sweep: Sweep, alignment: Alignment, transform: Array, order: int) -> Array:
    """The twist under which the sweep best fits a map that has no distortion of its own.

    `alignment` is of the sweep as it was before any velocity was known. Slices of time are aligned
    together, each at its own pose along one steady motion.
    """
    surface, threads = alignment.small.surface, alignment.threads
    rows = spread_sample(len(sweep.points), SLICES * SLICE_POINTS)
    slices = np.array_split(rows[np.argsort(sweep.offsets[rows], kind="stable")], SLICES)
    span = float(np.abs(sweep.offsets).max()) or 1.0
    shares = [(order or 1) * float(sweep.offsets[part].mean()) / span for part in slices]
    local = (sweep.straightened(None, order, part) - surface.origin for part in slices)
    probes = [surface.probes_at(points / surface.voxel_size, threads) for points in local]
    pose, state = alignment.to_local(transform), np.zeros(12)  # a shift, then its rate
    damping = np.diag(np.tile(np.repeat([0.5, 200.0], 3), 2))
    for reach, scale in TWIST_STEPS:
        hessian, gradient = damping.copy(), np.zeros(12)
        for share, part in zip(shares, probes, strict=True):
            mix = np.hstack([np.eye(6), share * np.eye(6)])
            poses = displaced(pose, mix @ state)[None]
            sums = plane_sums(poses, part, alignment.large.surface, reach, scale, threads)[0]
            hessian += mix.T @ sums[:6, :6] @ mix
            gradient += mix.T @ sums[:6, 6]
        state -= np.linalg.solve(hessian, gradient)
    linear, angular = state[6:].reshape(2, 3) @ pose[:3, :3] / span
    twist = np.append(linear * surface.voxel_size - np.cross(angular, surface.origin), angular)
    return twist + sweep.path.twist if sweep.path and order else twist
