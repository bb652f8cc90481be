"""Turns odometry's frame so that its z is up, once an IMU has shown gravity."""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.vertical import levelling, vertical
from trivoc_ros.geometry import Array, invert, rigid, rotation_by, rotation_vector, shift
from trivoc_ros.tracking.imu.part import G
from trivoc_ros.tracking.imu.readings import Readings

CALM = 0.03  # of gravity, by which the samples of a body at rest vary
SPEED = 3.0  # metres a second, at which a body that turns is taken to move
PATCHES = 300
SHAKEN, ON_ITS_SIDE = math.cos(math.radians(45)), math.cos(math.radians(60))
SLIGHT = math.radians(1)  # a tilt that is left to fade, so that the path is not bent for it
FADING, FASTEST = 60.0, math.radians(1)  # its seconds, and the turn a second for a larger one

TOO_LATE = "The IMU was of no use for the first scan, so odom is not levelled until a reset."
OVERTURNED = (
    "By the IMU the base is tilted {:.0f} degrees, so odom is not levelled; check the IMU's"
    " mounting, and that it reads +9.8 upward at rest."
)


def first_up(readings: Readings, up: Array, cloud: PreparedCloud) -> Array:
    """In a first scan's frame. A body that moves feels more than gravity, so walls say it then."""
    rate, force = np.linalg.norm(readings.values.mean(axis=0).reshape(2, 3), axis=1)
    unrest = np.linalg.norm(readings.values[:, 3:].std(axis=0)) + abs(force - G) + SPEED * rate
    if unrest < CALM * G:
        return up
    by_scene = vertical(cloud.surface.patches(PATCHES), up)
    return by_scene if by_scene @ up > SHAKEN else up


class Levelling:
    def __init__(self) -> None:
        self.frame = np.eye(4)  # from the first scan's to the caller's
        self.base: Array | None = (
            None  # the first scan's pose on what is to be level, if not itself
        )
        self.fault = ""
        self._time: float | None = None
        self._began_level = False

    def follow(self, time: float, position: Array, up: Array | None, deviation: float) -> None:
        """Take a pose's `position`, and the vertical if it is known, in the first scan's frame."""
        before, self._time = self._time, time
        if before is None:
            self._began_level = up is not None
        if up is None or self.fault:
            return
        if not self._began_level:
            self.fault = TOO_LATE
            return
        base = np.eye(4) if self.base is None else self.base
        frame = base @ self.frame
        up = frame[:3, :3] @ up
        if self.base is not None and up[2] < ON_ITS_SIDE:
            self.fault = OVERTURNED.format(math.degrees(math.acos(max(up[2], -1))))
            return
        motion = levelling(up)
        if before is not None:  # poses have been given, so it must turn slowly, about the last
            turn, seconds = rotation_vector(motion), time - before
            tilt = math.hypot(*turn.tolist())
            amount = min(max(tilt - max(SLIGHT, 3 * deviation), 0), FASTEST * seconds)
            amount += (tilt - amount) * min(seconds / FADING, 1) * (deviation < SLIGHT)
            pivot = frame[:3, :3] @ position + frame[:3, 3]
            motion = rigid(rotation_by(turn * amount / (tilt or 1)), pivot) @ shift(-pivot)
        self.frame = invert(base) @ motion @ frame
