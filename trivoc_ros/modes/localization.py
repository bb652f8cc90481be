"""The `localization` mode: map -> odom from a scan topic and a map."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.files.tiles import read_map
from trivoc_ros.geometry import Array, invert, rigid, rotation_by
from trivoc_ros.grid import Grid
from trivoc_ros.messages.decode import MAP, POSE, decode_cloud, decode_transform, frame_name
from trivoc_ros.messages.decode.laser import decode_grid
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import NO_MAP, Link, Outcome
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import StreamMode, check_distinct
from trivoc_ros.tracking.localizer import Localizer
from trivoc_ros.tracking.map_source import MapSource
from trivoc_ros.tracking.options import LocalizerOptions


@dataclass(frozen=True, eq=False)
class FramedMap:
    frame: str
    source: MapSource
    checksum: int = -1


class LocalizationMode(StreamMode):
    restart_service = "relocalize"

    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        super().__init__(settings, lookup)
        self.side_topics = {"initialpose": POSE} | ({} if settings.map_file else {"map": MAP})
        self._localizer: Localizer | None = None
        self.map: FramedMap | None = None  # the one in use
        self._refused_map: FramedMap | None = None  # other parameters may suit it
        self._voxel_size: float | None = None  # of the last result
        self._initial_pose: Array | None = None  # of the base
        if settings.map_file:
            content = read_map(settings.map_file, settings.voxel_size, settings.target_scale)
            self._use_map(FramedMap("map", MapSource.of(content)))
        if settings.initial_pose:
            self._click(_upright_pose(settings.initial_pose))

    @property
    def _options(self) -> dict[str, Any]:
        return self.settings.subset(LocalizerOptions)

    @property
    def map_frame(self) -> str:
        return frame_name(self.settings.map_frame) or (self.map.frame if self.map else "map")

    @property
    def hold_limit(self) -> float | None:
        return self.settings.hold_time if self.settings.use_odometry else None

    def odometry_frame(self, base: str, in_plane: bool, stamp: int) -> str:
        return frame_name(self.settings.odom_frame) if self.settings.use_odometry else ""

    def cure_for_second_parent(self, parent: str) -> str:
        if parent:
            return f"stop that publisher, or turn use_odometry on with odom_frame '{parent}'"
        return "stop the static publisher that joins them, or turn publish_tf off"

    def configure(self, settings: Settings) -> None:
        if self._localizer is not None:
            self._localizer.configure(**settings.subset(LocalizerOptions))
        if settings.initial_pose and settings.initial_pose != self.settings.initial_pose:
            self._click(_upright_pose(settings.initial_pose))
        super().configure(settings)
        if self._refused_map is not None:  # a map server does not send it again
            with suppress(InputError):
                self._use_map(self._refused_map)

    def restart(self) -> None:
        super().restart()
        self._initial_pose = None
        if self._localizer is not None:
            self._localizer.reset()

    def shown_map(self) -> tuple[str, Array | Grid] | None:
        used = self.map
        return (self.map_frame, used.source.grid or used.source.points) if used else None

    def slow_part(self, topic: str, message: Any) -> Callable[[], FramedMap] | None:
        """Scans do wait for the first map, since they could not be placed without it."""
        return partial(self._described, message) if topic == "map" and self.map else None

    def receive(self, topic: str, message: Any) -> None:
        if topic == "map":
            self._use_map(message if isinstance(message, FramedMap) else self._decoded(message))
            return
        frame = frame_name(message.header.frame_id)
        if frame and frame != self.map_frame:
            raise InputError(
                f"initialpose is in '{frame}'; set RViz's fixed frame to '{self.map_frame}'."
            )
        self._click(decode_transform(message.pose.pose))

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        if self._localizer is None:
            reason = "No map yet; publish one on the map topic, transient-local, or set map_file."
            return Outcome(stamp, NO_MAP, reason)
        reading = self.read_scans(messages, stamp)
        base, mounting = reading.base, reading.mounting
        odom, odometry = frame_name(self.settings.odom_frame), None
        check_distinct(map_frame=self.map_frame, base_frame=base)
        if self.settings.use_odometry:
            check_distinct(map_frame=self.map_frame, odom_frame=odom)
            cure = "run an odometry, or turn use_odometry off"
            odometry = self.pose_in(odom, reading, stamp, cure)
        seconds = self.begin_scan(self._localizer, reading, stamp)
        if self._initial_pose is not None:
            self._localizer.set_initial_pose(self._initial_pose @ mounting)
            self._initial_pose = None
        result = self._localizer.locate(reading.scan, seconds, odometry, times=reading.times)
        self.end_scan(self._localizer)
        pose, self._voxel_size = result.transform, result.voxel_size
        return self.placed(
            Outcome.of(stamp, result, self.map_frame, reading.points),
            result,
            Link(self.map_frame, base, pose @ invert(mounting)),
            None if odometry is None else Link(self.map_frame, odom, pose @ invert(odometry)),
        )

    def _click(self, pose: Array) -> None:
        self._initial_pose = pose
        self.correction.doubt(self.settings.hold_time)

    def _decoded(self, message: Any) -> FramedMap:
        frame, used = frame_name(message.header.frame_id) or "map", self.map
        points = decode_grid(message) if hasattr(message, "info") else decode_cloud(message, "map")
        checksum = zlib.crc32(pickle.dumps(points), zlib.crc32(frame.encode()))
        if used and checksum == used.checksum:  # map servers repeat themselves
            return used
        return FramedMap(frame, MapSource.of(points), checksum)

    def _described(self, message: Any) -> FramedMap:
        new, settings = self._decoded(message), self.settings
        if size := settings.voxel_size or self._voxel_size or new.source.usual_size:
            with suppress(InputError):  # it is raised again when the map is used
                new.source.described(size, settings)
        return new

    def _use_map(self, new: FramedMap) -> None:
        self._refused_map = new
        if self._localizer is not None and self.map and new.frame == self.map.frame:
            self._localizer.set_map(new.source)
        else:
            self._localizer = Localizer(new.source, **self._options)
            self.correction.drop()
        self.map, self._refused_map = new, None


def _upright_pose(values: tuple[float, ...]) -> Array:
    """From x, y and yaw, or x, y, z and yaw."""
    *position, yaw = values
    return rigid(rotation_by([0, 0, yaw]), [*position, 0.0][:3])
