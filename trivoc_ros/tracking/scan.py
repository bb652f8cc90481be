"""One input of a tracker, which can be prepared again for another grid or velocity."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.alignment.movable import find_movable
from trivoc_ros.clouds.movable import View
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import Images
from trivoc_ros.clouds.sweep import Path, Sweep
from trivoc_ros.geometry import Array
from trivoc_ros.tracking.sensor import Sensor


@dataclass(frozen=True, eq=False)
class Scan:
    sensor: Sensor
    points: Array
    sweep: Sweep | None = None
    images: Images | None = None

    @classmethod
    def of(cls, sensor: Sensor, points: Array, times: Array | None, settings: CloudOptions) -> Scan:
        limits = settings.min_range, settings.max_range or math.inf
        points = points.copy()  # a keyframe outlives the caller's buffer
        sweep = None if times is None else Sweep.of(points, times, *limits)
        return cls(sensor, points, sweep)

    @property
    def path(self) -> Path | None:
        return self.sweep.path if self.sweep else None

    def along(self, path: Path | None) -> Scan:
        return self if self.sweep is None else replace(self, sweep=replace(self.sweep, path=path))

    def prepared(
        self, voxel_size: float, twist: Array | None, order: int, settings: CloudOptions
    ) -> PreparedCloud:
        """Straightened as `Sweep.straightened` has it, if the points have times."""
        points = self.sweep.straightened(twist, order) if self.sweep else self.points
        cloud = self.sensor.prepare(points, self.images, voxel_size, settings)
        assert cloud.viewpoint is not None
        view = View(cloud.viewpoint, self.sensor.up(settings).astype(np.float32))
        cloud.movable = find_movable(cloud.surface, view)
        return cloud
