"""Whether an instrument agrees with the scans, and if a gyro does not, why."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from trivoc_ros.geometry import Array, displacement, invert, twist_of_pose
from trivoc_ros.tracking.judge import Verdict
from trivoc_ros.tracking.prediction import sizes_of
from trivoc_ros.tracking.query import Query

SLACK = np.array([0.02, 0.001])  # voxels and radians that are not worth a dispute
# Up to what a real scan may err by, it need only match a constant velocity; past that, this share.
SCAN_ERROR, BETTER = np.array([0.1, 0.008]), 0.15
SIGMAS, RECENT = 2.0, 0.2
STRIKES, FORGIVEN = 3.0, 0.1  # disputed scans that set it aside, and what each other scan undoes
FIRST_WAIT, LONGEST_WAIT = 20, 3000  # scans until it is tried again
TELLING = 0.01  # radians: a step's turn that is well over a scan's error
PAIRS = 7
ASKEW = 20.0  # degrees between two axes of turn, which no error of the scans explains


def measured_step(query: Query, verdict: Verdict) -> Array | None:
    """From the last placed scan to this one, as a twist times its seconds. A jump is no step."""
    placed, prediction = verdict.placed, query.prediction
    if placed is None or prediction is None:
        return None
    if prediction.height_axis is not None or verdict.jump is not None:
        return None
    return twist_of_pose(invert(prediction.last_placed) @ placed.pose)


class Yardstick:
    """How far a constant velocity would miss the scans. An IMU must do much better."""

    def __init__(self) -> None:
        self._time, self._twist, self._usual = -math.inf, np.zeros(6), np.zeros(2)

    def agreement(self, query: Query, verdict: Verdict, excess: Array) -> tuple[bool, bool] | None:
        """Whether a scan's shift, and its turn, bear the prediction out, where it holds them.

        The `excess` variances, which the IMU's earlier misses have earned it, are no excuse.
        """
        placed, prediction = verdict.placed, query.prediction
        if (step := measured_step(query, verdict)) is None or not (placed and prediction):
            return None
        held = np.eye(6) - placed.unheld
        spread = (held @ prediction.covariance @ held.T).diagonal().reshape(2, 3).sum(axis=1)
        spread[0] += placed.held_covariance[:3, :3].trace()  # a tunnel's mouth holds it weakly
        units, steady = (
            [prediction.voxel_size, 1],
            np.maximum(self._missed(query.time, step), self._usual),
        )
        allowed = SIGMAS * np.sqrt(np.maximum(spread - 3 * excess, 0)) + SLACK * units
        allowed += np.clip(SCAN_ERROR * units, BETTER * steady, steady)
        shifts, turns = sizes_of(held @ displacement(placed.pose, prediction.pose)) < allowed
        return bool(shifts and excess[0] < (2 * SLACK[0] * units[0]) ** 2), bool(turns)

    def note(self, time: float, step: Array) -> None:
        self._usual += RECENT * (self._missed(time, step) - self._usual)
        self._time, self._twist = time, step / max(time - self._time, 1e-9)

    def _missed(self, time: float, step: Array) -> Array:
        return sizes_of(step - self._twist * (time - self._time) if self._twist.any() else step)


class Standing:
    def __init__(self) -> None:
        self.strikes, self._wait, self._left = 0.0, FIRST_WAIT, 0.0

    @property
    def is_aside(self) -> bool:
        return self._left > 0

    def note(self, agrees: bool) -> None:
        self.strikes = max(self.strikes + (-FORGIVEN if agrees else 1), 0)
        if self.strikes > STRIKES - 0.5:
            self.strikes, self._left = 0.0, self._wait
            self._wait = min(4 * self._wait, LONGEST_WAIT)

    def sit_out(self) -> None:
        self._left = max(self._left - 1, 0)

    def dismiss(self) -> None:
        self._left = math.inf


class TurnPairs:
    """The turns of steps, as the scans and as a gyro that is in doubt have them."""

    def __init__(self) -> None:
        self._pairs: deque[Array] = deque(maxlen=PAIRS)

    def add(self, by_scans: Array, by_gyro: Array) -> None:
        if by_scans @ by_scans > TELLING**2:
            self._pairs.append(np.array([by_scans, by_gyro]))

    def fault(self) -> str:
        """One that will not pass, with its cure, or ''."""
        if len(self._pairs) < PAIRS:
            return ""
        pairs = np.array(self._pairs)
        sizes = np.linalg.norm(pairs, axis=2) + 1e-12
        ratio = float(np.median(sizes[:, 1] / sizes[:, 0]))
        cosine = np.median((pairs[:, 0] * pairs[:, 1]).sum(axis=1) / sizes.prod(axis=1))
        degrees = math.degrees(math.acos(np.clip(cosine, -1, 1)))
        if 0.5 < ratio / math.degrees(1) < 2:
            return "its angular velocity is in degrees a second; publish radians"
        if not 0.6 < ratio < 1.6:
            return f"its gyro reads {ratio:.2g} times the scans' turn; check the driver's range"
        if degrees > ASKEW:
            return (
                f"its gyro turns about an axis {degrees:.0f} degrees from the scans'; check its"
                " mounting, and whether its axes are swapped"
            )
        return ""
