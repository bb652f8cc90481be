"""What `trivoc map` replays a bag through. It is no mode of the node."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from trivoc_ros.geometry import Array, invert, rigid, rotation_by
from trivoc_ros.mapping.mapper import Mapper
from trivoc_ros.messages.decode import SCAN, decode_looks
from trivoc_ros.messages.frames import Lookup, MissingTransformError
from trivoc_ros.messages.laser import is_laser_scan
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import StreamMode


class MappingMode(StreamMode):
    def __init__(self, mapper: Mapper, settings: Settings, lookup: Lookup) -> None:
        super().__init__(settings, lookup, {"scan": SCAN})
        self.mapper = mapper
        self.stamps: list[int] = []  # of the scans that the mapper has
        self._bases: list[Array] = []  # the base in each one's frame

    @property
    def hold_limit(self) -> None:
        return None

    def restart(self) -> None:
        super().restart()
        self.mapper.interrupt()

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        scan = messages["scan"]
        reading = self.read_scan(scan, stamp)
        intensity, colours = (None, None) if is_laser_scan(scan) else decode_looks(scan, "scan")
        odometry, cure = None, "record it, or leave out --guess-frame"
        if wheels := self.wheel_frame(reading, stamp):
            odometry = self.pose_in(wheels, reading, stamp, cure)
        seconds = self.seconds(stamp)
        self.mount(self.mapper, reading.mounting)
        result = self.mapper.add(
            reading.scan,
            seconds,
            times=reading.times,
            odometry=odometry,
            intensity=intensity,
            colours=colours,
            up=None if reading.in_plane else self._up(reading.sensor, stamp),
        )
        self.stamps.append(stamp)
        self._bases.append(invert(reading.mounting))
        return Outcome.of(stamp, result, reading.base, reading.points)

    def trajectory(self) -> tuple[Array, Array]:
        """The base's poses, and the motion from the mapper's frame to theirs.

        As in odometry, the origin and the heading are those with which the base started.
        """
        poses = self.mapper.poses() @ np.reshape(self._bases, (-1, 4, 4))
        first = next((pose for pose in poses if np.isfinite(pose[0, 0])), np.eye(4))
        heading = rotation_by([0, 0, math.atan2(first[1, 0], first[0, 0])])
        motion = invert(rigid(heading, first[:3, 3]))
        return motion @ poses, motion

    def _up(self, sensor: str, stamp: int) -> Array | None:
        """That of the highest frame that TF joins the sensor to."""
        for frame in reversed(self.tree.ancestry(sensor)[1:]):
            with suppress(MissingTransformError):
                if frame != "earth":  # REP 105: its z is the planet's axis
                    up: Array = self._lookup(frame, sensor, stamp)[2, :3]
                    return up
        return None
