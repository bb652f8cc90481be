"""Two sensors' scans, brought to one instant by the rig's own motion."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import unusable
from trivoc_ros.calibration.patches import Patches, fit_patches
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.sweep import Sweep, fault_in_times
from trivoc_ros.geometry import (
    Array,
    adjoint,
    apply,
    in_range,
    invert,
    pose_of_twist,
    spread_sample,
    twist_of_pose,
)
from trivoc_ros.matching.register import register
from trivoc_ros.result import Status

MOST_POINTS = 100_000  # of a scan
TOP_SPEED, MOST_TURN = 40.0, 40.0  # metres a second, and degrees from one scan to the next
LEVER = 5.0  # metres: the range at which a turn is compared with a shift
STILL = 0.005  # metres from one scan to the next: less is the noise of measuring it


@dataclass(frozen=True, eq=False)
class TimedScan:
    """Usable points around the instant `time`, in seconds. No `sweep` means no points' times."""

    points: Array
    time: float
    sweep: Sweep | None = None

    @classmethod
    def of(
        cls, points: Array, stamp: float, times: Array | None, settings: CloudOptions
    ) -> TimedScan:
        limits = settings.min_range, settings.max_range or np.inf
        rows = np.flatnonzero(in_range(points, *limits))
        rows = rows[spread_sample(len(rows), MOST_POINTS)]
        points = points[rows]
        if times is None or fault_in_times(points, times[rows]):
            return cls(points, stamp)
        sweep = Sweep.of(points, times[rows], *limits)
        return cls(points, stamp + (sweep.middle if sweep else 0), sweep)

    def straightened(self, twist: Array) -> Array:
        return self.sweep.straightened(twist) if self.sweep else self.points


@dataclass(frozen=True, eq=False)
class Frame:
    """A scan of each sensor. The target's `neighbour`, its next nearest scan, shows the motion."""

    source: TimedScan
    target: TimedScan
    neighbour: TimedScan | None = None
    twist: Array | None = None  # the target's, once known

    @property
    def speed(self) -> float:
        """Of a point nearby, in metres a second."""
        return 0.0 if self.twist is None else _speed(self.twist)

    @property
    def is_timed(self) -> bool:
        return bool(self.source.sweep and self.target.sweep)

    @property
    def period(self) -> float:
        return abs(self.neighbour.time - self.target.time) if self.neighbour else 0.0

    def clouds(self, mounting: Array | None) -> tuple[Array, Array]:
        """Both at the source's instant. Its own sweep can be undone only with a `mounting`."""
        if self.twist is None:
            return self.source.points, self.target.points
        since = pose_of_twist(self.twist * (self.target.time - self.source.time))
        target = apply(since, self.target.straightened(self.twist))
        if mounting is None:
            return self.source.points, target
        return self.source.straightened(adjoint(invert(mounting)) @ self.twist), target

    def with_motion(self, voxel_size: float, settings: CloudOptions) -> Frame:
        """With the twist, if the target's two scans tell it."""
        other, own = self.neighbour, self.target
        if other is None or not self.period:
            return self
        step, span = _rough_step(other, own, voxel_size, settings), other.time - own.time
        if step is None:
            return self
        for _ in range(3):
            twist = twist_of_pose(step) / span
            patches = Patches.of(
                other.straightened(twist), own.straightened(twist), step, voxel_size
            )
            step = fit_patches([patches], step)[0]
        twist = twist_of_pose(step)
        return replace(self, twist=twist / span * (_speed(twist) > STILL))


def _speed(twist: Array) -> float:
    return float(np.linalg.norm(twist[:3]) + LEVER * np.linalg.norm(twist[3:]))


def _rough_step(
    other: TimedScan, own: TimedScan, voxel_size: float, settings: CloudOptions
) -> Array | None:
    one, two = (
        PreparedCloud.build(scan.points, voxel_size, np.zeros(3), settings) for scan in (other, own)
    )
    result = register(
        one,
        two,
        initial_guess=np.eye(4),
        max_translation=TOP_SPEED * abs(other.time - own.time) + voxel_size,
        max_rotation_degrees=MOST_TURN,
        threads=settings.threads,
    )
    if result.status is not Status.DEGENERATE or unusable(one, "") or unusable(two, ""):
        return result.transform if result.ok else None
    # Motion along a free direction changes no surface, so it may as well be none.
    alignment = Alignment(one, two, settings.thread_count)
    return alignment.to_world(alignment.approach(alignment.to_local(np.eye(4))[None])[0])
