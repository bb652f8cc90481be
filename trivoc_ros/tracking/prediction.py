"""A predicted pose, as evidence for and against other poses."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trivoc_ros.geometry import Array, displacement
from trivoc_ros.native import kernels

RESOLUTION = np.array([1.0, 0.05])  # voxels and radians: nearer poses are one answer
TETHER = 0.25  # of that: the least slack that ICP is given
ALLOWED_SIGMAS = 5.0
# A click's height is worth enough log odds to choose between floors that are alike, and no more.
HEIGHT_DEVIATION, HEIGHT_ODDS = 5.0, 2.5
_IDENTITY = np.eye(6)


def sizes_of(step: Array) -> Array:
    """The lengths of a 6-vector's shift and turn."""
    values = step.tolist()
    return np.array([math.hypot(*values[:3]), math.hypot(*values[3:])])


def spherical(deviations: Array) -> Array:
    covariance: Array = _IDENTITY * deviations.repeat(3) ** 2
    return covariance


@dataclass(frozen=True, eq=False)
class Prediction:
    pose: Array
    covariance: Array  # allows for a change in the motion
    jitter: Array  # the covariance if it goes on as it has lately
    voxel_size: float
    # For a click on a plan: the direction along which it only breaks ties.
    height_axis: Array | None = None

    def deviation(self, unheld: Array) -> float:
        """Of the position in voxels, in the worst direction that `unheld` does not project onto."""
        return self._worst(_IDENTITY[:3] - unheld[:3]) if unheld.any() else self._worst_of_all

    @cached_property
    def _worst_of_all(self) -> float:
        return self._worst(_IDENTITY[:3])

    def _worst(self, held: Array) -> float:
        variance = kernels.eigen(held @ self.covariance @ held.T)[0][-1]
        return math.sqrt(abs(variance)) / self.voxel_size

    @property
    def tether(self) -> Array:
        """The covariance with which ICP is held to it."""
        return self.covariance + spherical(TETHER * RESOLUTION * [self.voxel_size, 1])

    def surprise(self, pose: Array) -> float:
        """The cost of `pose` in log odds. Its tail is heavy, since real jumps do happen."""
        sigmas, height = self._sigmas(pose)
        return math.log1p(sigmas**2) / 2 + min(height**2 / 2, HEIGHT_ODDS)

    def allows(self, pose: Array) -> bool:
        return self._sigmas(pose)[0] < ALLOWED_SIGMAS

    def _sigmas(self, pose: Array) -> tuple[float, float]:
        """How far `pose` is from the prediction, and apart from that how far above a click."""
        error, height = displacement(pose, self.pose), 0.0
        if self.height_axis is not None:
            height = float(error[:3] @ self.height_axis)
            error[:3] -= height * self.height_axis
        spread = self.covariance + spherical(RESOLUTION * [self.voxel_size, 1])
        return math.sqrt(error @ np.linalg.solve(spread, error)), height / (
            HEIGHT_DEVIATION * self.voxel_size
        )
