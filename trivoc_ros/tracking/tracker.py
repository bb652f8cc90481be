"""What odometry and localisation share: preparing each scan, and reporting on the track."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array
from trivoc_ros.matching.options import CloudOptions
from trivoc_ros.matching.prepared import PreparedCloud
from trivoc_ros.result import Registration, Stopwatch
from trivoc_ros.solver.solve import finish
from trivoc_ros.tracking.follow import TrackedPose
from trivoc_ros.tracking.motion import Motion

EVENT_TEXT = {"lost": "Track lost: ", "regained": "Track regained: ", "": ""}


class Tracker:
    def __init__(self, settings: CloudOptions) -> None:
        self.settings = settings
        self.lost = False  # the last scan was refused, after some scan had been trusted
        self._motion: Motion | None = None
        self._time: float | None = None

    @property
    def pose(self) -> Array | None:
        """The last trusted pose, if there has been one."""
        return None if self._motion is None else self._motion.pose.copy()

    def reset(self) -> None:
        """Forget the pose and the stamps."""
        self.lost, self._motion, self._time = False, None, None

    def _advance(self, stamp: float | None) -> float:
        """The new scan's time. With no stamps, scans are one unit of time apart."""
        time = (self._time or 0.0) + 1 if stamp is None else stamp
        if not isinstance(time, numbers.Real) or not math.isfinite(time):
            raise InputError(f"stamp must be a number of seconds, not {stamp!r}.")
        if self._time is not None and time <= self._time:
            raise InputError(
                f"The scan's stamp is {self._time - time:.3g} s before the last one's, and stamps"
                " must increase; after a jump in time, reset."
            )
        self._time = float(time)
        return self._time

    def _prepare(self, points: Array, voxel_size: float) -> PreparedCloud:
        # Copied, since a keyframe outlives the caller's buffer.
        return PreparedCloud.build(points.copy(), voxel_size, np.zeros(3), self.settings)

    def _end(self, result: Registration, watch: Stopwatch, **changes: Any) -> TrackedPose:
        was_lost, self.lost = self.lost, self._motion is not None and not result.ok
        event = "" if was_lost == self.lost else "lost" if self.lost else "regained"
        result = replace(result, reason=EVENT_TEXT[event] + result.reason)
        result = finish(result, self.settings, watch, [])
        return TrackedPose.of(result, event=event, searched="search" in result.timings, **changes)
