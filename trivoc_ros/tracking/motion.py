"""Constant-velocity prediction."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, invert, orthonormalised, rigid, rotation_by, rotation_vector

# Past this many times the interval it was measured over, a velocity says little.
LONGEST_PREDICTION = 10.0


class Motion:
    """The last trusted pose, and the velocity that led to it."""

    def __init__(self, pose: Array, time: float) -> None:
        self.pose, self.time = pose, time
        self.twist = np.zeros(6)  # linear, then angular, in the moving frame
        self.interval = 0.0

    def can_predict(self, time: float) -> bool:
        return time - self.time <= LONGEST_PREDICTION * self.interval

    def predict(self, time: float) -> Array:
        step = self.twist * min(time - self.time, LONGEST_PREDICTION * self.interval)
        # The chord of an arc points along the heading at its middle.
        predicted: Array = self.pose @ rigid(
            rotation_by(step[3:]), rotation_by(step[3:] / 2) @ step[:3]
        )
        return predicted

    def update(self, pose: Array, time: float) -> None:
        pose = orthonormalised(pose)  # rounding would otherwise build up over hours
        step = invert(self.pose) @ pose
        turn = rotation_vector(step)
        self.interval = time - self.time
        self.twist = np.append(rotation_by(-turn / 2) @ step[:3, 3], turn) / self.interval
        self.pose, self.time = pose, time
