"""Scans and poses with three degrees of freedom. They are the usual ones, with z exactly 0."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.geometry import Array, as_points, extents, rigid, spread_sample, usable_rows

FREEDOMS = [0, 1, 5]  # of a pose's six: x, y and yaw
FIXED_VARIANCE = 1e-9  # of the others; filters need an inverse
LEVEL = 1e-3  # the share of its extent by which a sweep's heights may differ
SAME_SURFACE = 0.05  # the share by which the ranges of a sweep's neighbouring rays usually do
_FIXED = np.eye(6) * FIXED_VARIANCE
_FREE = np.zeros((6, 6), bool)
_FREE[np.ix_(FREEDOMS, FREEDOMS)] = True


def as_scan(value: ArrayLike, name: str) -> tuple[Array, bool]:
    """As `as_points`, and whether it was (N, 2)."""
    try:
        pairs: Array = np.asarray(value)
    except (TypeError, ValueError):
        return as_points(value, name), False
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "fiu":
        return as_points(pairs if pairs.ndim else value, name), False
    return as_points(np.column_stack([pairs, np.zeros(len(pairs), pairs.dtype)]), name), True


def is_level(points: Array) -> bool:
    """Whether all of its usable points have one height."""
    for part in (points[spread_sample(len(points), 32)], points):
        part = part[usable_rows(part)]
        if len(part) > 2 and np.ptp(part[:, 2]) > LEVEL * extents(part)[:2].max():
            return False
    return len(part) > 2


def is_sweep(points: Array) -> bool:
    """Whether a level cloud is one ray in each direction, and not a floor."""
    if not is_level(points):
        return False
    spots = points[usable_rows(points), :2] @ np.array([1, 1j])
    ranges = np.abs(spots[np.argsort(np.angle(spots))])
    # The rings of a 3D LiDAR on a floor share their directions, or take turns.
    smooth = np.mean(np.abs(np.diff(ranges)) < SAME_SURFACE * ranges[1:]) > 0.5
    is_floor_ring = np.ptp(ranges) < LEVEL * ranges[0]
    return bool(smooth and not is_floor_ring)


def on_plane(points: Array) -> Array:
    flat: Array = points.copy()
    flat[..., 2] = 0
    return flat


def flattened(pose: Array) -> Array:
    """Its place and heading alone."""
    yaw = math.atan2(pose[1, 0], pose[0, 0])
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return rigid(
        np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]), (pose[0, 3], pose[1, 3], 0)
    )


def flattened_covariance(covariance: Array) -> Array:
    return np.where(_FREE, covariance, _FIXED)
