"""Keeps odometry from jumping when the map corrects poses that were already given."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, displaced, displacement, invert
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.prediction import RESOLUTION, sizes_of

CATCH_UP = 0.05  # of each step: no more than a poor odometry drifts


class Continuity:
    """The offset from the map's poses to those given. It fades as the sensor moves."""

    def __init__(self) -> None:
        self.offset = np.eye(4)
        self.guessed = np.zeros((6, 6))  # projects onto what the last pose given had guessed

    def absorb(self, motion: Motion, predicted: Array) -> None:
        """Hold back a correction of given guesses, as far as it is more than an ordinary one."""
        correction = motion.earlier_share * self.guessed @ displacement(motion.pose, predicted)
        held_back = correction - _limited(correction, motion.usual_correction)
        if held_back.any():
            self.offset = self.offset @ displaced(motion.pose, -held_back) @ invert(motion.pose)

    def fade(self, motion: Motion) -> Array:
        """Catch up a little with the map, and return the displacement that is left."""
        if np.array_equal(self.offset, np.eye(4)):
            return np.zeros(6)
        distance, turn = sizes_of(displacement(motion.pose, motion.previous_pose))
        turn += RESOLUTION[1] * distance / motion.voxel_size
        lag = displacement(self.offset @ motion.pose, motion.pose)
        lag -= _limited(lag, CATCH_UP * np.array([distance, turn]))
        self.offset = displaced(motion.pose, lag) @ invert(motion.pose) if lag.any() else np.eye(4)
        return lag


def _limited(step: Array, most: Array) -> Array:
    limited: Array = step * np.repeat(np.minimum(most / np.maximum(sizes_of(step), 1e-300), 1), 3)
    return limited
