"""Whether a 2D laser's scans turn as the wheels do. Those of one that is upside down do not."""

from __future__ import annotations

import math

from trivoc_ros.geometry import Array, invert, rotation_vector

LEAST_TURN = math.radians(5)  # well over the error of either heading
LEAST_LEAD = 3  # turns


class TurnComparison:
    def __init__(self) -> None:
        self._start: tuple[Array, Array] | None = None  # of the present turn
        self._lead = 0  # of the turns that were opposite over those that were alike

    @property
    def is_opposite(self) -> bool:
        return self._lead >= LEAST_LEAD

    def add(self, by_scans: Array, by_wheels: Array) -> None:
        """Take two poses of one moment, each in a frame of its own whose z is up."""
        if self._start is not None:
            scans, wheels = _turn(self._start[0], by_scans), _turn(self._start[1], by_wheels)
            if abs(wheels) < LEAST_TURN:
                return
            # Wheels that slip or drift turn by another amount, which says nothing either way.
            if 0.5 < abs(scans / wheels) < 2:
                self._lead += 1 if scans * wheels < 0 else -1
        self._start = by_scans, by_wheels


def _turn(before: Array, after: Array) -> float:
    return float(rotation_vector(after @ invert(before))[2])
