"""Covariances of poses, in ROS order: the origin's position, then turns about fixed axes."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, skew
from trivoc_ros.native import kernels

_IDENTITY = np.eye(6)


def origin_covariance(about_centre: Array, lever: Array) -> Array:
    """The covariance of a pose whose origin is `lever` away from the points that fix it."""
    covariance = move_covariance(about_centre, lever)
    # A far origin swings on an arc, which leaves its tangent by more than the points' own error.
    swing = min(float(about_centre[3:, 3:].trace()) * 2 / 3, 1.0)
    covariance[:3, :3] += (
        lever[:, None] * lever + _IDENTITY[:3, :3] * (lever @ lever / 3)
    ) * swing**2
    return covariance


def lever_jacobian(lever: Array) -> Array:
    """Takes a small displacement of a body to that of its point `lever` away."""
    jacobian = _IDENTITY.copy()
    jacobian[:3, 3:] = skew(lever).T
    return jacobian


def move_covariance(covariance: Array, lever: Array) -> Array:
    """The covariance of the point `lever` away on the same rigid body, on the same fixed axes."""
    return kernels.move_covariance(covariance, lever)


def turn_covariance(covariance: Array, rotation: Array) -> Array:
    """The same covariance on the axes of another frame; `rotation` maps vectors into it."""
    both = np.zeros((6, 6))
    both[:3, :3] = both[3:, 3:] = rotation
    turned: Array = both @ covariance @ both.T
    return turned


def invert_covariance(covariance: Array, transform: Array) -> Array:
    """The covariance of the inverse of `transform`."""
    return turn_covariance(move_covariance(covariance, -transform[:3, 3]), transform[:3, :3].T)


def mounted_covariance(covariance: Array, pose: Array, mounted: Array) -> Array:
    """The covariance of the pose `mounted`, of a frame fixed to the one that has `pose`."""
    return move_covariance(covariance, mounted[:3, 3] - pose[:3, 3])


def add_deviations(one: Array, other: Array, units: Array) -> Array:
    """The covariance of a sum of errors that share their cause, so that their deviations add."""
    scale = units[:, None] * units
    variances, axes = kernels.eigen(np.array([one, other]) / scale)
    root = (axes * np.sqrt(np.maximum(variances, 0))[:, None] @ axes.transpose(0, 2, 1)).sum(axis=0)
    total: Array = root @ root * scale
    return total
