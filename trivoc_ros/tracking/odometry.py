"""Scan-matching odometry for a LiDAR."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from trivoc_ros.clouds.voxel_size import finer_if_near
from trivoc_ros.tracking.keyframe_odometry import KeyframeOdometry
from trivoc_ros.tracking.options import OdometryOptions
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.tracked_pose import TrackedPose


class Odometry(KeyframeOdometry):
    """Poses of a stream of scans, each in its sensor's frame, in the frame of the first with one.

    The keywords are the fields of `OdometryOptions`. Gates are measured from the predicted pose.
    """

    def __init__(self, voxel_size: float | None = None, **options: Any) -> None:
        super().__init__(OdometryOptions.of({"voxel_size": voxel_size, **options}))

    def add(
        self,
        scan: ArrayLike,
        stamp: float | None = None,
        *,
        times: ArrayLike | None = None,
        odometry: ArrayLike | None = None,
    ) -> TrackedPose:
        """Register the next (N, 3) or (N, 2) scan; `stamp` is in seconds.

        `times` are its points' seconds after the stamp, and `odometry` is its T_odom_scan from
        another source. A result that is neither ok nor bridged holds the last trusted pose.
        """
        return self._track(self._scan_of(scan, times), stamp, odometry)

    def _suited_grid(self, scan: Scan, size: float, voxels: int | None) -> float:
        if scan.in_plane:
            return size
        return finer_if_near(scan.points, size, self._coarsest, voxels)
