"""What a CameraInfo says of an image, and turning a driver's images into a pinhole camera's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from trivoc_ros.clouds.rgbd_frame import DEPTH_EDGE, camera_of
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array

FISHEYE = ("equidistant", "fisheye")
COEFFICIENTS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("", "plumb_bob", "rational_polynomial"), (4, 5, 8, 12, 14)),
    **dict.fromkeys(FISHEYE, (4,)),
}
MOST_MAGNIFIED = 8  # depth pixels are spread over at most this many colour pixels each way


def without_transport(topic: str) -> str:
    return topic.removesuffix("/compressed").removesuffix("/compressedDepth")


def info_topic(image_topic: str) -> str:
    """Where image_transport puts an image's camera info."""
    return without_transport(image_topic).rpartition("/")[0] + "/camera_info"


def is_raw(topic: str) -> bool | None:
    """By image_pipeline's names, or None if the name does not say."""
    name = without_transport(topic).rpartition("/")[2]
    if "rect" in name or "undistort" in name:
        return False
    return True if "raw" in name or name == "image_color" else None


@dataclass(frozen=True)
class Camera:
    shape: tuple[int, ...]  # rows and columns
    pinhole: tuple[float, ...]  # fx, fy, cx, cy
    distortion: tuple[float, ...] = ()
    fisheye: bool = False

    @classmethod
    def of(cls, info: Any, name: str, shape: tuple[int, ...], raw: bool) -> Camera:
        """K and D go with a raw image and P with a rectified one, each for the whole sensor."""
        region = info.roi
        binning = np.maximum([info.binning_x, info.binning_y], 1)
        size = np.array([region.width or info.width, region.height or info.height]) // binning
        if size.all() and (size[1], size[0]) != shape:
            raise InputError(
                f"{name} is for {size[0]} x {size[1]} pixels, and the image has {shape[1]} x"
                f" {shape[0]}; give each image its own camera's info, or depth that is aligned."
            )
        projection = field_of(info, "p").reshape(3, 4)[:, :3]
        pinhole = camera_of(field_of(info, "k") if raw or not projection[0, 0] else projection)
        pinhole = (pinhole - [0, 0, region.x_offset, region.y_offset]) / np.tile(binning, 2)
        distortion, model = field_of(info, "d"), info.distortion_model
        if not raw or not distortion.any():
            return cls(shape, tuple(pinhole))
        if len(distortion) not in COEFFICIENTS.get(model, ()) or not np.isfinite(distortion).all():
            raise InputError(
                f"{name} has the distortion model '{model}' with {len(distortion)} coefficients,"
                " which is not known here; rectify the images with image_proc."
            )
        return cls(shape, tuple(pinhole), tuple(distortion), model in FISHEYE)

    @property
    def matrix(self) -> Array:
        fx, fy, cx, cy = self.pinhole
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    def rays(self, pixels: Array) -> Array:
        """For (N, 2) columns and rows, (N, 3) directions whose z is 1."""
        cv2 = require("cv2", "Undistorting")
        spots = (cv2.fisheye if self.fisheye else cv2).undistortPoints(
            pixels[:, None].astype(np.float64), self.matrix, np.array(self.distortion or [0.0] * 4)
        )
        return np.column_stack([spots.reshape(-1, 2), np.ones(len(pixels))])

    def undistorted(self, pixels: Array, blend: bool) -> Array:
        """As the same pinhole would see it. Depths must not be blended across an edge."""
        if not self.distortion:
            return pixels
        cv2 = require("cv2", "Undistorting")
        method = cv2.INTER_LINEAR if blend else cv2.INTER_NEAREST
        pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
        straight: Array = cv2.remap(pixels, *_sources(self), method)
        return straight


def field_of(info: Any, name: str) -> Array:
    """ROS 1 has these in capitals."""
    return np.array(getattr(info, name if hasattr(info, name) else name.upper()), np.float64)


def registered(metres: Array, own: Camera, other: Camera, transform: Array) -> Array:
    """An undistorted depth image as `other` would see it. `transform` is T_other_own."""
    cv2 = require("cv2", "Registering depth")
    rows, columns = np.nonzero(metres > 0)
    projection = (other.matrix @ transform[:3, :3] @ np.linalg.inv(own.matrix)).astype(np.float32)
    rays = np.array([columns, rows, np.ones(len(rows))], np.float32)
    x, y, z = projection @ (rays * metres[rows, columns]) + other.matrix @ transform[:3, 3:]
    x, y = (np.rint(part / np.maximum(z, 1e-6)) for part in (x, y))
    seen = np.flatnonzero(
        (z > 0) & (x >= 0) & (x < other.shape[1]) & (y >= 0) & (y < other.shape[0])
    )
    seen = seen[np.argsort(-z[seen])]  # the last, nearest, one stays
    depth = np.full(other.shape, np.inf, np.float32)
    depth[y[seen].astype(int), x[seen].astype(int)] = z[seen]
    # Where pixels land apart, the gaps are empty or show what is behind.
    reach = min(math.ceil(other.pinhole[0] / own.pinhole[0] / 2), MOST_MAGNIFIED // 2)
    nearest = cv2.erode(depth, np.ones((2 * reach + 1,) * 2, np.uint8))
    return np.where(depth / (1 + reach * DEPTH_EDGE) < nearest, depth, nearest)


@lru_cache(4)
def _sources(camera: Camera) -> tuple[Array, Array]:
    cv2 = require("cv2", "Undistorting")
    lens = camera.matrix, np.array(camera.distortion), np.eye(3), camera.matrix
    maps: tuple[Array, Array] = (cv2.fisheye if camera.fisheye else cv2).initUndistortRectifyMap(
        *lens, camera.shape[::-1], cv2.CV_32FC1
    )
    return maps
