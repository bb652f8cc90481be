"""What the public trackers have in common. Each hands its own parts to a `Tracker`."""

from __future__ import annotations

from numpy.typing import ArrayLike

from trivoc_ros.geometry import Array, as_transform
from trivoc_ros.tracking.track_map import TrackMap
from trivoc_ros.tracking.tracker import Tracker


class Sensing:
    """What a mapper shares with them."""

    _tracker: Tracker[TrackMap]

    def add_imu(
        self,
        stamp: float,
        angular_velocity: ArrayLike,
        linear_acceleration: ArrayLike,
        mounting: ArrayLike | None = None,
    ) -> None:
        """Take an IMU's sample, as sensor_msgs/Imu has it, with its stamp on the scans' clock.

        Give those up to the end of a sweep before its scan. `mounting` is T_scan_imu; it is kept,
        and the identity until one is given.
        """
        self._tracker.imu.add(stamp, angular_velocity, linear_acceleration, mounting)

    @property
    def imu_notes(self) -> tuple[str, ...]:
        """What has been found to be wrong with the IMU, each once."""
        fault = self._tracker.output.levelling.fault
        return *self._tracker.imu.findings.values(), *[fault] * bool(fault)

    @property
    def imu_fault(self) -> str:
        """Why the last scan did without the IMU, or without its accelerometer, or ''."""
        return self._tracker.imu.fault

    @property
    def imu_lag(self) -> float:
        """The seconds by which the IMU's stamps have been found to be later than the scans'."""
        return self._tracker.imu.lag

    @property
    def timing_notes(self) -> tuple[str, ...]:
        """What the scans have shown to be wrong with their times, and is allowed for."""
        return tuple(self._tracker.deskewing.findings.values())

    def change_sensor(self, mounting: ArrayLike) -> None:
        """The next scans come from another sensor, whose pose in the last one is `mounting`."""
        self._tracker.change_sensor(as_transform(mounting, "mounting"))


def tracker_of(front: Sensing) -> Tracker[TrackMap]:
    """For the modes, which need more of it than programs are promised."""
    return front._tracker


class Front(Sensing):
    @property
    def pose(self) -> Array | None:
        """The last trusted pose, if there has been one."""
        pose = self._tracker.output.pose
        return None if pose is None else pose.copy()

    @property
    def lost(self) -> bool:
        """Whether the last scan got no pose, after some scan had been trusted."""
        return self._tracker.output.lost

    @property
    def in_plane(self) -> bool:
        """Whether the scans are sweeps of a 2D laser."""
        return self._tracker.sensor.in_plane
