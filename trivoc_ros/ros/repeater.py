"""Repeats a transform that stays true between inputs, so that lookups at the present succeed."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node

from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.outputs import Outputs


class Repeater:
    def __init__(self, node: Node, outputs: Outputs, standing: Callable[[], Link | None]) -> None:
        self._clock, self._outputs, self._standing = node.get_clock(), outputs, standing
        self._lag = 0
        self._last_stamp = 0
        self._running = False

    def note_input(self, stamp: int) -> None:
        """Repeats follow the inputs' time, which is not the node's in a bag without sim time."""
        self._lag = self._clock.now().nanoseconds - stamp
        self._last_stamp = max(self._last_stamp, stamp)

    def stop(self) -> None:
        """Be silent until there is a fresh result."""
        self._running, self._last_stamp = False, 0

    def resume(self) -> None:
        self._running = True

    def repeat(self) -> None:
        link, now = self._standing(), self._clock.now().nanoseconds
        stamp = now if abs(self._lag) < NANOSECONDS else now - self._lag
        if self._running and link is not None and stamp > self._last_stamp:
            self._last_stamp = stamp
            self._outputs.broadcast(stamp, link)
