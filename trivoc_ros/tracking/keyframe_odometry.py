"""The tracking loop on a map that grows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.clouds.placement import degenerate, place
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map, ScanAlignment
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.result import Registration, Status, unknown_covariance
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.contest import Contest
from trivoc_ros.tracking.continuity import Continuity
from trivoc_ros.tracking.local_map import Keyframe, LocalMap, Target
from trivoc_ros.tracking.motion import USUAL_SIGMAS, Motion
from trivoc_ros.tracking.options import OdometryOptions, RgbdOdometryOptions
from trivoc_ros.tracking.prediction import Prediction, sizes_of, spherical
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.tracking.tracker import Tracker

NEW_MAP = "The old map was out of sight, so a new one began at the predicted pose."
OLD_MAP = "Only the old map is in sight, so the step from the last pose is the predicted one."


class KeyframeOdometry(Tracker):
    """What odometry is for any sensor."""

    settings: OdometryOptions | RgbdOdometryOptions

    def reset(self) -> None:
        """Start again: the next scan with a pose is the origin."""
        super().reset()
        self._forget_map()

    def configure(self, **options: Any) -> None:
        """Change options, keeping the pose."""
        before, self.settings = self.settings, self.settings.updated(options)
        if self.settings.voxel_size != before.voxel_size and self.settings.voxel_size:
            self._coarsest = self._size = self.settings.voxel_size
        deskewed, self._deskewing.settings = self._deskewing.is_on, self.settings
        if before.preparation != self.settings.preparation or deskewed != self._deskewing.is_on:
            self._prepare_map_again()

    def _forget_map(self) -> None:
        self.local_map, self._continuity, self._motion = LocalMap(), Continuity(), None
        self._first: Keyframe | None = None
        self._coarsest = self._size = 0.0
        self._covariance = np.zeros((6, 6))  # of the last scan's pose
        self._restart = ""  # why a step was not measured, until a result has said so

    def _grid(self, scan: Scan) -> float:
        if self._first is None:
            self._coarsest = self.settings.voxel_size or self._usual_grid(scan)
            self._size = self._suited_grid(scan, self._coarsest, None)
        return self._size

    def _usual_grid(self, scan: Scan) -> float:
        return choose_voxel_size(scan.points, in_plane=scan.in_plane)

    def _suited_grid(self, scan: Scan, size: float, voxels: int | None) -> float:
        return size

    def _predict(self, time: float, odometry: Array | None, size: float) -> Prediction | None:
        """The map has kept up with the guesses, so only the last step's are in doubt."""
        prediction = super()._predict(time, odometry, size)
        if prediction is None or self._motion is None:
            return None
        return replace(prediction, covariance=self._motion.step_covariance)

    def _propose(self, step: Step, contest: Contest) -> Iterator[list[Proposal]]:
        if step.prediction is None or self._motion is None:
            return
        with step.watch.stage("map"):
            targets = self.local_map.targets(self.settings)
        yield from self._propose_on(targets, step, contest.gates)
        if self.local_map.founder is not None and contest.verdict()[0] is None:
            contest.clear()  # evidence on two maps cannot be compared
            fresh = Target.of((self.local_map.founder,), self.settings)
            yield from self._propose_on([fresh], step, contest.gates)

    def _propose_on(
        self, targets: list[Target], step: Step, gates: Prior
    ) -> Iterator[list[Proposal]]:
        assert self._motion is not None
        followed = step.follow(targets[-1], self._motion.pose, tethered=True)
        if len(targets) > 1:
            older = step.follow(targets[0], self._motion.pose, tethered=True)
            if older.result.ok and self._within_guesses(older, followed):
                yield [older]
        yield [self._completed(step, targets[-1], followed, gates)]
        stopped = self._motion.last_placed
        yield [step.follow(targets[-1], stopped, tethered=True)]
        for target in targets:
            # Descriptors of two scans are more alike than those of a scan and a map.
            frame = target.keyframes[-1]
            found = self._search(step, frame.cloud, gates.seen_from(invert(frame.pose)))
            yield step.follow_search(target, TrackedPose.of(found).in_frame(frame.pose))
        for target in targets:
            if len(target.keyframes) > 1:
                yield step.follow_search(target, self._search(step, target.cloud, gates))

    def _within_guesses(self, trusted: Proposal, provisional: Proposal) -> bool:
        """Whether the guesses since the trusted map can explain how two maps' poses differ."""
        guessed = self._covariance - self._target_of(trusted).keyframes[-1].covariance
        slack = USUAL_SIGMAS * math.sqrt(abs(guessed[:3, :3].trace())) + self._size / 2
        return pose_error(trusted.pose, provisional.pose)[1] < slack

    def _completed(self, step: Step, target: Target, followed: Proposal, gates: Prior) -> Proposal:
        return followed

    def _search(self, step: Step, target: PreparedCloud, prior: Prior) -> Registration:
        settings = self.settings
        if settings.inlier_threshold and self._size != self._coarsest:
            threshold = settings.inlier_threshold * self._size / self._coarsest
            settings = replace(settings, inlier_threshold=threshold)
        return register_prepared(step.cloud, target, prior, settings, step.watch, thorough=False)

    def _weigh(self, step: Step, contest: Contest) -> TrackedPose:
        if self._first is not None:
            return super()._weigh(step, contest)
        problem = self._unfit_to_start(step) or (Status.OK, "The first scan sets the origin.")
        return TrackedPose(*problem)

    def _unfit_to_start(self, step: Step) -> tuple[Status, str] | None:
        alignment = ScanAlignment(step.cloud, Map(step.cloud), self.settings.thread_count)
        weak = place(alignment, np.eye(4), alignment.contacts(np.eye(4))).weak_direction
        return None if weak is None else degenerate("The scan's shape", weak)

    def _reference(self, step: Step, twist: Array, straight: bool) -> tuple[PreparedCloud, Array]:
        """A keyframe, since the map would favour the way that it was built."""
        assert step.placed is not None
        frame = self._target_of(step.placed).keyframes[-2:][0]
        own = twist if frame.twist is None else frame.twist
        return frame.scan.prepared(self._size, own if straight else None, self.settings), frame.pose

    def _straightened_map(self, step: Step, placed: Proposal, switched: bool) -> Target:
        keyframes = self._target_of(placed).keyframes
        unknown = [frame for frame in keyframes if frame.twist is None]
        for frame in unknown:  # the first velocity is known only now
            frame.twist = step.twist
        if not (unknown or switched):
            return self._target_of(placed)
        self._prepare_map_again()
        return Target.of(keyframes, self.settings)

    def _update(self, step: Step) -> None:
        placed, keyframes = step.placed, self.local_map.keyframes
        if placed is not None and placed.result.ok and keyframes[-1].provisional:
            newest = self._target_of(placed).keyframes[-1]
            if not newest.provisional and newest is not self.local_map.founder:
                self._rejoin(step, placed.pose)
        super()._update(step)

    def _rejoin(self, step: Step, found: Array) -> None:
        """The trusted map is in view again, and corrects all that was guessed since."""
        motion = self._motion
        assert motion is not None
        assert step.prediction is not None
        contest, newest = self._open_contest(step), self.local_map.targets(self.settings)[-1:]
        self._hold(contest, step, self._propose_on(newest, step, contest.gates))
        other, _ = contest.verdict()
        guessed = motion.pose if other is None else other.pose
        if other is None:
            self.local_map.forget_provisional()  # nothing says where they belong
            self._restart = OLD_MAP if self._continuity.provisional else self._restart
        else:
            last = self.local_map.keyframes[-1].covariance
            self.local_map.rejoin(guessed, found, last if other.result.ok else self._covariance)
        self._continuity.absorb_rejoining(found, guessed, motion)
        motion.move(found @ invert(guessed))
        step.prediction = replace(step.prediction, pose=motion.pose)

    def _keep(self, step: Step) -> None:
        if self._first is None:
            self._start(step)
        elif step.placed is not None:
            self._keep_placed(step, step.placed)
        else:
            self.local_map.founder = self._keyframe(step)

    def _start(self, step: Step) -> None:
        self._motion = Motion(np.eye(4))
        self._motion.advance(step.time, step.odometry, self._size)
        self._first, self._trusted_time = self._keyframe(step), step.time
        self.local_map.keyframes.append(self._first)

    def _keep_placed(self, step: Step, placed: Proposal) -> None:
        local_map, target, ok = self.local_map, self._target_of(placed), placed.result.ok
        if local_map.founder in target.keyframes:
            local_map.adopt_founder()
            self._restart = NEW_MAP
        local_map.founder = None
        guessed = any(frame.provisional for frame in target.keyframes)
        if ok:
            local_map.set_drift(target.keyframes[-1].covariance, target.keyframes[-1].pose)
        frame = self._keyframe(step, provisional=guessed or not ok)
        if local_map.offer(frame, placed.matched, ok) and not ok:
            local_map.set_drift(local_map.drift_at(frame.pose) + placed.held_covariance, frame.pose)
        size = self._suited_grid(step.scan, self._size, len(step.cloud))
        if size != self._size:
            self._size = size
            self._prepare_map_again()

    def _give(self, step: Step, result: TrackedPose) -> TrackedPose:
        motion = self._motion
        result = replace(result, voxel_size=self._coarsest)
        if motion is None or self._first is None:
            return result
        bridged = not result.ok and self._may_bridge(step, self.settings.bridge_time)
        if step.placed is not None and step.prediction is not None:
            self._continuity.absorb_step(motion, step.prediction.pose, step.time)
        origin = invert(self._deskewing.at_stamp(self._first.scan, self._first.twist))
        self._covariance = self.local_map.drift_at(motion.pose) + motion.covariance
        if not (result.ok or bridged):
            if step.prediction is None:
                self._forget_map()  # nothing has been given yet, so the origin is still open
            held = np.eye(4) if self.pose is None else self.pose
            result = result.in_frame(origin @ self._continuity.offset)
            return replace(result, transform=held, covariance=unknown_covariance())
        guessed = step.placed.unheld if step.placed else np.eye(6) * bridged
        self._continuity.note_given(step.time, guessed, self.local_map.keyframes[-1].provisional)
        lag, motion.last_given = self._continuity.fade(motion), motion.pose
        given = replace(
            result,
            transform=motion.pose @ self._deskewing.at_stamp(step.scan, motion.twist),
            covariance=self._covariance + spherical(sizes_of(lag)),
            twist=None if motion.twist is None else motion.twist.copy(),
            twist_covariance=None if motion.twist is None else motion.twist_covariance.copy(),
            bridged=bridged,
        )
        if self._restart:
            given = replace(given, event="restarted", reason=f"{given.reason} {self._restart}")
            self._restart = ""
        return given.in_frame(origin @ self._continuity.offset)

    def _keyframe(self, step: Step, provisional: bool = False) -> Keyframe:
        assert self._motion is not None
        pose = self._motion.pose
        covariance = self.local_map.drift_at(pose) + self._motion.covariance
        return Keyframe(step.scan, step.twist, step.cloud, pose, covariance, provisional)

    def _target_of(self, proposal: Proposal) -> Target:
        assert isinstance(proposal.alignment.target, Target)
        return proposal.alignment.target

    def _prepare_map_again(self) -> None:
        self.local_map.prepare_again(
            lambda frame: self._deskewing.prepare(frame.scan, self._size, frame.twist)
        )
