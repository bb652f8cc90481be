"""Finding a sensor in a map, and following it there."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.placement import unusable
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, apply, as_points, as_transform, invert, pose_error
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.result import Registration, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.follow import TrackedPose, follow
from trivoc_ros.tracking.local_map import LocalMap
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.odometry import Odometry
from trivoc_ros.tracking.tracker import CLEARLY_BETTER, LEEWAY, Tracker

NEARBY = 16.0  # voxels: how far off a click in RViz, or a lost track's prediction, may be
GUESS_PATIENCE = 20  # refused scans in a row after which the last pose no longer settles a tie


class Localizer(Tracker):
    """Gives T_map_scan for a stream of scans, each in its sensor's frame.

    The keywords are the fields of `CloudOptions`. The range limits apply to scans, not to the map.
    Gates are measured from the predicted pose, when there is one.
    """

    def __init__(
        self, map_cloud: ArrayLike, voxel_size: float | None = None, **options: Any
    ) -> None:
        super().__init__(CloudOptions.of({"voxel_size": voxel_size, **options}))
        self._map: PreparedCloud | None = None
        self._joiner: Odometry | None = None  # joins unplaced scans when the caller has no odometry
        self.reset()
        self.set_map(map_cloud)

    def set_map(self, map_cloud: ArrayLike) -> None:
        """Replace the map by another in the same frame, keeping the pose."""
        points = as_points(map_cloud, "map")
        size = self.settings.voxel_size or (self._map.voxel_size if self._map else None)
        self._map = self._describe(points, size, self.settings) if size else None
        self._map_points = points

    def configure(self, **options: Any) -> None:
        """Change options, keeping the pose."""
        settings = self.settings.updated(options)
        size = settings.voxel_size or (self._map.voxel_size if self._map else None)
        if size and settings.preparation != self.settings.preparation:
            self._map = self._describe(self._map_points, size, settings)
            self._forget_trail()
        self.settings = settings

    def reset(self) -> None:
        """Forget the pose, so that the next scan is searched for in the whole map."""
        super().reset()
        self._hint: Array | None = None
        self._map_from_odometry: Array | None = None
        self._misses = 0
        self._forget_trail()

    def set_initial_pose(self, pose: ArrayLike) -> None:
        """Say roughly where the next scan is. It is checked against the map, not believed."""
        hint = as_transform(pose, "pose")
        self.reset()
        self._hint = hint

    def locate(
        self, scan: ArrayLike, stamp: float | None = None, odometry: ArrayLike | None = None
    ) -> TrackedPose:
        """Place the next (N, 3) scan. `odometry` is its T_odom_scan, if there is any."""
        watch = Stopwatch(self.settings.time_limit)
        moved = None if odometry is None else as_transform(odometry, "odometry")
        points, time = as_points(scan, "scan"), self._advance(stamp)
        with watch.stage("prepare"):
            size = (
                self._map.voxel_size if self._map else choose_voxel_size(points, self._map_points)
            )
            cloud = self._prepare(points, size)
        problem = unusable(cloud, "scan")
        if problem:
            return self._end(Registration(*problem, voxel_size=size), watch)
        if self._map is None:
            self._map = self._describe(self._map_points, size, self.settings)

        guess = self._predict(time, moved)
        result = self._place(cloud, self._map, guess, time, watch)
        if not (result.ok or watch.timed_out or (self.settings.gated and guess is not None)):
            result = self._place_joined(cloud, self._map, moved, watch) or result
        if result.ok:
            jumped = guess is None or pose_error(result.transform, guess)[1] > NEARBY * size
            self._accept(result.transform, time, moved, jumped)
        else:
            self._misses += 1
        return self._end(result, watch)

    @staticmethod
    def _describe(points: Array, voxel_size: float, settings: CloudOptions) -> PreparedCloud:
        prepared = PreparedCloud.build_map(points, voxel_size, settings)
        problem = unusable(prepared, "map")
        if problem:
            raise InputError(problem[1])
        _ = prepared.descriptors
        return prepared

    def _leeway(self, time: float) -> float:
        """Outside odometry predicts over any gap."""
        return super()._leeway(time) if self._map_from_odometry is None else LEEWAY

    def _predict(self, time: float, odometry: Array | None) -> Array | None:
        if self._misses >= GUESS_PATIENCE and not self.settings.gated:
            return None
        if odometry is not None and self._map_from_odometry is not None:
            predicted: Array = self._map_from_odometry @ odometry
            return predicted
        return self._hint if self._motion is None else self._motion.predict(time)

    def _place(
        self,
        cloud: PreparedCloud,
        target: PreparedCloud,
        guess: Array | None,
        time: float,
        watch: Stopwatch,
    ) -> Registration:
        """Follow the guess, then search near it, then search the whole map."""
        anywhere = Prior.around(None, self.settings)
        if guess is None:
            return self._search(cloud, target, anywhere, watch)
        prior = Prior.around(guess, self.settings)
        with watch.stage("follow"):
            followed = follow(cloud, target, guess, prior, self.settings)
        if self._is_convincing(followed, guess, time):
            return followed
        radius = self.settings.max_translation or NEARBY * cloud.voxel_size
        found = self._search(cloud, target, replace(prior, max_translation=radius), watch)
        fit = found.matched or 0.0
        if not (self.settings.gated or watch.timed_out or (found.ok and self._fits_as_usual(fit))):
            far = self._search(cloud, target, anywhere, watch)
            if not found.ok or (far.ok and (far.matched or 0) > fit + CLEARLY_BETTER):
                found = far
        # An initial pose is given to settle which of several places is meant.
        expected = self._motion is None or self._expects(
            followed.transform, guess, time, cloud.voxel_size
        )
        return self._choose(followed, found, expected)

    def _search(
        self, cloud: PreparedCloud, target: PreparedCloud, prior: Prior, watch: Stopwatch
    ) -> TrackedPose:
        found = register_prepared(cloud, target, prior, self.settings, watch)
        weighed, followed = self._weigh(found, cloud, target, prior, watch)
        return followed if found.ok and not followed.ok else weighed

    def _place_joined(
        self, cloud: PreparedCloud, target: PreparedCloud, odometry: Array | None, watch: Stopwatch
    ) -> Registration | None:
        """Search for the recent unplaced scans together, if this one adds to them."""
        if odometry is None:
            with watch.stage("join"):
                odometry = self._own_odometry(cloud)
        if odometry is None or not self._trail.offer(cloud, odometry):
            return None
        if len(self._trail.keyframes) == 1:
            return None
        with watch.stage("join"):
            points = apply(invert(odometry), self._trail.points())
            joined = PreparedCloud.build_map(points, cloud.voxel_size, self.settings)
        found = self._search(joined, target, Prior.around(None, self.settings), watch)
        note = f" {len(self._trail.keyframes)} scans were joined by odometry."
        return replace(found, reason=found.reason + note) if found.ok else None

    def _own_odometry(self, cloud: PreparedCloud) -> Array | None:
        for _ in range(2):  # a scan that does not join the trail starts a new one
            if self._joiner is None:
                self._trail = LocalMap()
                self._joiner = Odometry(cloud.voxel_size, threads=self.settings.threads)
            step = self._joiner.add(cloud.raw_points)
            if step.ok:
                return step.transform
            self._joiner = None
        return None

    def _accept(self, pose: Array, time: float, odometry: Array | None, jumped: bool) -> None:
        if self._motion is None or jumped:  # a jump is no velocity
            self._motion = Motion(pose.copy(), time)
        else:
            self._motion.update(pose, time)
        self._map_from_odometry = None if odometry is None else pose @ invert(odometry)
        self._misses = 0
        self._forget_trail()

    def _forget_trail(self) -> None:
        self._trail = LocalMap()
        self._joiner = None
