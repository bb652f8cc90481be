"""Publishes the map in use, latched, as a cloud or a grid."""

from __future__ import annotations

import math
from typing import Any

from rclpy.node import Node

from trivoc_ros.geometry import Array
from trivoc_ros.grid import Grid
from trivoc_ros.messages.encode import MOST_SHOWN
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message, grid_message
from trivoc_ros.ros.outputs import publisher


def map_message(stamp: int, frame: str, content: Array | Grid) -> Any:
    if not isinstance(content, Grid):
        return cloud_message(stamp, frame, content[:: math.ceil(len(content) / MOST_SHOWN)])
    message = grid_message(frame, content)
    message.header = encode.header(stamp, frame)
    return message


class MapOutput:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher: Any = None  # made for the first map, whose type it takes
        self._shown: tuple[str, Array | Grid | None] = "", None

    def show(self, frame: str, content: Array | Grid) -> None:
        if frame == self._shown[0] and content is self._shown[1]:
            return
        self._shown = frame, content
        message = map_message(self._node.get_clock().now().nanoseconds, frame, content)
        self.publish(type(message), message)

    def publish(self, kind: Any, message: Any) -> None:
        """`message` may be serialised."""
        if self._publisher is None or self._publisher.msg_type is not kind:
            self.close()
            self._publisher = publisher(self._node, kind, "~/map", 1, latched=True)
        self._publisher.publish(message)

    def close(self) -> None:
        if self._publisher is not None:
            self._node.destroy_publisher(self._publisher)
