"""Writing a rosbag2 without ROS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.errors import require
from trivoc_ros.files.bags import type_store
from trivoc_ros.files.drafts import whole_file
from trivoc_ros.geometry import Array, float_type_for
from trivoc_ros.grid import Grid
from trivoc_ros.messages.decode import CLOUD, FIELD_TYPES, GRID
from trivoc_ros.messages.encode import Encoder

BAG_VERSION = 8  # of rosbag2's metadata; Humble cannot read version 9's QoS profiles


@contextmanager
def new_bag(path: Path) -> Iterator[BagWriter]:
    new_writer = require("rosbags.rosbag2", "Writing a bag").Writer
    with whole_file(path) as draft, new_writer(draft, version=BAG_VERSION) as writer:
        yield BagWriter(writer)


class BagWriter:
    def __init__(self, writer: Any) -> None:
        self._writer, self._store = writer, type_store()
        self.encode = Encoder(self._store.types.__getitem__, int)
        self._connections: dict[tuple[str, str], Any] = {}

    def write(self, topic: str, stamp: int, message: Any, latched: bool = False) -> None:
        """A subscriber that joins while the bag is playing gets the last `latched` message."""
        key = topic, (kind := message.__msgtype__)
        if key not in self._connections:
            self._connections[key] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=[_latched()] * latched
            )
        self._writer.write(self._connections[key], stamp, self._store.serialize_cdr(message, kind))

    def tf(self, transform: Any) -> Any:
        return self._store.types["tf2_msgs/msg/TFMessage"]([transform])

    def cloud(self, stamp: int, frame: str, points: Array) -> Any:
        kind, field = float_type_for(points), self._store.types["sensor_msgs/msg/PointField"]
        values = np.ascontiguousarray(points, f"<{kind}")
        code, size = {name: n for n, name in FIELD_TYPES.items()}[kind], values.itemsize
        fields = [field(axis, index * size, code, 1) for index, axis in enumerate("xyz")]
        layout = 1, len(values), fields, False, 3 * size, values.nbytes
        header = self.encode.header(stamp, frame)
        return self._store.types[CLOUD](header, *layout, values.view(np.uint8).ravel(), True)

    def grid(self, stamp: int, frame: str, grid: Grid) -> Any:
        header, (height, width) = self.encode.header(stamp, frame), grid.cells.shape
        info = self._store.types["nav_msgs/msg/MapMetaData"](
            header.stamp, grid.resolution, width, height, self.encode.bare_pose(grid.origin)
        )
        return self._store.types[GRID](header, info, grid.cells.ravel())


def _latched() -> Any:
    qos = require("rosbags.interfaces", "Writing a bag")
    never = qos.QosTime(0, 0)
    kept = (
        qos.QosHistory.KEEP_LAST,
        1,
        qos.QosReliability.RELIABLE,
        qos.QosDurability.TRANSIENT_LOCAL,
    )
    return qos.Qos(*kept, never, never, qos.QosLiveliness.AUTOMATIC, never, False)
