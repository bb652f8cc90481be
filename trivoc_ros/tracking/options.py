"""The options of the trackers."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.clouds.options import CloudOptions, RgbdOptions
from trivoc_ros.options import Options, option

A_DAY = 86_400.0


@dataclass(frozen=True)
class LidarOptions(CloudOptions):
    deskew: str = option(
        str,
        "auto",
        "Undo the sensor's motion during a scan, by its points' times. on takes them as they are."
        " auto learns whether they apply, their order, and where the stamp lies among them.",
        choices=("auto", "on", "off"),
    )


@dataclass(frozen=True)
class BridgeOptions(Options):
    bridge_time: float = option(
        float,
        0.0,
        "Seconds after the last trusted scan for which bridged poses are given; 0 gives trusted"
        " poses only.",
        high=A_DAY,
    )


@dataclass(frozen=True)
class OdometryOptions(LidarOptions, BridgeOptions):
    pass


@dataclass(frozen=True)
class RgbdOdometryOptions(RgbdOptions, BridgeOptions):
    pass


@dataclass(frozen=True)
class LocalizerOptions(LidarOptions):
    hold_time: float = option(
        float,
        30.0,
        "Seconds after the last trusted scan for which odometry bridges scans that say too little,"
        " and map -> odom is held.",
        high=A_DAY,
    )
