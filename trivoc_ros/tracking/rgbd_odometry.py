"""Odometry for an RGB-D camera: depth follows it, and images fill in what depth leaves free."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import USUAL_VOXEL, Images, RgbdFrame
from trivoc_ros.geometry import invert
from trivoc_ros.matching.rgbd import register_by_texture, register_frames
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.keyframe_odometry import KeyframeOdometry
from trivoc_ros.tracking.local_map import Target
from trivoc_ros.tracking.options import RgbdOdometryOptions
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose

LEAST_KEYPOINTS = 20  # with fewer, a flat first frame has no texture to hold a pose either


class RgbdOdometry(KeyframeOdometry):
    """Poses of a camera's optical frame in its first. Keywords are `RgbdOdometryOptions`'s."""

    settings: RgbdOdometryOptions

    def __init__(self, voxel_size: float | None = None, **options: Any) -> None:
        super().__init__(RgbdOdometryOptions.of({"voxel_size": voxel_size, **options}))

    def add(
        self,
        color: ArrayLike,
        depth: ArrayLike,
        intrinsics: ArrayLike,
        stamp: float | None = None,
        *,
        odometry: ArrayLike | None = None,
    ) -> TrackedPose:
        """Register the next frame, whose images are as `register_rgbd` takes them.

        `odometry` is the optical frame's pose from another source.
        """
        images = Images(color, depth, intrinsics, self.settings.depth_scale)
        return self.add_images(images, stamp, odometry=odometry)

    def add_images(
        self, images: Images, stamp: float | None = None, *, odometry: ArrayLike | None = None
    ) -> TrackedPose:
        """As `add`, for images that have been checked and converted already."""
        return self._track(Scan(images.cloud()[0], images=images), stamp, odometry)

    def _usual_grid(self, scan: Scan) -> float:
        return USUAL_VOXEL

    def _unfit_to_start(self, step: Step) -> tuple[Status, str] | None:
        assert step.scan.images is not None
        problem = super()._unfit_to_start(step)
        return (
            None if problem and len(step.scan.images.keypoints[0]) >= LEAST_KEYPOINTS else problem
        )

    def _completed(self, step: Step, target: Target, followed: Proposal, gates: Prior) -> Proposal:
        """Where the shape leaves a direction free, the texture may hold it."""
        keyframe = target.keyframes[-1]
        assert isinstance(step.cloud, RgbdFrame)
        assert isinstance(keyframe.cloud, RgbdFrame)
        if followed.result.ok:
            return followed
        prior = gates.seen_from(invert(keyframe.pose))
        found = register_by_texture(step.cloud, keyframe.cloud, prior, self.settings, step.watch)
        if found is None:
            return followed
        found = TrackedPose.of(found).in_frame(keyframe.pose)
        refined = step.follow(target, found.transform)
        if refined.result.ok:
            return replace(refined, search=found)
        result = replace(found, matched=refined.matched)
        return replace(
            refined,
            result=result,
            search=found,
            held_covariance=found.covariance,
            unheld=np.zeros((6, 6)),
        )

    def _search(self, step: Step, target: PreparedCloud, prior: Prior) -> Registration:
        if isinstance(step.cloud, RgbdFrame) and isinstance(target, RgbdFrame):
            return register_frames(step.cloud, target, prior, self.settings, step.watch)
        return super()._search(step, target, prior)
