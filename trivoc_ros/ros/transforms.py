"""Looks transforms up through tf2_ros."""

from __future__ import annotations

import time

from rclpy.node import Node
from rclpy.time import Time

from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import decode_transform
from trivoc_ros.messages.frames import MissingTransformError
from trivoc_ros.ros.compat import tf2_ros

POLL = 0.002  # seconds


class Transforms:
    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self._buffer = tf2_ros.Buffer()

    def listen(self, node: Node) -> None:
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def clear(self) -> None:
        self._buffer.clear()

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        """Called by the worker, which may wait. tf2's own wait polls only every 20 ms."""
        deadline = time.monotonic() + self.timeout
        while True:
            try:
                found = self._buffer.lookup_transform(target, source, Time(nanoseconds=stamp))
            except tf2_ros.TransformException as error:
                if time.monotonic() >= deadline:
                    raise MissingTransformError(str(error)) from error
                time.sleep(POLL)
            else:
                return decode_transform(found.transform)
