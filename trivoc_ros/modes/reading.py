"""One input of a moving sensor, and where that sensor is on the robot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trivoc_ros.clouds.sweep import fault_in_times, is_on_another_clock
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, apply, in_range, invert, shift, usable_rows
from trivoc_ros.plane import flattened, on_plane

MOST_TILT = math.radians(15)


@dataclass(frozen=True, eq=False)
class Reading:
    sensor: str
    base: str
    mounting: Array  # the points' frame in the base's
    points: Array
    times: Array | None = None
    in_plane: bool = False
    in_sensor: Array = field(default_factory=lambda: np.eye(4))  # the points' frame in the sensor's
    # For a map.
    intensity: Array | None = None
    colours: Array | None = None
    empty_rays: Array | None = None

    @property
    def scan(self) -> Array:
        """As a tracker takes it."""
        return self.points[:, :2] if self.in_plane else self.points

    def seconds(self) -> Array:
        """Each point's after the stamp, as a tracker will take them."""
        if self.times is None or not (usable := usable_rows(self.points)).any():
            return np.zeros(len(self.points))
        first, last = self.times[usable].min(), self.times[usable].max()
        seconds: Array = np.where(usable, self.times, first) - first * is_on_another_clock(
            first, last
        )
        return seconds

    def laid_flat(self) -> Reading:
        """A laser's sweep in an upright frame under it, at the base's height."""
        if abs(self.mounting[2, 2]) < math.cos(MOST_TILT):
            tilt = math.degrees(math.acos(abs(self.mounting[2, 2])))
            raise InputError(
                f"The laser '{self.sensor}' is tilted {tilt:.0f} degrees on '{self.base}'; only a"
                " level one, either way up, can track a pose in the plane."
            )
        upright = flattened(self.mounting)
        motion = invert(upright) @ self.mounting
        points = np.where(usable_rows(self.points)[:, None], self.points, np.nan)
        points = on_plane(apply(motion, points))
        flat = replace(self, mounting=upright, points=points, in_sensor=invert(motion))
        rays = None if self.empty_rays is None else apply(motion, self.empty_rays)
        return replace(flat, in_plane=True, empty_rays=rays)

    def pose_from(self, sensor_pose: Array) -> Array:
        """The pose of the points' frame, given the sensor's."""
        pose: Array = sensor_pose @ self.in_sensor
        return flattened(pose) if self.in_plane else pose


def merged(
    readings: Sequence[Reading], delays: Sequence[float], limits: tuple[float, float]
) -> Reading:
    """As if from one sensor amid them, with the base's axes.

    `delays` are their stamps' seconds after the common one, and `limits` each one's range.
    """
    first = readings[0]
    if any(reading.in_plane != first.in_plane for reading in readings):
        raise InputError("2D and 3D scans cannot be merged; name topics of one kind.")
    if any(reading.base != first.base for reading in readings):
        raise InputError("Scans of several sensors are merged on the robot; set base_frame.")
    mounting = shift(np.mean([reading.mounting[:3, 3] for reading in readings], axis=0))
    kept = [in_range(reading.points, *limits) for reading in readings]
    motions = [invert(mounting) @ reading.mounting for reading in readings]

    def joined(parts: Sequence[Array | None]) -> Array | None:
        known = [part[rows] for part, rows in zip(parts, kept, strict=True) if part is not None]
        return np.concatenate(known) if len(known) == len(parts) else None

    pairs = list(zip(readings, motions, strict=True))
    points = joined([apply(motion, reading.points).astype(np.float32) for reading, motion in pairs])
    assert points is not None
    times = joined([r.seconds() + delay for r, delay in zip(readings, delays, strict=True)])
    rays = [apply(motion, r.empty_rays) for r, motion in pairs if r.empty_rays is not None]
    return Reading(
        first.base,
        first.base,
        mounting,
        points,
        None if times is None or fault_in_times(points, times) else times,
        first.in_plane,
        mounting,
        joined([reading.intensity for reading in readings]),
        joined([reading.colours for reading in readings]),
        np.vstack(rays) if rays else None,
    )
