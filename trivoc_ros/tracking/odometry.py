"""Odometry for a LiDAR, a 2D laser or an RGB-D camera: the tracker on a map that grows."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from trivoc_ros.clouds.rgbd_frame import Images
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.front import Front
from trivoc_ros.tracking.growing_map import GrowingMap
from trivoc_ros.tracking.imu.part import Imu
from trivoc_ros.tracking.local_map import LocalMap
from trivoc_ros.tracking.options import OdometryOptions, RgbdOdometryOptions
from trivoc_ros.tracking.output import Output
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.sensor import Camera
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.tracking.tracker import Tracker

Settings = TypeVar("Settings", OdometryOptions, RgbdOdometryOptions)


def odometry_tracker(
    settings: OdometryOptions | RgbdOdometryOptions, deskewing: Deskewing, imu: Imu
) -> Tracker[GrowingMap]:
    output = Output(continuous=True, bridge_time=settings.bridge_time)
    return Tracker(settings, deskewing, imu, GrowingMap(settings, deskewing), output)


class OdometryFront(Front, Generic[Settings]):
    _tracker: Tracker[GrowingMap]

    def __init__(self, settings: Settings) -> None:
        self.settings: Settings = settings
        self._tracker = odometry_tracker(settings, Deskewing(settings), Imu())

    @property
    def local_map(self) -> LocalMap:
        return self._tracker.map.local

    def reset(self) -> None:
        """Start again: the next scan with a pose is the origin."""
        self._tracker = odometry_tracker(self.settings, self._tracker.deskewing, self._tracker.imu)

    def configure(self, **options: Any) -> None:
        """Change options, keeping the pose."""
        self.settings = self.settings.updated(options)
        self._tracker.configure(self.settings, self.settings.bridge_time)


class Odometry(OdometryFront[OdometryOptions]):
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
        return self._tracker.track(self._tracker.scan_of(scan, times), stamp, odometry).result


class RgbdOdometry(OdometryFront[RgbdOdometryOptions]):
    """Poses of a camera's optical frame in its first. Keywords are `RgbdOdometryOptions`'s."""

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
        scan = Scan(Camera(), images.cloud()[0], images=images)
        return self._tracker.track(scan, stamp, odometry).result
