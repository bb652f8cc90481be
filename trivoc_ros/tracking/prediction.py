"""A predicted pose, as evidence for and against other poses."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, displacement, pose_error
from trivoc_ros.native import kernels

RESOLUTION = np.array([1.0, 0.05])  # voxels and radians: what a search can tell apart
SAME_ANSWER = 2.0  # of that: one pose
ALLOWED_SIGMAS = 5.0
NEARBY = 16.0  # voxels: how far off a click in RViz, or a lost track's prediction, may be
# ICP finds the nearest minimum from within these voxels and degrees. The vaguer the prediction,
# the likelier it is that another is the right one, and at `VAGUEST` voxels it vouches for nothing.
BASIN, BASIN_DEGREES, VAGUEST = 4.0, 15.0, 8.0
# In log odds. A click's height is worth enough to choose between floors that are alike, and robots
# are carried and spun far more often than they are turned over.
HEIGHT_DEVIATION, HEIGHT_ODDS, OVERTURNED = 4.0, 4.0, 4.0
_IDENTITY = np.eye(6)


def sizes_of(step: Array) -> Array:
    """The lengths of a 6-vector's shift and turn."""
    values = step.tolist()
    return np.array([math.hypot(*values[:3]), math.hypot(*values[3:])])


def spherical(deviations: Array) -> Array:
    covariance: Array = _IDENTITY * deviations.repeat(3) ** 2
    return covariance


def is_one_answer(apart: Array, cloud: PreparedCloud) -> bool:
    """A small scan may turn further before its points have moved by as much."""
    turn = min(max(RESOLUTION[1], RESOLUTION[0] / cloud.surface.radius), 3 * RESOLUTION[1])
    limits = SAME_ANSWER * np.array([RESOLUTION[0] * cloud.voxel_size, turn])
    return bool((sizes_of(apart) < limits).all())


@dataclass(frozen=True, eq=False)
class Prediction:
    pose: Array
    covariance: Array  # allows for a change in the motion
    jitter: Array  # the covariance if it goes on as it has lately
    voxel_size: float
    # For a click on a plan: the direction along which it only breaks ties.
    height_axis: Array | None = None
    last_placed: Array = field(default_factory=lambda: np.eye(4))  # where a standstill would be
    is_felt: bool = False  # by an IMU that has been borne out. Unlike wheels, it does not slip

    def deviation(self, unheld: Array) -> float:
        """Of the position in voxels, in the worst direction that `unheld` does not project onto."""
        return self._worst(_IDENTITY[:3] - unheld[:3]) if unheld.any() else self._worst_of_all

    @cached_property
    def _worst_of_all(self) -> float:
        return self._worst(_IDENTITY[:3])

    def _worst(self, held: Array) -> float:
        variance = kernels.eigen(held @ self.covariance @ held.T)[0][-1]
        return math.sqrt(abs(variance)) / self.voxel_size

    def tether(self, slack: tuple[float, float]) -> Array:
        """The covariance with which ICP is held to it, given the least in voxels and radians."""
        return self.covariance + spherical(np.multiply(slack, [self.voxel_size, 1]))

    def sigmas(self, pose: Array) -> float:
        return self._distance(pose, self.covariance + self.jitter)

    def allows(self, pose: Array) -> bool:
        """As `sigmas`, but for a pose that is only as exact as a search's."""
        spread = self.covariance + spherical(RESOLUTION * [self.voxel_size, 1])
        return self._distance(pose, spread) < ALLOWED_SIGMAS

    def expects(self, pose: Array, deviation: float) -> bool:
        return deviation < VAGUEST and self.allows(pose) and not self._rules_out(pose)

    def foresees(self, pose: Array, deviation: float) -> bool:
        degrees, distance = pose_error(pose, self.pose)
        basin = BASIN * (1 - deviation / VAGUEST / 2) * self.voxel_size
        is_near = degrees < BASIN_DEGREES and distance < basin
        return self.height_axis is None and is_near and not self._rules_out(pose)

    def is_far_from(self, pose: Array) -> bool:
        """It is another place, however vague this is. A click's height would say nothing."""
        distance = pose_error(pose, self.pose)[1]
        return self.height_axis is None and distance > NEARBY * self.voxel_size

    def oddness(self, pose: Array, up: Array) -> float:
        """Log odds against what no data set has enough of to fit them. `up` is in the scan."""
        level = (pose[:3, :3] @ up) @ (self.pose[:3, :3] @ up)
        cost = OVERTURNED * (level < 0.5 and not self.allows(pose))
        if self.height_axis is not None:
            height = (pose[:3, 3] - self.pose[:3, 3]) @ self.height_axis / self.voxel_size
            cost += min((height / HEIGHT_DEVIATION) ** 2 / 2, HEIGHT_ODDS)
        return float(cost)

    def _rules_out(self, pose: Array) -> bool:
        return self.is_felt and self.sigmas(pose) > 2 * ALLOWED_SIGMAS

    def _distance(self, pose: Array, spread: Array) -> float:
        error = displacement(pose, self.pose)
        if self.height_axis is not None:
            error[:3] -= (error[:3] @ self.height_axis) * self.height_axis
        return math.sqrt(error @ kernels.solve(spread, error))
