"""Odometry for an RGB-D camera: depth follows it, and images help to find it again."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import RgbdOptions
from trivoc_ros.clouds.placement import unusable
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame
from trivoc_ros.matching.rgbd import register_frames
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.verdict import Verdict
from trivoc_ros.tracking.follow import TrackedPose
from trivoc_ros.tracking.odometry import KeyframeOdometry

LEAST_KEYPOINTS = 20  # with fewer, a flat first frame has no texture to hold a pose either


class RgbdOdometry(KeyframeOdometry):
    """Poses of the camera's optical frame in its first one. Keywords are `RgbdOptions`'s fields."""

    settings: RgbdOptions

    def __init__(self, voxel_size: float | None = None, **options: Any) -> None:
        super().__init__(RgbdOptions.of({"voxel_size": voxel_size, **options}))

    def add(
        self, color: ArrayLike, depth: ArrayLike, intrinsics: ArrayLike, stamp: float | None = None
    ) -> TrackedPose:
        """Register the next frame, whose images are as `register_rgbd` takes them."""
        return self.add_images(Images(color, depth, intrinsics, self.settings.depth_scale), stamp)

    def add_images(self, images: Images, stamp: float | None = None) -> TrackedPose:
        """As `add`, for images that have been checked and converted already."""
        watch = Stopwatch(self.settings.time_limit)
        time = self._advance(stamp)
        with watch.stage("prepare"):
            frame = RgbdFrame.of(images, self.settings)
        return self._track(frame, time, watch)

    def _prepare_again(self, cloud: PreparedCloud) -> PreparedCloud:
        assert isinstance(cloud, RgbdFrame)
        return RgbdFrame.of(cloud.images, self.settings)

    def _unfit_to_start(self, cloud: PreparedCloud) -> Verdict | None:
        assert isinstance(cloud, RgbdFrame)
        problem = super()._unfit_to_start(cloud)
        if problem and len(cloud.images.keypoints[0]) >= LEAST_KEYPOINTS:
            return unusable(cloud, "depth image")
        return problem

    def _search(
        self, cloud: PreparedCloud, keyframe: PreparedCloud, prior: Prior, watch: Stopwatch
    ) -> Registration:
        assert isinstance(cloud, RgbdFrame)
        assert isinstance(keyframe, RgbdFrame)
        return register_frames(cloud, keyframe, prior, self.settings, watch)

    def _prefer(self, found: TrackedPose, followed: TrackedPose) -> TrackedPose:
        """Texture may have fixed what the depth alone leaves free, or sees too little of."""
        return followed if followed.status is Status.OK else found
