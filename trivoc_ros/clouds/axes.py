"""The directions that a cloud's planes face."""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.geometry import Array, middle, skew, spread_sample

PARALLEL = 0.95  # a cosine: normals within 18 degrees face one way
TRIALS = 48


def snapped(axis: Array, normals: Array) -> Array:
    """The mean of the normals near `axis`, of either sign."""
    for _ in range(2):
        cosines = normals @ axis
        axis = (np.sign(cosines) * (np.abs(cosines) > PARALLEL)) @ normals + 1e-3 * axis
        axis = axis / math.sqrt(axis @ axis)
    return axis


def plane_axes(normals: Array) -> Array:
    """A rotation whose rows are the most faced direction, the most faced across it, and a third."""
    normals = normals.astype(np.float64)
    trials = np.vstack([normals[spread_sample(len(normals), TRIALS)], np.eye(3)])
    votes = (np.abs(trials @ normals.T) > PARALLEL).sum(axis=1, dtype=np.int32)
    first = snapped(trials[votes.argmax()], normals)
    across = np.abs(trials @ first)
    second = snapped(trials[np.where(across < 0.3, votes, -across).argmax()], normals)
    third = skew(first) @ second
    third /= np.linalg.norm(third)
    return np.array([first, skew(third) @ first, third])


def level_axis(probes: Array) -> Array:
    """The vertical of a scene that is wider than it is high, of either sign."""
    points, normals = np.hsplit(probes.astype(np.float64), 2)
    rays = points - middle(points)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True) + 1  # so that no stray point tilts it
    return snapped(np.linalg.eigh(rays.T @ rays)[1][:, 0], normals)


def frame_around(up: Array) -> Array:
    """A rotation whose last row is `up`."""
    side = skew(up)[:, np.abs(up).argmin()]
    side = side / np.linalg.norm(side)
    return np.array([side, skew(up) @ side, up])
