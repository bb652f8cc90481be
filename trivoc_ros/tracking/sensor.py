"""How each kind of sensor is prepared and matched."""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import USUAL_VOXEL, Images, RgbdFrame
from trivoc_ros.clouds.voxel_size import choose_voxel_size, finer_if_near, finer_if_open
from trivoc_ros.geometry import Array
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.matching.rgbd import register_by_texture, register_frames
from trivoc_ros.plane import flattened, on_plane
from trivoc_ros.result import Registration, Stopwatch
from trivoc_ros.solver.prior import Prior

ORIGIN = np.zeros(3)
LEAST_KEYPOINTS = 20  # with fewer, a flat frame has no texture to hold a pose either


class Sensor:
    """A 3D LiDAR. The other kinds say where they differ from it."""

    in_plane = False
    usual_up = (0.0, 0.0, 1.0)  # REP 103
    least_probes = 200  # a scan with fewer is of something that covers the sensor
    most_joined = 6  # views that are searched for together
    # Of ICP's tether, in voxels and radians. A pose slides along a wall, but hardly turns on one.
    slack = (0.25, 0.2)

    def up(self, settings: CloudOptions) -> Array:
        """Roughly, in the sensor's frame."""
        up = settings.source_up or settings.target_up or self.usual_up
        return np.array([part / math.hypot(*up) for part in up])

    def constrained(self, pose: Array) -> Array:
        """The pose without the freedoms that this sensor lacks."""
        return pose

    def usual_voxel_size(self, points: Array, *map_points: Array) -> float:
        size = choose_voxel_size(points, *map_points, in_plane=self.in_plane)
        return size if self.in_plane else finer_if_open(size, points, *map_points)

    def next_voxel_size(
        self, points: Array, size: float, coarsest: float, voxels: int | None
    ) -> float:
        """For the next scan, given that this one fills `voxels` of `size`."""
        return finer_if_near(points, size, coarsest, voxels)

    def prepare(
        self, points: Array, images: Images | None, voxel_size: float, settings: CloudOptions
    ) -> PreparedCloud:
        return PreparedCloud.build(points, voxel_size, ORIGIN, settings)

    def search(
        self,
        cloud: PreparedCloud,
        target: PreparedCloud,
        prior: Prior,
        settings: CloudOptions,
        watch: Stopwatch,
        thorough: bool,
    ) -> Registration:
        return register_prepared(cloud, target, prior, settings, watch, thorough)

    def has_texture(self, cloud: PreparedCloud) -> bool:
        return False

    def match_texture(
        self,
        cloud: PreparedCloud,
        target: PreparedCloud,
        prior: Prior,
        settings: CloudOptions,
        watch: Stopwatch,
    ) -> Registration | None:
        """A trusted pose that owes nothing to the scene's shape, if there is one."""
        return None


class Laser(Sensor):
    in_plane = True
    least_probes = 30
    most_joined = 30
    slack = (1.0, 0.2)  # its few points cannot pull a tight one along, and would turn instead

    def constrained(self, pose: Array) -> Array:
        return flattened(pose)

    def next_voxel_size(
        self, points: Array, size: float, coarsest: float, voxels: int | None
    ) -> float:
        return size

    def prepare(
        self, points: Array, images: Images | None, voxel_size: float, settings: CloudOptions
    ) -> PreparedCloud:
        return PreparedCloud.build(on_plane(points), voxel_size, ORIGIN, settings, in_plane=True)


class Camera(Sensor):
    """Depth follows it, and its images fill in what depth leaves free."""

    usual_up = (0.0, -1.0, 0.0)

    def usual_voxel_size(self, points: Array, *map_points: Array) -> float:
        return USUAL_VOXEL

    def next_voxel_size(
        self, points: Array, size: float, coarsest: float, voxels: int | None
    ) -> float:
        return size

    def prepare(
        self, points: Array, images: Images | None, voxel_size: float, settings: CloudOptions
    ) -> PreparedCloud:
        assert images is not None
        frame = RgbdFrame.build(points, voxel_size, ORIGIN, settings)
        frame.images = images
        return frame

    def search(
        self,
        cloud: PreparedCloud,
        target: PreparedCloud,
        prior: Prior,
        settings: CloudOptions,
        watch: Stopwatch,
        thorough: bool,
    ) -> Registration:
        if isinstance(cloud, RgbdFrame) and isinstance(target, RgbdFrame):
            return register_frames(cloud, target, prior, settings, watch)
        return super().search(cloud, target, prior, settings, watch, thorough)

    def has_texture(self, cloud: PreparedCloud) -> bool:
        assert isinstance(cloud, RgbdFrame)
        return len(cloud.images.keypoints[0]) >= LEAST_KEYPOINTS

    def match_texture(
        self,
        cloud: PreparedCloud,
        target: PreparedCloud,
        prior: Prior,
        settings: CloudOptions,
        watch: Stopwatch,
    ) -> Registration | None:
        assert isinstance(cloud, RgbdFrame)
        assert isinstance(target, RgbdFrame)
        return register_by_texture(cloud, target, prior, settings, watch)
