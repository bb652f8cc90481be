"""Scan-matching odometry that needs no good guess."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.placement import featureless, unusable
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.covariance import move_covariance, turn_covariance
from trivoc_ros.geometry import Array, as_points, invert
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.result import Registration, Status, Stopwatch, unknown_covariance
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.verdict import Verdict
from trivoc_ros.tracking.follow import TrackedPose, follow
from trivoc_ros.tracking.local_map import LocalMap
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.tracker import Tracker

FIRST_VARIANCE = 1e-9  # the first pose is exact by definition, but filters need an inverse


class KeyframeOdometry(Tracker):
    """Follows prepared clouds against the last few keyframes, and searches when that fails."""

    def __init__(self, settings: CloudOptions) -> None:
        super().__init__(settings)
        self.reset()

    def reset(self) -> None:
        """Start again: the next scan is the origin."""
        super().reset()
        self.local_map = LocalMap()
        self._keyframe_covariance = np.eye(6) * FIRST_VARIANCE

    def configure(self, **options: Any) -> None:
        """Change options, keeping the pose."""
        before, self.settings = self.settings, self.settings.updated(options)
        if before.preparation != self.settings.preparation:
            self.local_map.replace_clouds(self._prepare_again)

    def _track(self, cloud: PreparedCloud, time: float, watch: Stopwatch) -> TrackedPose:
        keyframes = self.local_map.keyframes
        if self._motion is None:
            return self._end(self._start(cloud, time), watch)
        result = TrackedPose.of(self._align(cloud, self._motion.predict(time), time, watch))
        if not result.ok:
            return self._end(result, watch, transform=self.pose, covariance=unknown_covariance())

        self._motion.update(result.transform, time)
        pose = self._motion.pose
        lever = pose[:3, 3] - keyframes[-1].pose[:3, 3]
        covariance = move_covariance(self._keyframe_covariance, lever) + result.covariance
        if self.local_map.offer(cloud, pose, result.matched or 0.0):
            self._keyframe_covariance = covariance
        step_covariance = 2 * turn_covariance(result.covariance, pose[:3, :3].T)  # two ends
        return self._end(
            result,
            watch,
            transform=self.pose,
            covariance=covariance.copy(),
            twist=self._motion.twist.copy(),
            twist_covariance=step_covariance / self._motion.interval**2,
        )

    def _start(self, cloud: PreparedCloud, time: float) -> Registration:
        problem = self._unfit_to_start(cloud)
        if problem:
            return Registration(*problem, voxel_size=cloud.voxel_size)
        self._motion = Motion(np.eye(4), time)
        self.local_map.offer(cloud, np.eye(4))
        return Registration(
            Status.OK,
            "The first scan sets the origin.",
            covariance=self._keyframe_covariance.copy(),
            voxel_size=cloud.voxel_size,
        )

    def _align(
        self, cloud: PreparedCloud, predicted: Array, time: float, watch: Stopwatch
    ) -> Registration:
        problem = unusable(cloud, "scan")
        if problem:
            return Registration(*problem, voxel_size=cloud.voxel_size)
        prior = Prior.around(predicted, self.settings)
        with watch.stage("map"):
            target = self.local_map.merged(self.settings)
        with watch.stage("follow"):
            result = follow(cloud, target, predicted, prior, self.settings)
        if self._is_convincing(result, predicted, time):
            return result
        found = self._search_map(cloud, target, prior, watch)
        expected = self._expects(result.transform, predicted, time, cloud.voxel_size)
        return self._choose(result, found, expected)

    def _search_map(
        self, cloud: PreparedCloud, target: PreparedCloud, prior: Prior, watch: Stopwatch
    ) -> TrackedPose:
        # Descriptors of two scans are more alike than those of a scan and a map.
        keyframe = self.local_map.keyframes[-1]
        nearby = prior.seen_from(invert(keyframe.pose))
        found = self._search(cloud, keyframe.cloud, nearby, watch)
        found = TrackedPose.of(found).in_frame(keyframe.pose)
        if not found.ok and len(self.local_map.keyframes) > 1 and not watch.timed_out:
            found = register_prepared(cloud, target, prior, self.settings, watch)
        weighed, followed = self._weigh(found, cloud, target, prior, watch)
        return self._prefer(weighed, followed) if found.ok else weighed

    # Another kind of sensor overrides these.

    def _prepare_again(self, cloud: PreparedCloud) -> PreparedCloud:
        return self._prepare(cloud.raw_points, self.settings.voxel_size or cloud.voxel_size)

    def _unfit_to_start(self, cloud: PreparedCloud) -> Verdict | None:
        return unusable(cloud, "scan") or featureless(cloud, "scan")

    def _search(
        self, cloud: PreparedCloud, keyframe: PreparedCloud, prior: Prior, watch: Stopwatch
    ) -> Registration:
        return register_prepared(cloud, keyframe, prior, self.settings, watch)

    def _prefer(self, found: TrackedPose, followed: TrackedPose) -> TrackedPose:
        """The search's pose, or that pose followed onto the whole local map."""
        return followed


class Odometry(KeyframeOdometry):
    """Poses of a stream of scans, each in its sensor's frame, in the first trusted scan's frame.

    The keywords are the fields of `CloudOptions`. Gates are measured from the predicted pose.
    """

    def __init__(self, voxel_size: float | None = None, **options: Any) -> None:
        super().__init__(CloudOptions.of({"voxel_size": voxel_size, **options}))

    def add(self, scan: ArrayLike, stamp: float | None = None) -> TrackedPose:
        """Register the next (N, 3) scan; `stamp` is in seconds.

        A refused scan changes nothing, and its result holds the last trusted pose.
        """
        watch = Stopwatch(self.settings.time_limit)
        points, time = as_points(scan, "scan"), self._advance(stamp)
        keyframes = self.local_map.keyframes
        with watch.stage("prepare"):
            size = keyframes[-1].cloud.voxel_size if keyframes else self.settings.voxel_size
            cloud = self._prepare(points, size or choose_voxel_size(points))
        return self._track(cloud, time, watch)
