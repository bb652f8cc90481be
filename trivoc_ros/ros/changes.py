"""Applies accepted parameters on the worker, and takes back those that the mode cannot use."""

from __future__ import annotations

from collections import deque
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from trivoc_ros.messages.worker import Worker
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.settings import Settings


class Changes:
    """Trying a change can take seconds, for which the executor must not wait."""

    def __init__(self, node: Node, mode: Mode, worker: Worker) -> None:
        self._node, self._mode, self._worker = node, mode, worker
        self._accepted = mode.settings
        self._waiting: deque[dict[str, Any]] = deque()
        self._tried = node.create_guard_condition(self._take_back)

    def close(self) -> None:
        self._node.destroy_guard_condition(self._tried)

    def accept(self, settings: Settings) -> None:
        """Only what differs is passed on, so that a change that fails takes no later one along."""
        self._waiting.append(settings.differences_from(self._accepted))
        self._accepted = settings
        self._worker.command("settings", self._apply)

    def _apply(self) -> None:
        while self._waiting:
            before, change = self._mode.settings, self._waiting[0]
            try:
                self._mode.configure(before.changed(change))
            except Exception as error:
                self._mode.configure(before)
                named = ", ".join(f"{name} = {value!r}" for name, value in change.items())
                self._node.get_logger().error(f"{named} is taken back: {error}")
            finally:
                self._waiting.popleft()
        self._tried.trigger()

    def _take_back(self) -> None:
        """The node's parameters must read as what is in use."""
        if not self._waiting and (used := self._mode.settings.differences_from(self._accepted)):
            self._node.set_parameters_atomically([Parameter(n, value=v) for n, v in used.items()])
