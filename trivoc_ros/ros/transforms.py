"""Fills the TF tree through tf2_ros's listener, and waits for transforms."""

from __future__ import annotations

import time
from typing import Any

from rclpy.node import Node

from trivoc_ros.geometry import Array
from trivoc_ros.messages.frames import FrameTree, MissingTransformError
from trivoc_ros.ros.compat import tf2_ros

POLL = 0.002  # seconds
DISCOVERY, MOST_DISCOVERY = 0.5, 2.0  # seconds for DDS to find the publishers, and to hear them


class Transforms:
    def __init__(self, node: Node, timeout: float) -> None:
        self.timeout, self.tree = timeout, FrameTree()
        self._node, self._heard_static = node, 0
        self._listener: Any = None
        self._started = time.monotonic()

    def listen(self) -> None:
        self._listener = tf2_ros.TransformListener(self, self._node)
        self._started = time.monotonic()

    def stop(self) -> None:
        if self._listener is not None:
            self._listener.unregister()

    def set_transform(self, transform: Any, _authority: str) -> None:
        self.tree.add(transform, static=False)

    def set_transform_static(self, transform: Any, _authority: str) -> None:
        self.tree.add(transform, static=True)
        self._heard_static += 1

    def wait_for_tree(self) -> None:
        """A broadcast before the static tree is known could cut a frame off it for good."""
        while (age := time.monotonic() - self._started) < MOST_DISCOVERY:
            publishers = self._node.count_publishers(self._node.resolve_topic_name("/tf_static"))
            if age > DISCOVERY and self._heard_static >= publishers:
                return
            time.sleep(10 * POLL)

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        """Called by the worker, which may wait."""
        deadline = time.monotonic() + self.timeout
        while True:
            try:
                return self.tree.lookup(target, source, stamp)
            except MissingTransformError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(POLL)
