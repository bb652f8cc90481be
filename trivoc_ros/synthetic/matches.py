"""The paper's experiment: a shape, a random motion, noise and outliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trivoc_ros.geometry import Array, apply, nearest_rotation, rigid

NOISE_SIGMA = 0.01


@dataclass(frozen=True)
class Problem:
    source: Array
    target: Array
    truth: Array  # T_target_source
    inliers: Array


def in_ball(rng: np.random.Generator, count: int, radius: float) -> Array:
    points = rng.normal(size=(count, 3))
    lengths = radius * rng.random((count, 1)) ** (1 / 3)
    scaled: Array = points * lengths / np.linalg.norm(points, axis=1, keepdims=True)
    return scaled


def random_pose(rng: np.random.Generator, reach: float = 3.0) -> Array:
    """A uniformly random rotation, and a translation of at most `reach`."""
    return rigid(nearest_rotation(rng.normal(size=(3, 3))), in_ball(rng, 1, reach)[0])


def knot(count: int = 20_000) -> Array:
    """Points on a lopsided, lumpy trefoil knot: a shape with no symmetry."""
    along, around = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, count))

    def curve(t: Array) -> Array:
        x, y = np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t)
        return np.column_stack([x, 0.8 * y, 0.6 * np.cos(t) - 1.3 * np.sin(3 * t)])

    tangent = curve(along + 1e-4) - curve(along)
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    side = np.cross(tangent, [0, 0, 1])
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    ring = np.cos(around)[:, None] * side + np.sin(around)[:, None] * np.cross(tangent, side)
    radius = 0.5 + 0.12 * np.sin(5 * along + around) + 0.1 * np.cos(4 * along - 2 * around)
    points: Array = curve(along) + radius[:, None] * ring
    return points


def paper_problem(
    seed: int,
    count: int = 1000,
    outlier_ratio: float = 0.99,
    shape: Array | None = None,
    sigma: float = NOISE_SIGMA,
) -> Problem:
    """`count` points of `shape` in a unit box; outliers fill a unit ball around the moved shape."""
    rng = np.random.default_rng(seed)
    shape = knot() if shape is None else np.asarray(shape, np.float64)
    low, high = shape.min(axis=0), shape.max(axis=0)
    rows = rng.choice(len(shape), count, replace=count > len(shape))
    source = (shape[rows] - (low + high) / 2) / (high - low).max()
    truth = random_pose(rng)
    target = apply(truth, source) + rng.normal(0, sigma, source.shape)
    order = rng.permutation(count)
    outliers = round(count * outlier_ratio)
    target[order[:outliers]] = truth[:3, 3] + in_ball(rng, outliers, 1.0)
    return Problem(source, target, truth, np.sort(order[outliers:]))
