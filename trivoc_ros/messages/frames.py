"""The TF tree of the node and of replay.

tf2's buffer cannot tell this node's transforms from others', or go back in time without losing
what has come since.
"""

from __future__ import annotations

import bisect
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, invert, rigid, rotation_by, rotation_vector
from trivoc_ros.messages.decode import (
    NANOSECONDS,
    decode_transform,
    frame_name,
    is_transform,
    stamp_of,
)

# Gives T_target_source for (target, source, stamp), or raises MissingTransformError.
Lookup = Callable[[str, str, int], Array]
HISTORY = 10 * NANOSECONDS  # tf2's
RECENT = 500  # transforms: more than can be in flight
Entry = tuple[int, str, Any]  # stamp, parent and Transform


class MissingTransformError(InputError):
    """TF does not join two frames at the time asked for."""


class FrameTree:
    """As in tf2: poses are interpolated but never extrapolated, and stamp 0 means the latest."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._static: dict[str, tuple[str, Any]] = {}
        self._moving: dict[str, list[Entry]] = {}
        self._recent: deque[Any] = deque(maxlen=RECENT)
        self._own: dict[str, deque[int]] = {}  # for each child, the stamps that this node sent

    def add(self, message: Any, static: bool) -> None:
        """Take a TransformStamped. An invalid one is passed over. Most are never decoded."""
        parent, child = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
        if not parent or not child or parent == child or not is_transform(message.transform):
            return
        stamp = stamp_of(message)
        with self._lock:
            if static:
                self._static[child] = (parent, message.transform)
                self._moving.pop(child, None)
            elif stamp not in self._own.get(child, ()):
                self._static.pop(child, None)
                self._recent.append(message)
                history = self._moving.setdefault(child, [])
                index = bisect.bisect_left(history, stamp, key=_time)
                if index == len(history) or history[index][0] != stamp:
                    history.insert(index, (stamp, parent, message.transform))
                del history[: bisect.bisect_left(history, history[-1][0] - HISTORY, key=_time)]

    def note_sent(self, child: str, stamp: int) -> None:
        """This node's own transform will come back, and is not another publisher's."""
        with self._lock:
            self._own.setdefault(child, deque(maxlen=RECENT)).append(stamp)

    def rewind(self, stamp: int) -> None:
        """Time is back at `stamp`. Keep what is static, and what has come from the new time."""
        with self._lock:
            recent, self._recent = self._recent, deque(maxlen=RECENT)
            self._moving.clear()
            for message in recent:
                if stamp_of(message) < stamp + NANOSECONDS:
                    self.add(message, static=False)

    def rigid_root(self, frame: str) -> str:
        """The highest frame that static transforms join this one to."""
        with self._lock:
            ancestry = self.ancestry(frame)
            return next((above for above in ancestry if above not in self._static), ancestry[-1])

    def moving_parent(self, frame: str, stamp: int) -> str:
        """The parent that another publisher still gives this frame, or ''."""
        with self._lock:
            newest, parent, _ = self._moving.get(frame, [(0, "", None)])[-1]
            return parent if newest > stamp - HISTORY else ""

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        with self._lock:
            up_target, up_source = self.ancestry(target), self.ancestry(source)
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

    def ancestry(self, frame: str) -> list[str]:
        frames: list[str] = []
        with self._lock:
            while frame and frame not in frames:  # a loop ends it too
                frames.append(frame)
                if frame in self._moving:
                    frame = self._moving[frame][-1][1]
                else:
                    frame = self._static[frame][0] if frame in self._static else ""
        return frames

    def _pose(self, child: str, stamp: int) -> Array:
        if child in self._static:
            return decode_transform(self._static[child][1])
        history = self._moving[child]
        if not history[0][0] <= stamp <= history[-1][0]:
            raise MissingTransformError(
                f"'{child}' is known from {history[0][0] / NANOSECONDS:.3f} s to"
                f" {history[-1][0] / NANOSECONDS:.3f} s, not at {stamp / NANOSECONDS:.3f} s"
            )
        index = bisect.bisect_left(history, stamp, key=_time)
        end, after = history[index][0], decode_transform(history[index][2])
        if end == stamp:
            return after
        start, before = history[index - 1][0], decode_transform(history[index - 1][2])
        share = (stamp - start) / (end - start)
        turn = rotation_by(share * rotation_vector(invert(before) @ after))
        return rigid(before[:3, :3] @ turn, (1 - share) * before[:3, 3] + share * after[:3, 3])


def _time(entry: Entry) -> int:
    return entry[0]
