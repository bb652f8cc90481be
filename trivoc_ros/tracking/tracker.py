"""What odometry and localisation share: preparing each scan, and reporting on the track."""

from __future__ import annotations

import math
import numbers
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, pose_error
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.solve import finish
from trivoc_ros.tracking.follow import LEAST_MATCHED_AFTER_SEARCH, TrackedPose, follow
from trivoc_ros.tracking.motion import Motion

# The unmatched share of a scan may double from its recent level, give or take these two shares.
LEAST_FIT_DROP, MOST_FIT_DROP = 0.05, 0.2
CLEARLY_BETTER = 0.04  # the matched share by which a search's pose must beat an expected one
# A correction beyond these degrees or voxels is a surprise; with no velocity yet, a smaller one is.
SURPRISE_DEGREES, LEEWAY, LEEWAY_AT_REST = 15.0, 4.0, 2.5
EVENT_TEXT = {"lost": "Track lost: ", "regained": "Track regained: ", "": ""}


class Tracker:
    def __init__(self, settings: CloudOptions) -> None:
        self.settings = settings
        self.lost = False  # the last scan was refused, after some scan had been trusted
        self._motion: Motion | None = None
        self._time: float | None = None
        self._recent_fits: deque[float] = deque(maxlen=5)

    @property
    def pose(self) -> Array | None:
        """The last trusted pose, if there has been one."""
        return None if self._motion is None else self._motion.pose.copy()

    def reset(self) -> None:
        """Forget the pose and the stamps."""
        self.lost, self._motion, self._time = False, None, None
        self._recent_fits.clear()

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

    def _is_convincing(self, followed: TrackedPose, predicted: Array, time: float) -> bool:
        """Whether the cheap path's pose stands without a search to confirm it.

        A room turned half round still fits its own walls, only less well than it used to.
        """
        if not followed.ok or followed.matched is None:
            return False
        if not self._expects(followed.transform, predicted, time, followed.voxel_size or 0):
            return False
        return self._fits_as_usual(followed.matched)

    def _fits_as_usual(self, matched: float) -> bool:
        usual = float(np.median(self._recent_fits)) if self._recent_fits else 1.0
        return matched > usual - min(MOST_FIT_DROP, 1 - usual + LEAST_FIT_DROP)

    def _expects(self, pose: Array, predicted: Array, time: float, voxel_size: float) -> bool:
        """Whether the last motion vouches for `pose`, among others that fit as well."""
        degrees, distance = pose_error(pose, predicted)
        return degrees < SURPRISE_DEGREES and distance < self._leeway(time) * voxel_size

    def _leeway(self, time: float) -> float:
        if self._motion is None or not self._motion.interval:
            return LEEWAY_AT_REST
        return LEEWAY if self._motion.can_predict(time) else 0.0

    def _weigh(
        self,
        found: Registration,
        cloud: PreparedCloud,
        target: PreparedCloud,
        prior: Prior,
        watch: Stopwatch,
    ) -> tuple[TrackedPose, TrackedPose]:
        """A search's result with its matched share, and its pose followed onto `target`."""
        with watch.stage("follow"):
            least = LEAST_MATCHED_AFTER_SEARCH
            followed = follow(cloud, target, found.transform, prior, self.settings, least)
        return TrackedPose.of(found, matched=followed.matched), followed

    @staticmethod
    def _choose(followed: TrackedPose, found: TrackedPose, expected: bool) -> TrackedPose:
        """Between the cheap path's pose and the search's result, trusted or not."""
        if not followed.ok or (found.status is Status.AMBIGUOUS and not expected):
            return found
        lead = 0.0 if found.ok and not expected else CLEARLY_BETTER
        return found if (found.matched or 0) > (followed.matched or 0) + lead else followed

    def _end(self, result: Registration, watch: Stopwatch, **changes: Any) -> TrackedPose:
        if result.ok and isinstance(result, TrackedPose) and result.matched is not None:
            self._recent_fits.append(result.matched)
        was_lost, self.lost = self.lost, self._motion is not None and not result.ok
        event = "" if was_lost == self.lost else "lost" if self.lost else "regained"
        result = replace(result, reason=EVENT_TEXT[event] + result.reason)
        result = finish(result, self.settings, watch, [])
        return TrackedPose.of(result, event=event, searched="search" in result.timings, **changes)
