"""Carries a scan's pose on by the IMU alone, until the next scan."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.geometry import Array
from trivoc_ros.tracking.imu.model import Inertial
from trivoc_ros.tracking.imu.readings import Readings


@dataclass(frozen=True, eq=False)
class Coasting:
    """A copy of the filter's state, so that any thread may use it."""

    inertial: Inertial
    pose: Array
    twist: Array
    delay: float  # the seconds after the scan's stamp at which it had those
    since_stamp: Array  # that pose, in the one at the stamp
    mounting: Array
    unit: float | None
    in_plane: bool

    def after(self, rows: Array) -> tuple[float, Array, Array]:
        """The seconds after the scan's stamp of the last sample, and the step and twist by then.

        The samples' times are from that stamp too.
        """
        readings = Readings.of(rows, self.mounting, self.unit, self.in_plane)
        seconds = float(rows[-1, 0]) - self.inertial.lag
        step, twist, _ = self.inertial.coast(readings, self.pose, self.twist, self.delay, seconds)
        return seconds, self.since_stamp @ step, twist
