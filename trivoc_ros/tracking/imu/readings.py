"""A stretch of an IMU's samples on the sensor's axes, and its integrals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trivoc_ros.geometry import Array
from trivoc_ros.native import kernels

SMOOTHING = np.array([-0.01, 0.0, 0.01])  # seconds around a moment, for a rate without vibration


class Calibration(NamedTuple):
    biases: Array = np.zeros(6)
    turn: Array = np.eye(3)  # by which the mounting is corrected


class Integral(NamedTuple):
    """For each of K times, from the first of them and on the axes of that."""

    rotations: Array
    swept: Array  # the integral of the rotations
    velocities: Array  # that the forces alone have given
    shifts: Array
    rates: Array  # on each time's own axes


@dataclass(frozen=True, eq=False)
class Readings:
    times: Array  # on the IMU's clock
    values: Array  # (N, 6): radians a second, and metres a second squared
    lever: Array  # the IMU's place in the sensor's frame
    has_forces: bool  # if not, only the gyro is used
    in_plane: bool

    @classmethod
    def of(cls, rows: Array, mounting: Array, unit: float | None, in_plane: bool) -> Readings:
        """`unit` is that of the accelerations, if they are to be used."""
        values = (rows[:, 1:].reshape(-1, 3) @ mounting[:3, :3].T).reshape(-1, 6)
        values[:, 3:] *= unit or 0.0
        return cls(rows[:, 0], values, mounting[:3, 3], unit is not None, in_plane)

    @cached_property
    def noise(self) -> Array:
        """The variance that a second adds to a turn and to a velocity, by the samples' scatter."""
        bends = (self.values[2:] - 2 * self.values[1:-1] + self.values[:-2]) ** 2
        period = (self.times[-1] - self.times[0]) / (len(self.times) - 1)
        noise: Array = bends.sum(axis=0).reshape(2, 3).sum(axis=1) * period / (18 * len(bends))
        return noise

    def at(self, times: Array, calibration: Calibration) -> Array:
        """(K, 6)"""
        places = np.interp(times, self.times, np.arange(len(self.times)))
        rows = np.minimum(places.astype(np.intp), len(self.times) - 2)
        before = self.values[rows]
        raw = before + (self.values[rows + 1] - before) * (places - rows)[:, None]
        values: Array = (raw.reshape(-1, 3) @ calibration.turn.T).reshape(
            -1, 6
        ) - calibration.biases
        if self.in_plane:
            values[:, :2] = 0
        return values

    def integral(self, times: Array, calibration: Calibration) -> Integral:
        first, last = self.times.searchsorted([times.min(), times.max()])
        nodes = np.sort(np.concatenate([times, self.times[first:last]]))
        rows, values = nodes.searchsorted(times), self.at(nodes, calibration)
        found = kernels.integrals(nodes, values, rows[0])[rows]
        rotations, swept = (found[:, first : first + 9].reshape(-1, 3, 3) for first in (0, 9))
        return Integral(rotations, swept, found[:, 18:21], found[:, 21:], values[rows, :3])
