"""Robust point-to-plane ICP, on many poses at once. Lengths are in voxels."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from trivoc_ros.clouds.surface import Surface, packed
from trivoc_ros.geometry import Array

SAME_SURFACE_COSINE = 0.8  # normals up to 37 degrees apart may be one noisy surface
# Of the mean stiffness. It holds a free direction still, and changes no fixed point.
DAMPING = 1e-4
SETTLED = 0.03  # a step that moves the points by less than this share of its scale ends a stage


def icp(
    poses: Array,
    probes: Array,
    target: Surface,
    stages: Iterable[tuple[float, float, int]],
    threads: int,
) -> Array:
    """Refine (K, 4, 4) local poses. A stage is (reach, robust scale, most steps)."""

    def sums_at(poses: Array, reach: float, scale: float) -> Array:
        return plane_sums(poses, probes, target, reach, scale, threads)

    return descend(poses, sums_at, radius_of(probes), stages)


def radius_of(probes: Array) -> float:
    return max(float(np.sqrt(np.mean(probes[:, :3] ** 2) * 3)), 1.0) if len(probes) else 1.0


def descend(
    poses: Array,
    sums_at: Callable[[Array, float, float], Array],
    radius: float,
    stages: Iterable[tuple[float, float, int]],
) -> Array:
    """Gauss-Newton on sums such as `plane_sums` gives, for points at an RMS `radius`."""
    for reach, scale, steps in stages:
        for _ in range(steps):
            motion = _solve_step(sums_at(poses, reach, scale), radius)
            poses = _moved(poses, motion)
            if np.abs(motion * [1, 1, 1, radius, radius, radius]).max() < SETTLED * scale:
                break
    return poses


def plane_sums(
    poses: Array, probes: Array, target: Surface, reach: float, scale: float, threads: int
) -> Array:
    """(K, 8, 8): [:6, :6] is the stiffness, [:6, 6] the pull and [7, 7] the weight of contact."""
    sums: Array = target.tree.plane_sums(
        target.normals, probes, packed(poses), reach, scale, SAME_SURFACE_COSINE, threads
    ).sum(axis=1)
    return sums


def _solve_step(sums: Array, radius: float) -> Array:
    units = np.diag([1, 1, 1, radius**2, radius**2, radius**2])
    stiffness = sums[:, :6, :6] + (DAMPING * sums[:, 7:, 7:] + 1e-2) * units
    motion: Array = -np.linalg.solve(stiffness, sums[:, :6, 6:7])[..., 0]
    return motion


def _moved(poses: Array, motion: Array) -> Array:
    """Shift each pose and turn it about its own origin, by Cayley's exactly orthogonal formula."""
    half = motion[:, 3:] / 2
    cross = np.zeros((len(poses), 3, 3))
    cross[:, [2, 0, 1], [1, 2, 0]] = half
    cross -= cross.transpose(0, 2, 1).copy()
    gain = 2 / (1 + (half * half).sum(axis=1))
    moved = poses.copy()
    moved[:, :3, :3] += gain[:, None, None] * (cross + cross @ cross) @ poses[:, :3, :3]
    moved[:, :3, 3] += motion[:, :3]
    return moved
