"""Keeps odometry from jumping when the map corrects poses that were already given."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, displaced, displacement, invert
from trivoc_ros.tracking.motion import RESOLUTION, sizes_of

CATCH_UP = 0.05  # of each step: no more than a poor odometry drifts


class Continuity:
    """The offset from the map's poses to those given. It fades as the sensor moves."""

    def __init__(self) -> None:
        self.offset = np.eye(4)

    def absorb(self, pose: Array, correction: Array, usual: Array) -> None:
        """Of a correction that led to `pose`, hold back all but the `usual` shift and turn."""
        held_back = correction - _limited(correction, usual)
        if held_back.any():
            self.offset = self.offset @ displaced(pose, -held_back) @ invert(pose)

    def fade(self, pose: Array, before: Array, voxel_size: float) -> None:
        if np.array_equal(self.offset, np.eye(4)):
            return
        distance, turn = sizes_of(displacement(pose, before))
        allowed = CATCH_UP * np.array([distance, turn + RESOLUTION[1] * distance / voxel_size])
        left = self.error(pose) - _limited(self.error(pose), allowed)
        self.offset = displaced(pose, left) @ invert(pose) if left.any() else np.eye(4)

    def error(self, pose: Array) -> Array:
        return displacement(self.offset @ pose, pose)


def _limited(step: Array, most: Array) -> Array:
    limited: Array = step * np.repeat(np.minimum(most / np.maximum(sizes_of(step), 1e-300), 1), 3)
    return limited
