"""Keeps odometry from jumping when the map corrects poses that were already given."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, displaced, displacement, invert
from trivoc_ros.tracking.motion import USUAL_SIGMAS, Motion
from trivoc_ros.tracking.prediction import RESOLUTION, sizes_of

CATCH_UP = 0.05  # of each step: no more than a poor odometry drifts


class Continuity:
    """The offset from the map's poses to those given. It fades as the sensor moves."""

    def __init__(self) -> None:
        self.offset = np.eye(4)
        self._guessed = np.zeros((6, 6))  # projects onto what the last pose given had guessed
        self._trusted_time = self._given_time = 0.0
        self.provisional = False  # that pose rested on provisional keyframes

    def note_given(self, time: float, guessed: Array, provisional: bool) -> None:
        self._guessed, self._given_time, self.provisional = guessed, time, provisional
        if not guessed.any():
            self._trusted_time = time

    def absorb_step(self, motion: Motion, predicted: Array, time: float) -> None:
        """A scan has corrected its prediction, part of whose error is in poses that were given."""
        share = (self._given_time - self._trusted_time) / max(time - self._trusted_time, 1e-300)
        correction = share * self._guessed @ displacement(motion.pose, predicted)
        self._hold_back(motion.pose, correction, USUAL_SIGMAS * motion.usual_innovation)

    def absorb_rejoining(self, found: Array, guessed: Array, motion: Motion) -> None:
        """The trusted map has `found` a scan that the provisional keyframes put elsewhere."""
        if self.provisional:
            # However jerky the motion is, this is the two maps' difference and no part of it.
            slight = np.minimum(
                USUAL_SIGMAS * motion.usual_innovation, RESOLUTION * [motion.voxel_size, 1]
            )
            self._hold_back(found, displacement(found, guessed), slight)

    def _hold_back(self, pose: Array, correction: Array, slight: Array) -> None:
        """All of it but what any scan might correct."""
        held_back = correction - _limited(correction, slight)
        if held_back.any():
            self.offset = self.offset @ displaced(pose, -held_back) @ invert(pose)

    def fade(self, motion: Motion) -> Array:
        """Catch up a little with the map, and return the displacement that is left."""
        if np.array_equal(self.offset, np.eye(4)):
            return np.zeros(6)
        distance, turn = sizes_of(displacement(motion.pose, motion.last_given))
        turn += RESOLUTION[1] * distance / motion.voxel_size
        lag = displacement(self.offset @ motion.pose, motion.pose)
        lag -= _limited(lag, CATCH_UP * np.array([distance, turn]))
        self.offset = displaced(motion.pose, lag) @ invert(motion.pose) if lag.any() else np.eye(4)
        return lag


def _limited(step: Array, most: Array) -> Array:
    limited: Array = step * np.repeat(np.minimum(most / np.maximum(sizes_of(step), 1e-300), 1), 3)
    return limited
