"""Scans whose points were measured at different times, and undoing the motion between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import (
    Array,
    in_range,
    pose_of_twist,
    poses_of_twist,
    skew,
    spread_sample,
    squared_norms,
    usable_rows,
)
from trivoc_ros.native import kernels

LONGEST_SWEEP = 1.0  # seconds: the slowest spinning LiDARs turn at 1 Hz
_KNOTS = np.linspace(-0.5, 0.5, 21)


def as_times(times: ArrayLike, count: int) -> Array:
    values = np.asarray(times)
    if values.dtype.kind not in "fiu" or values.shape != (count,):
        raise InputError(
            f"times holds {values.dtype} with shape {values.shape}; give one number of seconds"
            f" for each of the scan's {count} points."
        )
    return values


def is_on_another_clock(first: float, last: float) -> bool:
    return max(-first, last) > LONGEST_SWEEP


def fault_in_times(points: Array, times: Array) -> str | None:
    """Why `times` cannot be the seconds of one sweep, if they cannot."""
    times = times[usable_rows(points)]
    if len(times) < 2:
        return None
    first, last = float(times.min()), float(times.max())
    if not np.isfinite([first, last]).all():
        fault = "are not all finite"
    elif first == last:
        fault = "are all the same"
    elif last - first > LONGEST_SWEEP:
        fault = f"span {last - first:.4g} s"
    else:
        return None
    return (
        f"The points' times {fault}, so such scans are not deskewed. They must span under"
        f" {LONGEST_SWEEP:g} s: check the driver's time field, or set deskew to off."
    )


@dataclass(frozen=True, eq=False)
class Path:
    """A sensor's poses as an IMU has them, each in its frame at the middle of a sweep."""

    poses: Array  # at the sweep's `knots`
    at_stamp: Array
    twist: Array  # at the middle


@dataclass(frozen=True, eq=False)
class Sweep:
    """Usable points, with their times from the middle of the sweep.

    An error in the velocity hardly moves the pose at the middle, so that is the one to track.
    """

    points: Array
    offsets: Array
    middle: float  # seconds after the stamp
    span: float
    is_on_another_clock: bool  # so that it is taken to start at the stamp
    path: Path | None = None  # without one, the sensor is taken to have moved steadily

    @classmethod
    def of(cls, points: Array, times: Array, nearest: float, farthest: float) -> Sweep | None:
        """The range limits apply now, since the robot's own body does not move with the scene."""
        kept = in_range(points, nearest, farthest)
        if not kept.any():
            return None
        if not kept.all():
            points, times = points.compress(kept, 0), times[kept]
        first, last = float(times.min()), float(times.max())
        middle, is_apart = (first + last) / 2, is_on_another_clock(first, last)
        offsets = np.subtract(times, middle, dtype=np.float64).astype(np.float32)
        return cls(points, offsets, middle - first * is_apart, last - first, is_apart)

    @property
    def knots(self) -> Array:
        """The offsets between which poses are blended."""
        return _KNOTS * self.span

    def straightened(
        self, twist: Array | None, order: int = 1, rows: Array | slice = slice(None)
    ) -> Array:
        """The points as seen from the middle, where the sensor moved at `twist`, if that is known.

        `order` is a factor on their times.
        """
        if not order or (twist is None and self.path is None):
            return self.points[rows]
        poses = poses_of_twist(self._beyond_path(twist), self.knots)
        poses = poses if self.path is None else self.path.poses @ poses
        shares = self.offsets[rows] * np.float32(order / (self.span or 1)) + np.float32(0.5)
        return kernels.moved_along(poses, self.points[rows], shares)

    def at_stamp(self, twist: Array | None, middle: float) -> Array:
        """The sensor `middle` seconds before the middle."""
        pose = pose_of_twist(-middle * self._beyond_path(twist))
        return pose if self.path is None else self.path.at_stamp @ pose

    def distortion(self, twist: Array) -> float:
        """How far, as an RMS, a steady `twist` moves the points."""
        rows = spread_sample(len(self.points), 256)
        shifts = (self.points[rows] @ skew(twist[3:]).T + twist[:3]) * self.offsets[rows, None]
        return float(np.sqrt(squared_norms(shifts).mean()))

    def _beyond_path(self, twist: Array | None) -> Array:
        """What a better estimate of the velocity adds to the path."""
        if twist is None:
            return np.zeros(6)
        return twist if self.path is None else twist - self.path.twist
