"""One input of a tracker, which can be prepared again for another grid or velocity."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trivoc_ros.clouds.movable import Movable, View
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame
from trivoc_ros.clouds.sweep import Sweep
from trivoc_ros.geometry import Array
from trivoc_ros.plane import on_plane

SENSOR = np.zeros(3)
LIDAR_UP, CAMERA_UP = (0.0, 0.0, 1.0), (0.0, -1.0, 0.0)  # REP 103


@dataclass(frozen=True, eq=False)
class Scan:
    points: Array
    sweep: Sweep | None = None
    images: Images | None = None
    in_plane: bool = False

    @classmethod
    def of(
        cls, points: Array, times: Array | None, settings: CloudOptions, in_plane: bool = False
    ) -> Scan:
        limits = settings.min_range, settings.max_range or math.inf
        sweep = None if times is None else Sweep.of(points, times, *limits)
        return cls(points.copy(), sweep, None, in_plane)  # a keyframe outlives the caller's buffer

    def prepared(
        self, voxel_size: float, twist: Array | None, settings: CloudOptions
    ) -> PreparedCloud:
        """Straightened by `twist`, if there is one and the points have times."""
        points = self.sweep.straightened(twist) if self.sweep and twist is not None else self.points
        cloud: PreparedCloud
        if self.images is None:
            points = on_plane(points) if self.in_plane else points
            cloud = PreparedCloud.build(points, voxel_size, SENSOR, settings, self.in_plane)
        else:
            cloud = frame = RgbdFrame.build(points, voxel_size, SENSOR, settings)
            frame.images = self.images
        assert cloud.viewpoint is not None
        view = View(cloud.viewpoint, self.up(settings).astype(np.float32))
        cloud.movable = Movable.find(cloud.surface, view)
        return cloud

    def up(self, settings: CloudOptions) -> Array:
        """Roughly, in the sensor's frame."""
        usual = LIDAR_UP if self.images is None else CAMERA_UP
        up: Array = np.array(settings.source_up or settings.target_up or usual)
        return up / float(np.linalg.norm(up))
