"""Scans whose points were measured at different times, and undoing the motion between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds.alignment import Alignment
from trivoc_ros.clouds.icp import plane_sums
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import (
    Array,
    displaced,
    in_range,
    skew,
    spread_sample,
    squared_norms,
    usable_rows,
)

LONGEST_SWEEP = 1.0  # seconds: the slowest spinning LiDARs turn at 1 Hz
SLICES, SLICE_POINTS = 8, 400
# Reach and robust scale in voxels, for each step of fitting a twist.
TWIST_STEPS = ((4.0, 1.5),) * 3 + ((2.0, 0.4),) * 3


def as_times(times: ArrayLike, count: int) -> Array:
    values = np.asarray(times)
    if values.dtype.kind not in "fiu" or values.shape != (count,):
        raise InputError(
            f"times holds {values.dtype} with shape {values.shape}; give one number of seconds"
            f" for each of the scan's {count} points."
        )
    return values


def fault_in_times(points: Array, times: Array) -> str | None:
    """Why `times` cannot be seconds after the scan's stamp, if they cannot."""
    times = times[usable_rows(points)]
    if len(times) < 2:
        return None
    first, last = float(times.min()), float(times.max())
    if not np.isfinite([first, last]).all():
        fault = "are not all finite"
    elif first == last:
        fault = "are all the same"
    elif max(last - first, -first, last) > LONGEST_SWEEP:
        fault = f"run from {first:.4g} to {last:.4g} s after the stamp"
    else:
        return None
    return (
        f"The points' times {fault}, so such scans are not deskewed. They must lie within"
        f" {LONGEST_SWEEP:g} s of the stamp: check the driver's clock, or set deskew to off."
    )


@dataclass(frozen=True, eq=False)
class Sweep:
    """Usable points, with their times from the middle of the sweep.

    An error in the velocity hardly moves the pose at the middle, so that is the one to track.
    """

    points: Array
    offsets: Array
    middle: float  # seconds after the stamp

    @classmethod
    def of(cls, points: Array, times: Array, nearest: float, farthest: float) -> Sweep | None:
        """The range limits apply now, since the robot's own body does not move with the scene."""
        kept = in_range(points, nearest, farthest)
        if not kept.any():
            return None
        times = times[kept].astype(np.float64)
        middle = float(times.min() + times.max()) / 2
        return cls(points[kept], (times - middle).astype(points.dtype), middle)

    def straightened(self, twist: Array, rows: Array | slice = slice(None)) -> Array:
        """The points as seen from the middle, to second order in the turn."""
        points, offsets = self.points[rows], self.offsets[rows, None]
        linear, turn = twist[:3].astype(points.dtype), skew(twist[3:]).T.astype(points.dtype)
        step = (points @ turn + linear) * offsets
        moved: Array = points + step + step @ turn * (offsets / 2)
        return moved

    def distortion(self, twist: Array) -> float:
        """How far, as an RMS, `twist` moves the points."""
        rows = spread_sample(len(self.points), 256)
        shifts = self.straightened(twist, rows) - self.points[rows]
        return float(np.sqrt(squared_norms(shifts).mean()))

    def fit_twist(self, alignment: Alignment, transform: Array) -> Array:
        """The twist under which the sweep best fits a map that has no distortion of its own.

        `alignment` is of the sweep as it was measured. Slices of time are aligned together, each
        at its own pose along one steady motion.
        """
        surface, threads = alignment.small.surface, alignment.threads
        rows = spread_sample(len(self.points), SLICES * SLICE_POINTS)
        slices = np.array_split(rows[np.argsort(self.offsets[rows], kind="stable")], SLICES)
        span = float(np.abs(self.offsets).max()) or 1.0
        shares = [float(self.offsets[part].mean()) / span for part in slices]
        local = (self.points[part] - surface.origin for part in slices)
        probes = [surface.probes_at(points / surface.voxel_size, threads) for points in local]
        pose, state = alignment.to_local(transform), np.zeros(12)  # a shift, then its rate
        damping = np.diag(np.tile(np.repeat([0.5, 200.0], 3), 2))
        for reach, scale in TWIST_STEPS:
            hessian, gradient = damping.copy(), np.zeros(12)
            for share, part in zip(shares, probes, strict=True):
                mix = np.hstack([np.eye(6), share * np.eye(6)])
                poses = displaced(pose, mix @ state)[None]
                sums = plane_sums(poses, part, alignment.large.surface, reach, scale, threads)[0]
                hessian += mix.T @ sums[:6, :6] @ mix
                gradient += mix.T @ sums[:6, 6]
            state -= np.linalg.solve(hessian, gradient)
        linear, angular = state[6:].reshape(2, 3) @ pose[:3, :3] / span
        return np.append(linear * surface.voxel_size - np.cross(angular, surface.origin), angular)
