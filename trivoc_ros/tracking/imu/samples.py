"""An IMU's samples as they came, and the faults that show in them alone."""

from __future__ import annotations

import bisect
import math

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array

MOST_SAMPLES = 200_000  # minutes of them, for scans that are late
# Seconds. A gap is of three samples or of the first of these, and always of the second.
LEAST_GAP, LONGEST_GAP = 0.03, 0.12
STUCK = 3  # equal samples in a row


class Samples:
    """Rows are a stamp, an angular velocity and an acceleration."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []
        self.newest: float | None = None

    def add(self, stamp: float, rate: ArrayLike, force: ArrayLike) -> None:
        """It replaces those at or after its stamp, so neither a loop nor a stray stamp lasts."""
        try:
            (a, b, c), (x, y, z) = np.asarray(rate).tolist(), np.asarray(force).tolist()
            total = math.fsum(row := (stamp, a, b, c, x, y, z))
        except (TypeError, ValueError, OverflowError):
            total = math.nan
        if not abs(total) < 1e15:
            raise InputError(
                "An IMU sample is a stamp in seconds, three angular velocities and three"
                f" accelerations, all finite, not {stamp!r}, {rate!r} and {force!r}."
            )
        rows = self._rows
        if rows and rows[-1][0] >= stamp:
            del rows[bisect.bisect_left(rows, (stamp,)) :]
        elif len(rows) >= MOST_SAMPLES:
            del rows[: MOST_SAMPLES // 10]
        rows.append(row)
        self.newest = stamp

    def forget_before(self, time: float) -> None:
        del self._rows[: bisect.bisect_left(self._rows, (time,))]

    def after(self, start: float, end: float) -> list[tuple[float, ...]]:
        """Those later than `start`, up to the first that is not before `end`."""
        first = bisect.bisect_left(self._rows, (start, math.inf))
        return self._rows[first : bisect.bisect_left(self._rows, (end,)) + 1]

    def between(self, start: float, end: float) -> Array | None:
        """(N, 7), with one more at each side, if they leave no gap."""
        first, last = (bisect.bisect_left(self._rows, (time,)) for time in (start, end))
        rows = np.array(self._rows[max(first - 2, 0) : last + 1], np.float64)
        if len(rows) < 3:
            return None
        gaps = np.sort(rows[1:, 0] - rows[:-1, 0])
        limit = min(max(3 * gaps[len(gaps) // 2], LEAST_GAP), LONGEST_GAP)
        return rows if max(gaps[-1], rows[0, 0] - start, end - rows[-1, 0]) < limit else None


def saturation(values: Array, least: float) -> float | None:
    """The level, if over `least`, at which one axis of (N, 3) stood still while others went on."""
    sizes = np.abs(values)
    peaks = sizes.max(axis=0)
    if peaks.max() <= least:
        return None
    at_peak = (sizes == peaks) & (peaks > least)
    for axis in np.flatnonzero(at_peak.sum(axis=0) >= STUCK):
        rows = np.flatnonzero(at_peak[:, axis])
        in_a_row = (rows[STUCK - 1 :] - rows[: 1 - STUCK] == STUCK - 1).any()
        if in_a_row and np.ptp(values[rows], axis=0).max() > 1e-6:
            return float(peaks[axis])
    return None
