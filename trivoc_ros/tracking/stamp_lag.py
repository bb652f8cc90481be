"""Where a sweep lies in time against its stamp. Only another odometry can show that.

If a scan's pose is that of a moment `lag` after its stamp, then its turn from the last scan exceeds
the wheels' by `lag` times the change in their rate of turn.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from trivoc_ros.geometry import Array, invert, rotation_vector

LEAST_NOISE = 0.003  # radians, of a step
TELLING = 0.005  # radians: a change in the turn of a step that is more than the wheels' noise
SIGNIFICANT = 3.0  # deviations from what the message says
MEMORY = 0.995


class StampLag:
    def __init__(self) -> None:
        self._poses: deque[tuple[float, Array, Array]] = deque(maxlen=4)
        self._sums = np.zeros((3, 3))  # of the products of a change of rate, an excess, and 1
        self.is_known = False

    def forget_poses(self) -> None:
        self._poses.clear()

    def note(self, time: float, pose: Array, wheels: Array) -> None:
        """Take a scan's own pose, and the wheels' at its stamp."""
        self._poses.append((time, pose, wheels))
        if len(self._poses) < 4:
            return
        times, poses, moved = zip(*self._poses, strict=True)
        turns = np.array([rotation_vector(invert(moved[k]) @ moved[k + 1]) for k in range(3)])
        rates = turns / np.diff(times)[:, None]
        change = (rates[2] - rates[0]) / 2
        size = float(np.linalg.norm(change))
        if size * (times[2] - times[1]) > TELLING:
            excess = (rotation_vector(invert(poses[1]) @ poses[2]) - turns[1]) @ change / size
            row = np.array([size, excess, 1])
            self._sums = MEMORY * self._sums + row[:, None] * row

    def seconds(self, said: float, period: float) -> float:
        """From the stamp to the middle of a sweep that takes `period`. The message has `said`."""
        (weight, both, _), (_, excesses, _), (_, _, count) = self._sums.tolist()
        if not count:
            return said
        lag = both / weight
        noise = (max(excesses - lag * both, 0) + LEAST_NOISE**2) / max(count - 1, 1)
        deviation = math.sqrt(max(noise, LEAST_NOISE**2) / weight)
        self.is_known |= abs(lag - said) > max(SIGNIFICANT * deviation, period / 4)
        # A stamp is at the sweep's start or end, or soon after it.
        return float(np.clip(lag, -1.5 * period, period)) if self.is_known else said
