"""Robust point-to-plane ICP, on many poses at once. Lengths are in voxels."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trivoc_ros.clouds.surface import Surface, packed
from trivoc_ros.geometry import Array, squared_norms

SAME_SURFACE_COSINE = 0.8  # normals up to 37 degrees apart may be one noisy surface
# Of the mean stiffness. It holds a free direction still, and changes no fixed point.
DAMPING = 1e-4
TETHERED_SCALE = 0.4
SETTLED = 0.03  # a step that moves the points by less than this share of its scale ends a stage
SLACK = 0.1  # a probe that has moved less keeps its partner, whose plane is as good as any


class Tether(NamedTuple):
    """A prior on the local pose."""

    guess: Array
    information: Array


UNTETHERED = Tether(np.eye(4), np.zeros((6, 6)))


def icp(
    poses: Array,
    probes: Array,
    target: Surface,
    stages: Iterable[tuple[float, float, int]],
    threads: int,
    tether: Tether = UNTETHERED,
) -> Array:
    """Refine (K, 4, 4) local poses. A stage is (reach, robust scale, most steps)."""
    # Far pairings err together, so against a tether many of them count as few.
    plan = np.array(
        [(*stage, SETTLED * stage[1], (stage[1] ** 2 / TETHERED_SCALE) ** 2) for stage in stages]
    )
    prior = tether.information, tether.guess
    return target.tree.descend(
        target.normals,
        probes,
        poses,
        plan,
        *prior,
        radius_of(probes),
        DAMPING,
        SAME_SURFACE_COSINE,
        threads,
        SLACK,
    )


def radius_of(probes: Array) -> float:
    return math.sqrt(max(squared_norms(probes[:, :3]).sum() / max(len(probes), 1), 1.0))


def plane_sums(
    poses: Array, probes: Array, target: Surface, reach: float, scale: float, threads: int
) -> Array:
    """(K, 8, 8): [:6, :6] is the stiffness, [:6, 6] the pull and [7, 7] the weight of contact."""
    sums: Array = target.tree.plane_sums(
        target.normals, probes, packed(poses), reach, scale, SAME_SURFACE_COSINE, threads
    ).sum(axis=1)
    return sums
