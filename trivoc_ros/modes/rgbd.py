"""The `rgbd` mode: the camera's pose in its first one, from colour, depth and camera info."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from trivoc_ros.clouds.rgbd_frame import Images, in_metres
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array
from trivoc_ros.messages.camera import Camera, field_of, is_raw, registered
from trivoc_ros.messages.compressed import decompress_color, decompress_depth
from trivoc_ros.messages.decode import (
    CAMERA_INFO,
    COLOR_ENCODINGS,
    DEPTH_ENCODINGS,
    IMAGE,
    decode_image,
    frame_name,
)
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.odometry import DeadReckoningMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.tracking.options import RgbdOdometryOptions
from trivoc_ros.tracking.rgbd_odometry import RgbdOdometry

HALF_A_FRAME = 0.016  # seconds at 30 Hz: cameras seldom stamp colour and depth alike


class RgbdMode(DeadReckoningMode[RgbdOdometry]):
    usual_base = ""

    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        require("cv2", "The rgbd mode")  # now, rather than when the track is first lost
        odometry = RgbdOdometry(**settings.subset(RgbdOdometryOptions))
        super().__init__(settings, lookup, {"color": IMAGE, "depth": IMAGE}, odometry)
        self.side_topics = dict.fromkeys(("camera_info", "depth_camera_info"), CAMERA_INFO)
        self._infos: dict[str, Any] = {}

    @property
    def stamp_tolerance(self) -> float:
        return self.settings.stamp_tolerance or HALF_A_FRAME

    def receive(self, topic: str, message: Any) -> None:
        self._infos[topic] = message

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        if "camera_info" not in self._infos:
            raise InputError("No camera_info yet; publish the colour camera's.")
        color, depth = (_pixels(messages[name], name) for name in ("color", "depth"))
        camera = self._camera("camera_info", "color", color)
        frames = [frame_name(messages[name].header.frame_id) for name in ("color", "depth")]
        depth = self._aligned(in_metres(depth, self.settings.depth_scale), camera, frames, stamp)
        images = Images(camera.undistorted(color, blend=True), depth, camera.pinhole, None)
        add = partial(self.odometry.add_images, images)
        return self.step(stamp, self.reading_of(messages["color"], stamp, images.cloud()[0]), add)

    def _aligned(self, metres: Array, color: Camera, frames: list[str], stamp: int) -> Array:
        """The depth as the undistorted colour camera would see it."""
        apart = all(frames) and frames[0] != frames[1]
        if not apart and metres.shape == color.shape:
            own, transform = self._camera("camera_info", "depth", metres), np.eye(4)
            rotation = field_of(self._infos["camera_info"], "r").reshape(3, 3)
            if self._is_raw("color") != self._is_raw("depth") and rotation.any():
                transform[:3, :3] = rotation.T if self._is_raw("color") else rotation
        elif "depth_camera_info" in self._infos:
            cure = "depth is not aligned to color, so publish that, or use the aligned depth"
            own = self._camera("depth_camera_info", "depth", metres)
            transform = self.transform(frames[0], frames[1], stamp, cure) if apart else np.eye(4)
        else:
            raise InputError(
                f"depth is {metres.shape} pixels in the frame '{frames[1]}' and color {color.shape}"
                f" in '{frames[0]}', so they are not aligned; use the aligned depth, or give"
                " depth_camera_info and their TF."
            )
        metres = own.undistorted(metres, blend=False)
        same = (own.shape, own.pinhole) == (color.shape, color.pinhole)
        if same and np.allclose(transform, np.eye(4)):
            return metres
        return registered(metres, own, color, transform)

    def _camera(self, info: str, image: str, pixels: Array) -> Camera:
        return Camera.of(self._infos[info], info, pixels.shape[:2], self._is_raw(image))

    def _is_raw(self, image: str) -> bool:
        if self.settings.rectified != "auto":
            return self.settings.rectified == "off"
        named = (is_raw(self.topic_names.get(name, name)) for name in (image, "color", "depth"))
        return next((raw for raw in named if raw is not None), False)


def _pixels(message: Any, name: str) -> Array:
    if hasattr(message, "format"):
        return decompress_color(message) if name == "color" else decompress_depth(message)
    return decode_image(message, name, COLOR_ENCODINGS if name == "color" else DEPTH_ENCODINGS)
