"""Odometry's map: it begins at the first scan, and takes keyframes from the later ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trivoc_ros.alignment.placement import degenerate, place, unusable
from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.result import Status
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.local_map import Keyframe, LocalMap, Target
from trivoc_ros.tracking.motion import USUAL_SIGMAS
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.track_map import Attempt, MapUpdate, Search
from trivoc_ros.tracking.tracked_pose import TrackedPose

NEW_MAP = "The old map was out of sight, so a new one began at the predicted pose."
OLD_MAP = "Only the old map is in sight, so the step from the last pose is the predicted one."


class GrowingMap:
    grows = True

    def __init__(self, settings: CloudOptions, deskewing: Deskewing) -> None:
        self._settings, self._deskewing = settings, deskewing
        self.local = LocalMap()
        self._first: Keyframe | None = None
        self._coarsest = self._size = 0.0
        self._covariance = np.zeros((6, 6))  # of the last scan's pose
        self._restart = ""
        self._reframing: Array | None = None

    def configure(self, settings: CloudOptions) -> None:
        before, order = self._settings, self._deskewing.order
        self._settings = self._deskewing.settings = settings
        if settings.voxel_size and settings.voxel_size != before.voxel_size:
            self._coarsest = self._size = settings.voxel_size
        if before.preparation != settings.preparation or order != self._deskewing.order:
            self._prepare_again()

    def voxel_size(self, scan: Scan) -> float:
        if self._first is None:
            sensor, points = scan.sensor, scan.points
            self._coarsest = self._settings.voxel_size or sensor.usual_voxel_size(points)
            self._size = sensor.next_voxel_size(points, self._coarsest, self._coarsest, None)
        return self._size

    def begin(self, query: Query, may_bridge: bool) -> TrackedPose | None:
        if self._first is not None:
            return None
        cloud, origin = query.cloud, np.eye(4)
        alignment = ScanAlignment(cloud, Map(cloud), self._settings.thread_count)
        weak = place(alignment, origin, alignment.contacts(origin)).weak_direction
        result = TrackedPose(Status.OK, "The first scan sets the origin.")
        if weak is not None and not query.scan.sensor.has_texture(cloud):
            result = TrackedPose(*degenerate("The scan's shape", weak))
        if result.ok or may_bridge:
            self._first = self._keyframe(query, origin, np.zeros((6, 6)))
            self.local.keyframes.append(self._first)
        return replace(result, bridged=self._first is not None and not result.ok)

    def attempts(self, query: Query) -> Iterator[Attempt]:
        with query.watch.stage("map"):
            targets = self.local.targets(self._settings)
        assert query.prediction is not None
        followed = query.follow_prediction(targets[-1])
        if len(targets) > 1:  # where the trusted map will do, the guesses are no rival to it
            older = query.follow(targets[0], query.prediction.pose, tethered=True)
            if older.result.ok and self._within_guesses(older, followed[0]):
                yield Attempt(query, [[older]])
        yield self._attempt(query, targets, followed)
        if self.local.unplaced is not None:
            yield self._attempt(query, [Target.of((self.local.unplaced,), self._settings)])

    def reference(
        self, scan: Scan, placed: Proposal, twist: Array, order: int
    ) -> tuple[PreparedCloud, Array] | None:
        """A keyframe, since the map would favour the way that it was built."""
        frame = _target_of(placed).keyframes[-2:][0]
        if (frame.scan.path is None) != (scan.path is None):
            return None
        own, twist = _moving_like(frame, scan, placed.pose, twist)
        return own.prepared(self._size, twist, order, self._settings), frame.pose

    def straightened(self, scan: Scan, placed: Proposal, twist: Array, switched: bool) -> Map:
        keyframes = _target_of(placed).keyframes
        unknown = [frame for frame in keyframes if frame.twist is None]
        for frame in unknown:  # the first velocity is known only now
            frame.scan, frame.twist = _moving_like(frame, scan, placed.pose, twist)
        if not (unknown or switched):
            return _target_of(placed)
        self._prepare_again()
        return Target.of(keyframes, self._settings)

    def forget_first_path(self) -> None:
        first = self._first
        if first is not None and first.twist is None and first.scan.path is not None:
            first.scan = first.scan.along(None)
            self._prepare_again()

    def attempt_on_guesses(self, query: Query, placed: Proposal) -> Attempt | None:
        newest = _target_of(placed).keyframes[-1]
        on_trusted = not newest.provisional and newest is not self.local.unplaced
        if not (placed.result.ok and on_trusted and self.local.keyframes[-1].provisional):
            return None
        return self._attempt(query, self.local.targets(self._settings)[-1:])

    def rejoin(self, found: Array, on_guesses: Proposal | None, guessed: Array) -> None:
        if self.local.detached:
            self._reframing = found @ invert(guessed)
        if on_guesses is None:
            self.local.forget_provisional()  # nothing says where they belong
            self._restart = OLD_MAP
        else:
            last = self.local.keyframes[-1].covariance
            self.local.rejoin(guessed, found, last if on_guesses.result.ok else self._covariance)

    def update(
        self, query: Query, placed: Proposal | None, pose: Array, covariance: Array
    ) -> MapUpdate:
        first = self._first
        if first is None:
            return MapUpdate(self._coarsest)
        if placed is not None:
            self._keep(query, placed, pose, covariance)
        elif query.scan is not first.scan and not unusable(query.cloud, "scan"):
            self.local.unplaced = self._keyframe(query, pose, covariance)
        drift, restart, self._restart = self.local.drift_at(pose), self._restart, ""
        self._covariance = drift + covariance
        origin = invert(self._deskewing.at_stamp(first.scan, first.twist))
        provisional = self.local.keyframes[-1].provisional
        moved, self._reframing = self._reframing, None
        reframing = None if moved is None else origin @ moved @ invert(origin)
        return MapUpdate(self._coarsest, restart, provisional, drift, origin, reframing)

    def _attempt(
        self, query: Query, targets: list[Target], followed: list[Proposal] | None = None
    ) -> Attempt:
        follows = _follows(query, targets[-1], followed or query.follow_prediction(targets[-1]))
        searches = [partial(self._search, query, target, False) for target in targets]
        searches += [partial(self._search, query, t, True) for t in targets if len(t.keyframes) > 1]
        return Attempt(query, follows, [Search(search) for search in searches])

    def _search(self, query: Query, target: Target, is_whole: bool) -> list[Proposal]:
        """Descriptors of two scans are more alike than those of a scan and a whole map."""
        gates, frame = query.gates, target.keyframes[-1]
        if (threshold := self._settings.inlier_threshold) and self._size != self._coarsest:
            threshold *= self._size / self._coarsest
            query = replace(query, settings=replace(self._settings, inlier_threshold=threshold))
        if is_whole:
            return query.follow_search(target, query.search(target.cloud, gates))
        found = query.search(frame.cloud, gates.seen_from(invert(frame.pose)))
        return query.follow_search(target, TrackedPose.of(found).in_frame(frame.pose))

    def _within_guesses(self, trusted: Proposal, provisional: Proposal) -> bool:
        """Whether the guesses since the trusted map can explain how two maps' poses differ."""
        guessed = self._covariance - _target_of(trusted).keyframes[-1].covariance
        slack = USUAL_SIGMAS * math.sqrt(abs(guessed[:3, :3].trace())) + self._size / 2
        return pose_error(trusted.pose, provisional.pose)[1] < slack

    def _keep(self, query: Query, placed: Proposal, pose: Array, covariance: Array) -> None:
        local, target, ok = self.local, _target_of(placed), placed.result.ok
        if local.unplaced in target.keyframes:
            local.restart_from_unplaced()
            self._restart = NEW_MAP
        local.unplaced = None
        for earlier in (frame for frame in target.keyframes if frame.twist is None):
            # This scan asked for no better velocity, and a later one's would not be theirs.
            earlier.twist = earlier.scan.path.twist if earlier.scan.path else np.zeros(6)
        guessed = any(frame.provisional for frame in target.keyframes)
        if ok:
            local.set_drift(target.keyframes[-1].covariance, target.keyframes[-1].pose)
        frame = self._keyframe(query, pose, covariance, provisional=guessed or not ok)
        if local.offer(frame, placed.matched, ok) and not ok:
            local.set_drift(local.drift_at(pose) + placed.drift, pose)
        scan, voxels = query.scan, len(query.cloud)
        size = scan.sensor.next_voxel_size(scan.points, self._size, self._coarsest, voxels)
        if size != self._size:
            self._size = size
            self._prepare_again()

    def _keyframe(
        self, query: Query, pose: Array, covariance: Array, provisional: bool = False
    ) -> Keyframe:
        covariance = self.local.drift_at(pose) + covariance
        return Keyframe(query.scan, query.twist, query.cloud, pose, covariance, provisional)

    def _prepare_again(self) -> None:
        self.local.prepare_again(
            lambda frame: self._deskewing.prepare(frame.scan, self._size, frame.twist)
        )


def _target_of(proposal: Proposal) -> Target:
    assert isinstance(proposal.alignment.target, Target)
    return proposal.alignment.target


def _moving_like(frame: Keyframe, scan: Scan, pose: Array, twist: Array) -> tuple[Scan, Array]:
    """A keyframe's scan and velocity. If that was unknown, it is told by the next scan's."""
    if frame.twist is not None:
        return frame.scan, frame.twist
    if frame.scan.path is None or scan.path is None:
        return frame.scan.along(None), twist
    lacked = twist - scan.path.twist  # by both paths: a velocity in the map, and a gyro's bias
    lacked[:3] = frame.pose[:3, :3].T @ pose[:3, :3] @ lacked[:3]
    return frame.scan, frame.scan.path.twist + lacked


def _follows(query: Query, target: Target, followed: list[Proposal]) -> Iterator[list[Proposal]]:
    first, *near = followed
    yield [first if first.result.ok else _with_texture(query, first), *near]
    yield query.follow_turned(first)
    assert query.prediction is not None
    yield [query.follow(target, query.prediction.last_placed, tethered=True)]  # a standstill


def _with_texture(query: Query, followed: Proposal) -> Proposal:
    """Where the shape leaves a direction free, a camera's images may hold it."""
    target = _target_of(followed)
    frame = target.keyframes[-1]
    prior = query.gates.seen_from(invert(frame.pose))
    sensor = query.scan.sensor
    found = sensor.match_texture(query.cloud, frame.cloud, prior, query.settings, query.watch)
    if found is None:
        return followed
    found = TrackedPose.of(found).in_frame(frame.pose)
    refined = replace(query.follow(target, found.transform), search=found, anywhere=True)
    if refined.result.ok:
        return refined
    result = replace(found, matched=refined.matched)
    spread = found.covariance
    return replace(
        refined, result=result, held_covariance=spread, unheld=np.zeros((6, 6)), drift=spread
    )
