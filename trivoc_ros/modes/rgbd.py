"""The `rgbd` mode: the camera's pose in its first one, from colour, depth and camera info."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from trivoc_ros.clouds.rgbd_frame import Images, in_metres
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import (
    CAMERA_INFO,
    COLOR_ENCODINGS,
    DEPTH_ENCODINGS,
    IMAGE,
    decode_image,
    frame_name,
)
from trivoc_ros.messages.decode.camera import Camera, field_of, is_raw, registered
from trivoc_ros.messages.decode.compressed import decompress_color, decompress_depth
from trivoc_ros.messages.decode.rectification import Rectification
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.odometry import DeadReckoningMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.tracking.odometry import RgbdOdometry
from trivoc_ros.tracking.options import RgbdOdometryOptions

HALF_A_FRAME = 0.016  # seconds at 30 Hz: cameras seldom stamp colour and depth alike
GUESS_NOTES = {
    True: "The depth shows that the images are raw, so they are undistorted; if they are not, set"
    " rectified to on.",
    None: "Neither the topics' names nor the depth show yet whether the images are rectified. They"
    " are taken to be; if they are raw, set rectified to off.",
}


class RgbdMode(DeadReckoningMode[RgbdOdometry]):
    usual_base, gathers = "", False

    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        require("cv2", "The rgbd mode")  # now, rather than when the track is first lost
        odometry = RgbdOdometry(**settings.subset(RgbdOdometryOptions))
        super().__init__(settings, lookup, odometry, {"color": IMAGE, "depth": IMAGE})
        self.side_topics = dict.fromkeys(("camera_info", "depth_camera_info"), CAMERA_INFO)
        self._infos: dict[str, Any] = {}
        self._rectification: Rectification | None = None

    @property
    def stamp_tolerance(self) -> float:
        return self.settings.stamp_tolerance or HALF_A_FRAME

    def receive(self, topic: str, message: Any) -> None:
        self._infos[topic] = message

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        if "camera_info" not in self._infos:
            raise InputError("No camera_info yet; publish the colour camera's.")
        color, depth = (_pixels(messages[name], name) for name in ("color", "depth"))
        frames = [frame_name(messages[name].header.frame_id) for name in ("color", "depth")]
        apart = all(frames) and frames[0] != frames[1]
        metres = in_metres(depth, self.settings.depth_scale)
        info = self._depth_info(metres.shape, color.shape[:2], frames, apart)
        if self._stated_raw("depth") is None:
            self._observe(metres, info)
        camera = self._camera("camera_info", "color", color)
        depth = self._aligned(metres, info, camera, frames if apart else None, stamp)
        images = Images(camera.undistorted(color, blend=True), depth, camera.pinhole, None)
        add = partial(self.odometry.add_images, images)
        return self.step(stamp, self.reading_of(messages["color"], stamp, images.cloud()[0]), add)

    def _depth_info(
        self, shape: tuple[int, ...], color_shape: tuple[int, ...], frames: list[str], apart: bool
    ) -> str:
        """The topic whose camera info describes the depth."""
        if not apart and shape == color_shape:
            return "camera_info"
        if "depth_camera_info" not in self._infos:
            raise InputError(
                f"depth is {shape} pixels in the frame '{frames[1]}' and color {color_shape}"
                f" in '{frames[0]}', so they are not aligned; use the aligned depth, or give"
                " depth_camera_info and their TF."
            )
        return "depth_camera_info"

    def _aligned(
        self, metres: Array, info: str, color: Camera, frames: list[str] | None, stamp: int
    ) -> Array:
        """The depth as the undistorted colour camera would see it. `frames` are two that differ."""
        own, transform = self._camera(info, "depth", metres), np.eye(4)
        if frames:
            cure = "depth is not aligned to color, so publish that, or use the aligned depth"
            transform = self.transform(frames[0], frames[1], stamp, cure)
        elif info == "camera_info" and self._is_raw("color") != self._is_raw("depth"):
            rotation = field_of(self._infos[info], "r").reshape(3, 3)
            if rotation.any():
                transform[:3, :3] = rotation.T if self._is_raw("color") else rotation
        metres = own.undistorted(metres, blend=False)
        same = (own.shape, own.pinhole) == (color.shape, color.pinhole)
        if same and np.allclose(transform, np.eye(4)):
            return metres
        return registered(metres, own, color, transform)

    def _camera(self, info: str, image: str, pixels: Array) -> Camera:
        return Camera.of(self._infos[info], info, pixels.shape[:2], self._is_raw(image))

    def _is_raw(self, image: str) -> bool:
        stated = self._stated_raw(image)
        if stated is None:
            return self._rectification is not None and bool(self._rectification.is_raw)
        return stated

    def _stated_raw(self, image: str) -> bool | None:
        """By the parameter, by its topic's name, or by the other image's."""
        if self.settings.rectified != "auto":
            return self.settings.rectified == "off"
        named = (is_raw(self.topic_names.get(name, name)) for name in (image, "color", "depth"))
        return next((raw for raw in named if raw is not None), None)

    def _observe(self, metres: Array, info: str) -> None:
        """Let the depth tell whether the images are raw, and say once what they are taken for."""
        try:
            lens = Camera.of(self._infos[info], info, metres.shape, raw=True)
        except InputError:  # only rectified images can be read with this info
            self._rectification = None
            return
        if self._rectification is None or self._rectification.lens != lens:
            self._rectification = Rectification(lens)
        self._rectification.observe(metres)
        note = GUESS_NOTES.get(self._rectification.is_raw)
        if self._rectification.matters and note:
            self._note(note, note)


def _pixels(message: Any, name: str) -> Array:
    if hasattr(message, "format"):
        return decompress_color(message) if name == "color" else decompress_depth(message)
    return decode_image(message, name, COLOR_ENCODINGS if name == "color" else DEPTH_ENCODINGS)
