"""The `rgbd` mode: the camera's pose in its first one, from colour, depth and camera info."""

from __future__ import annotations

from functools import partial
from typing import Any

from trivoc_ros.clouds.rgbd_frame import Images
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import (
    CAMERA_INFO,
    COLOR_ENCODINGS,
    DEPTH_ENCODINGS,
    IMAGE,
    decode_image,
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
        self.side_topics = {"camera_info": CAMERA_INFO}
        self._camera: Any = None

    @property
    def stamp_tolerance(self) -> float:
        return self.settings.stamp_tolerance or HALF_A_FRAME

    def receive(self, topic: str, message: Any) -> None:
        self._camera = message

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        color = decode_image(messages["color"], "color", COLOR_ENCODINGS)
        depth = decode_image(messages["depth"], "depth", DEPTH_ENCODINGS)
        images = Images(color, depth, self._intrinsics(depth), self.settings.depth_scale)
        add = partial(self.odometry.add_images, images)
        return self.step(stamp, messages["color"], images.cloud()[0], add)

    def _intrinsics(self, depth: Array) -> Any:
        if self._camera is None:
            raise InputError("No camera_info yet; publish the colour camera's.")
        size = (self._camera.height, self._camera.width)
        if all(size) and size != depth.shape:
            raise InputError(
                f"camera_info is for {size} pixels and depth has {depth.shape}; use the colour"
                " camera's, with depth that is aligned to it."
            )
        return self._camera.k if hasattr(self._camera, "k") else self._camera.K  # ROS 1
