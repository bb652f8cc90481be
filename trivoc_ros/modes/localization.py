"""The `localization` mode: map -> odom from a scan topic and a map."""

from __future__ import annotations

import pickle
import zlib
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.files.tiles import read_map
from trivoc_ros.geometry import Array, invert
from trivoc_ros.messages.decode import MAP, POSE, SCAN, decode_cloud, decode_transform, frame_name
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.laser import decode_grid
from trivoc_ros.messages.outcome import NO_MAP, Link, Outcome
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import StreamMode, check_distinct
from trivoc_ros.tracking.localizer import Localizer
from trivoc_ros.tracking.options import LocalizerOptions


class LocalizationMode(StreamMode):
    restart_service = "relocalize"

    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        super().__init__(settings, lookup, {"scan": SCAN})
        self.side_topics = {"initialpose": POSE} | ({} if settings.map_file else {"map": MAP})
        self._localizer: Localizer | None = None
        self._map_frame, self._map_checksum = "map", -1
        self._initial_pose: Array | None = None  # of the base
        if settings.map_file:
            self._localizer = Localizer(
                read_map(settings.map_file, settings.voxel_size), **self._options
            )

    @property
    def _options(self) -> dict[str, Any]:
        return self.settings.subset(LocalizerOptions)

    @property
    def _frame(self) -> str:
        return frame_name(self.settings.map_frame) or self._map_frame

    @property
    def hold_limit(self) -> float | None:
        return self.settings.hold_time if self.settings.use_odometry else None

    def cure_for_second_parent(self, parent: str) -> str:
        if parent:
            return f"stop that publisher, or turn use_odometry on with odom_frame '{parent}'"
        return "stop the static publisher that joins them, or turn publish_tf off"

    def configure(self, settings: Settings) -> None:
        if self._localizer is not None:
            self._localizer.configure(**settings.subset(LocalizerOptions))
        super().configure(settings)

    def restart(self) -> None:
        super().restart()
        self._initial_pose = None
        if self._localizer is not None:
            self._localizer.reset()

    def receive(self, topic: str, message: Any) -> None:
        frame = frame_name(message.header.frame_id)
        if topic == "map":
            self._take_map(message, frame or "map")
        elif frame and frame != self._frame:
            raise InputError(
                f"initialpose is in '{frame}'; set RViz's fixed frame to '{self._frame}'."
            )
        else:
            self._initial_pose = decode_transform(message.pose.pose)
            self.correction.doubt(self.settings.hold_time)

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        if self._localizer is None:
            reason = "No map yet; publish one on the map topic, transient-local, or set map_file."
            return Outcome(stamp, NO_MAP, reason)
        reading = self.read_scan(messages["scan"], stamp)
        base, mounting = reading.base, reading.mounting
        odom, odometry = frame_name(self.settings.odom_frame), None
        check_distinct(map_frame=self._frame, base_frame=base)
        if self.settings.use_odometry:
            check_distinct(map_frame=self._frame, odom_frame=odom)
            cure = "run an odometry, or turn use_odometry off"
            odometry = self.pose_in(odom, reading, stamp, cure)
        seconds = self.seconds(stamp)
        self.mount(self._localizer, mounting)
        if self._initial_pose is not None:
            self._localizer.set_initial_pose(self._initial_pose @ mounting)
            self._initial_pose = None
        result = self._localizer.locate(reading.scan, seconds, odometry, times=reading.times)
        pose = result.transform
        return self.placed(
            Outcome.of(stamp, result, self._frame, reading.points),
            result,
            Link(self._frame, base, pose @ invert(mounting)),
            None if odometry is None else Link(self._frame, odom, pose @ invert(odometry)),
        )

    def _take_map(self, message: Any, frame: str) -> None:
        points = decode_grid(message) if hasattr(message, "info") else decode_cloud(message, "map")
        checksum = zlib.crc32(pickle.dumps(points), zlib.crc32(frame.encode()))
        if checksum == self._map_checksum:  # map servers repeat themselves
            return
        if self._localizer is not None and frame == self._map_frame:
            self._localizer.set_map(points)
        else:
            self._localizer = Localizer(points, **self._options)
            self.correction.drop()
        self._map_frame, self._map_checksum = frame, checksum
