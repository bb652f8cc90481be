"""One input of a moving sensor, and where that sensor is on the robot."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, apply, invert, usable_rows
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

    @property
    def scan(self) -> Array:
        """As a tracker takes it."""
        return self.points[:, :2] if self.in_plane else self.points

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
        return replace(
            self, mounting=upright, points=points, in_plane=True, in_sensor=invert(motion)
        )

    def pose_from(self, sensor_pose: Array) -> Array:
        """The pose of the points' frame, given the sensor's."""
        pose: Array = sensor_pose @ self.in_sensor
        return flattened(pose) if self.in_plane else pose
