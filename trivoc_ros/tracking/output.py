"""From the filter's estimate to what the caller gets: bridging, continuity and events."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.geometry import Array, displacement
from trivoc_ros.result import unknown_covariance
from trivoc_ros.tracking.continuity import Continuity
from trivoc_ros.tracking.growing_map import OLD_MAP
from trivoc_ros.tracking.levelling import Levelling, first_up
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.prediction import RESOLUTION, sizes_of, spherical
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose

STANDING = 0.1  # of the resolution: wheels at rest twitch by less


@dataclass
class Output:
    """Odometry's poses are `continuous`: they never jump, and come with a velocity."""

    continuous: bool
    bridge_time: float
    pose: Array | None = None  # the last trusted one
    lost: bool = False
    unchecked: float = math.inf  # seconds of bridging since that, or since a click

    def __post_init__(self) -> None:
        self._continuity, self.levelling = Continuity(), Levelling()
        self._time: float | None = None
        self._parked_at: Array | None = None  # by outside odometry
        self._contradicted = False  # and no scan has agreed with the prediction since
        self._restart = ""  # why a step was not measured, until a result has said so

    def note_rejoining(self, found: Array, guessed: Array, motion: Motion) -> None:
        self._continuity.absorb_rejoining(found, guessed, motion)

    def report(self, step: Step, motion: Motion | None) -> TrackedPose:
        result, verdict = step.result, step.verdict
        self._contradicted = verdict.contradicts or (self._contradicted and verdict.placed is None)
        elapsed = self._elapsed(step.query)
        self.unchecked = 0.0 if result.has_pose else self.unchecked + elapsed
        if verdict.jump is not None:
            reason = f"The pose jumped {verdict.jump:.3g} from the prediction. {result.reason}"
            result = replace(result, event="relocalized", reason=reason)
        if self.continuous and result.voxel_size != step.map.voxel_size:
            result = replace(result, voxel_size=step.map.voxel_size)
        if motion is not None:
            if not result.ok:
                result = replace(result, bridged=self._may_bridge(step))
            give = self._of_odometry if self.continuous else self._of_localisation
            result = give(step, result, motion)
        return self._with_event(result.flattened() if step.query.cloud.in_plane else result)

    def _elapsed(self, query: Query) -> float:
        """Since the last scan. A localised robot's pose does not age while its wheels stand."""
        before, self._time = self._time, query.time
        if not self.continuous and query.odometry is not None and self._parked_at is not None:
            moved = sizes_of(displacement(query.odometry, self._parked_at))
            if (moved < STANDING * RESOLUTION * [query.cloud.voxel_size, 1]).all():
                return 0.0
        self._parked_at = query.odometry
        return 0.0 if before is None else query.time - before

    def _may_bridge(self, step: Step) -> bool:
        in_time = self.unchecked <= self.bridge_time + 1e-9
        carried = self.continuous or step.query.odometry is not None
        return self.bridge_time > 0 and in_time and carried and not self._contradicted

    def _of_localisation(self, step: Step, result: TrackedPose, motion: Motion) -> TrackedPose:
        if not result.has_pose:
            return result
        covariance = result.covariance if result.ok else motion.covariance.copy()
        return replace(result, transform=motion.pose @ step.at_stamp, covariance=covariance)

    def _of_odometry(self, step: Step, result: TrackedPose, motion: Motion) -> TrackedPose:
        continuity, time, prediction = self._continuity, step.query.time, step.query.prediction
        if step.map.restart and (continuity.provisional or step.map.restart != OLD_MAP):
            self._restart = step.map.restart
        if (placed := step.verdict.placed) is not None and prediction is not None:
            continuity.absorb_step(motion, prediction.pose, time)
        if not result.has_pose:
            result = result.in_frame(self.levelling.frame @ step.map.origin @ continuity.offset)
            held = np.eye(4) if self.pose is None else self.pose.copy()
            return replace(result, transform=held, covariance=unknown_covariance())
        guessed = placed.unheld if placed else np.eye(6) * result.bridged
        continuity.note_given(time, guessed, step.map.provisional)
        lag, motion.last_given = continuity.fade(motion), motion.pose
        result = replace(
            result,
            transform=motion.pose @ step.at_stamp,
            covariance=step.covariance + spherical(sizes_of(lag)),
            twist=None if motion.twist is None else motion.twist.copy(),
            twist_covariance=None if motion.twist is None else motion.twist_covariance.copy(),
        )
        if self._restart:
            result = replace(result, event="restarted", reason=f"{result.reason} {self._restart}")
            self._restart = ""
        frame = step.map.origin @ continuity.offset
        self._level(step, motion, frame)
        return result.in_frame(self.levelling.frame @ frame)

    def _level(self, step: Step, motion: Motion, frame: Array) -> None:
        up, deviation = motion.up or (None, 0.0)
        if up is not None and step.query.prediction is None:
            assert motion.readings is not None
            up = first_up(motion.readings, up, step.query.cloud)
        elif step.query.prediction is not None and not step.query.prediction.is_felt:
            deviation = math.inf
        position, up = (frame @ motion.pose)[:3, 3], None if up is None else frame[:3, :3] @ up
        self.levelling.follow(step.query.time, position, up, deviation)

    def _with_event(self, result: TrackedPose) -> TrackedPose:
        if result.ok:
            self.pose = result.transform.copy()
        was_lost, self.lost = self.lost, self.pose is not None and not result.has_pose
        change = "" if was_lost == self.lost else "lost" if self.lost else "regained"
        event = result.event or change
        if not (event or result.bridged):
            return result
        reason = f"Track {event}: {result.reason}" if event else result.reason
        reason += " The pose is bridged by the prediction." * result.bridged
        return replace(result, event=event, reason=reason)
