"""The mode for each value of the `mode` parameter."""

from __future__ import annotations

from collections.abc import Callable

from trivoc_ros.messages.frames import Lookup
from trivoc_ros.modes.keyframes import KeyframesMode
from trivoc_ros.modes.localization import LocalizationMode
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.odometry import OdometryMode
from trivoc_ros.modes.pairs import CloudsMode, CorrespondencesMode
from trivoc_ros.modes.rgbd import RgbdMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.slam import SlamMode

# Of all modes together.
TOPICS = (
    "source",
    "target",
    "scan",
    "imu",
    "map",
    "initialpose",
    "keyframes",
    "requests",
    "color",
    "depth",
    "camera_info",
    "depth_camera_info",
)
MODE_CLASSES: dict[str, Callable[[Settings, Lookup], Mode]] = {
    "clouds": CloudsMode,
    "correspondences": CorrespondencesMode,
    "keyframes": KeyframesMode,
    "localization": LocalizationMode,
    "odometry": OdometryMode,
    "rgbd": RgbdMode,
    "slam": SlamMode,
}
