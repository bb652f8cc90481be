"""Rigid fits to matches, and their covariance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trivoc_ros.covariance import origin_covariance
from trivoc_ros.geometry import Array, nearest_rotation, rigid, skew
from trivoc_ros.native import kernels
from trivoc_ros.result import UNKNOWN_VARIANCE

# Below this sine of its angle, a triangle is a line to rounding error.
COLLINEAR_SINE = 1e-9
# Reweighting ends when the mean residual changes by less than this share.
SETTLED, MOST_REFITS = 0.02, 5
# In mean residuals. For Gaussian noise that is 6 sigma, which costs under 5% of efficiency.
TUKEY_REACH = 3.75
LEAST_REACH = 1e-3  # of the threshold: well above rounding error when the matches are exact
_IDENTITY = np.eye(3)


def fit_svd(pairs: Array, weights: Array | None = None) -> Array:
    """The least-squares rigid transform of (N, 6) matches (Arun et al. 1987)."""
    share = np.full(len(pairs), 1 / len(pairs)) if weights is None else weights / weights.sum()
    mean = share @ pairs
    centred = pairs - mean
    rotation = nearest_rotation((centred[:, 3:].T * share) @ centred[:, :3])
    return rigid(rotation, mean[3:] - rotation @ mean[:3])


def fit_robust(transform: Array, pairs: Array, threshold: float) -> Array:
    """Refit with Tukey's weights, so that a stray outlier cannot tilt the pose.

    Their reach follows the inliers' own spread. Descriptor matches have errors well past any
    sensible threshold, and cutting those off would pin the fit to its start.
    """
    return kernels.refit(
        transform, pairs, threshold, TUKEY_REACH, LEAST_REACH, SETTLED, MOST_REFITS
    )


def fit_triad(source: Array, target: Array) -> Array | None:
    """Horn's pose from three matches, or None if they are collinear or repeated."""
    source_frame, target_frame = _triad(source), _triad(target)
    if source_frame is None or target_frame is None:
        return None
    rotation = target_frame @ source_frame.T
    return rigid(rotation, (target.sum(axis=0) - rotation @ source.sum(axis=0)) / 3)


def _triad(triangle: Array) -> Array | None:
    first, second = triangle[1:] - triangle[0]
    if not first.any():
        return None
    along = first / np.sqrt(first @ first)
    across = second - (second @ along) * along
    height = np.sqrt(across @ across)
    if height <= COLLINEAR_SINE * np.sqrt(second @ second):
        return None
    across /= height
    return np.array([along, across, skew(along) @ across]).T


class Inliers(NamedTuple):
    rows: Array
    squares: float  # the sum of their residuals'
    # The rest leaves out exact copies of a match, which add no information.
    distinct: int
    distinct_squares: float
    centre: Array  # of the sources
    scatter: Array  # of the sources about that, on the target's axes

    @classmethod
    def of(cls, transform: Array, pairs: Array, threshold: float) -> Inliers:
        return cls(**kernels.inlier_moments(transform, pairs, threshold))

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squares / len(self.rows))

    def covariance(self, transform: Array, floor: float) -> Array:
        """Of the fit to them, whose noise is taken to be at least `floor`."""
        # The mean of the variance's posterior, which is wider than the plain estimate for a few.
        variance = max(self.distinct_squares / max(3 * self.distinct - 8, 1), floor**2)
        # The ridge gives a free rotation a large variance in place of an infinite one.
        size = float(self.scatter.trace()) * (1 + 1e-12) + variance / UNKNOWN_VARIANCE
        about_centre = np.zeros((6, 6))
        about_centre[:3, :3] = _IDENTITY / self.distinct
        about_centre[3:, 3:] = kernels.solve(size * _IDENTITY - self.scatter, _IDENTITY)
        return origin_covariance(variance * about_centre, -transform[:3, :3] @ self.centre)
