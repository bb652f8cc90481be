"""A TF tree without ROS, for bag replay and for ROS 2 from PyPI."""

from __future__ import annotations

import bisect
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, invert, rigid, rotation_by, rotation_vector
from trivoc_ros.messages.decode import NANOSECONDS, decode_transform, frame_name, stamp_of

# Gives T_target_source for (target, source, stamp), or raises MissingTransformError.
Lookup = Callable[[str, str, int], Array]
HISTORY = 10 * NANOSECONDS  # tf2's


class MissingTransformError(InputError):
    """TF does not join two frames at the time asked for."""


class FrameTree:
    """As in tf2: poses are interpolated but never extrapolated, and stamp 0 means the latest."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._static: dict[str, tuple[str, Array]] = {}
        self._moving: dict[str, list[tuple[int, str, Array]]] = {}

    def add(self, message: Any, static: bool) -> None:
        """Take a TransformStamped. An invalid one is passed over."""
        parent, child = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
        try:
            pose = decode_transform(message.transform)
        except InputError:
            return
        if not parent or not child or parent == child:
            return
        with self._lock:
            if static:
                self._static[child] = (parent, pose)
                self._moving.pop(child, None)
                return
            self._static.pop(child, None)
            history = self._moving.setdefault(child, [])
            index = bisect.bisect_left(history, stamp_of(message), key=_time)
            if index == len(history) or history[index][0] != stamp_of(message):
                history.insert(index, (stamp_of(message), parent, pose))
            del history[: bisect.bisect_left(history, history[-1][0] - HISTORY, key=_time)]

    def clear(self) -> None:
        """Forget all but the static transforms, which will not be sent again."""
        with self._lock:
            self._moving.clear()

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        with self._lock:
            up_target, up_source = self._ancestry(target), self._ancestry(source)
            root = next((frame for frame in up_source if frame in up_target), None)
            if root is None:
                raise MissingTransformError(f"'{target}' and '{source}' are not connected")
            chains = [frames[: frames.index(root)] for frames in (up_target, up_source)]
            newest = [
                self._moving[f][-1][0] for chain in chains for f in chain if f in self._moving
            ]
            stamp = stamp or min(newest, default=0)
            poses = [np.eye(4), np.eye(4)]
            for side, chain in enumerate(chains):
                for frame in chain:
                    poses[side] = self._pose(frame, stamp) @ poses[side]
        transform: Array = invert(poses[0]) @ poses[1]
        return transform

    def _ancestry(self, frame: str) -> list[str]:
        frames: list[str] = []
        while frame and frame not in frames:  # a loop ends it too
            frames.append(frame)
            if frame in self._moving:
                frame = self._moving[frame][-1][1]
            else:
                frame = self._static[frame][0] if frame in self._static else ""
        return frames

    def _pose(self, child: str, stamp: int) -> Array:
        if child in self._static:
            return self._static[child][1]
        history = self._moving[child]
        if not history[0][0] <= stamp <= history[-1][0]:
            raise MissingTransformError(
                f"'{child}' is known from {history[0][0] / NANOSECONDS:.3f} s to"
                f" {history[-1][0] / NANOSECONDS:.3f} s, not at {stamp / NANOSECONDS:.3f} s"
            )
        index = bisect.bisect_left(history, stamp, key=_time)
        end, _, after = history[index]
        if end == stamp:
            return after
        start, _, before = history[index - 1]
        share = (stamp - start) / (end - start)
        turn = rotation_by(share * rotation_vector(invert(before) @ after))
        return rigid(before[:3, :3] @ turn, (1 - share) * before[:3, 3] + share * after[:3, 3])


def _time(entry: tuple[int, str, Array]) -> int:
    return entry[0]
