"""The two kinds of folder that can be stitched. A file is read again when its points are merged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import Cloud, painted
from trivoc_ros.clouds.options import CloudOptions, RgbdOptions
from trivoc_ros.clouds.prepared import FARTHEST_SENSOR, PreparedCloud
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame
from trivoc_ros.clouds.voxel_size import choose_voxel_size, grid_origin
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import TABLE_SUFFIXES, read_file, read_surface, surface_of
from trivoc_ros.files.frames import FrameFiles, read_image
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import Array, shift, spread_sample, usable_rows

MERGED_PIXELS = 320_000  # all of a VGA image
POINTS_ACROSS_VOXEL = 10
SIZED = 7  # clouds from which the voxel size is chosen


class CloudFolder:
    def __init__(
        self,
        files: Sequence[Path],
        settings: CloudOptions,
        warn: Callable[[str], None],
        scale: Scale,
    ) -> None:
        clouds = [file for file in files if file.suffix.lower() not in TABLE_SUFFIXES]
        if len(files) > len(clouds) > len(files) / 2:
            notes = [file.name for file in files if file not in clouds]
            warn(f"Taking {len(notes)} tables among the clouds, such as {notes[0]}, for notes.")
            files = clouds
        self._files, self._settings = {file.name: file for file in files}, settings
        self.names, self._scale = list(self._files), scale
        self._size = settings.voxel_size or _usual_size(files, scale)
        self.resolution = self._size / POINTS_ACROSS_VOXEL
        self._centres: dict[str, Array] = {}

    def prepared(self, name: str) -> PreparedCloud:
        """About its own middle, since a covariance about a far origin says nothing."""
        points = read_surface(self._files[name], self._scale)
        self._centres[name] = centre = grid_origin(points, self._size)
        viewpoint = -centre if np.abs(centre).max() < FARTHEST_SENSOR * self._size else None
        cloud = PreparedCloud.build(
            points[usable_rows(points)] - centre, self._size, viewpoint, self._settings
        )
        cloud.certain = False
        return cloud

    def centring(self, name: str) -> Array:
        """From the file's frame to the prepared cloud's."""
        return shift(-self._centres[name])

    def cloud(self, name: str) -> Cloud:
        cloud = read_file(self._files[name], scale=self._scale)
        return cloud.looks() if cloud.faces is None else Cloud(surface_of(cloud))


def _usual_size(files: Sequence[Path], scale: Scale) -> float:
    sizes = []
    for row in spread_sample(len(files), SIZED):
        with suppress(InputError):  # it is named later
            sizes.append(choose_voxel_size(read_surface(files[row], scale)))
    return sorted(sizes)[len(sizes) // 2] if sizes else 1.0


class FrameFolder:
    resolution = 0.01

    def __init__(self, frames: Sequence[FrameFiles], camera: Array, settings: RgbdOptions) -> None:
        self._frames = {frame.name: frame for frame in frames}
        self._camera, self._settings = camera, settings
        self.names = list(self._frames)

    def prepared(self, name: str) -> PreparedCloud:
        return RgbdFrame.of(self._images(name), self._settings)

    def centring(self, _name: str) -> Array:
        return np.eye(4)

    def cloud(self, name: str) -> Cloud:
        points, colours = self._images(name).cloud(MERGED_PIXELS)
        return painted(points, None, colours)

    def _images(self, name: str) -> Images:
        files = self._frames[name]
        if files.depth is None:
            raise InputError(f"{files.color} has no depth image.")
        color, depth = read_image(files.color), read_image(files.depth)
        if depth.dtype == np.uint8:
            raise InputError(f"{files.depth} has 8 bits, so it is a preview; use the 16-bit depth.")
        return Images(color, depth, self._camera, self._settings.depth_scale)
