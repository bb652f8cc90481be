"""The TF tree of the node and of replay.

tf2's buffer cannot tell this node's transforms from others', go back in time without losing what
has come since, or recover from one transform that is stamped in the future.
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
IN_FLIGHT = 500  # transforms: more than can be on their way
REORDERING = NANOSECONDS // 2  # transforms do not overtake each other by more
Entry = tuple[int, Any]  # stamp and Transform


class MissingTransformError(InputError):
    """TF does not join two frames at the time asked for."""


class MovingFrame:
    """A frame's recent poses. The present is told by what arrives, not by the largest stamp."""

    def __init__(self, name: str) -> None:
        self.name, self.parent, self.latest = name, "", 0  # as the last transform gave them
        self.entries: list[Entry] = []
        self._behind_since: int | None = None  # the first of a run of stamps under the largest

    def add(self, stamp: int, parent: str, transform: Any) -> None:
        index = bisect.bisect_left(self.entries, stamp, key=_time)
        if index == len(self.entries) or self.entries[index][0] != stamp:
            self.entries.insert(index, (stamp, transform))
        if index == len(self.entries) - 1:
            self._behind_since = None
        elif self._behind_since is None or stamp < self._behind_since:
            self._behind_since = stamp
        elif stamp - self._behind_since > REORDERING:  # so what lies ahead was stray
            self.forget_after(stamp)
        oldest = min(stamp, self.latest) - HISTORY  # one stamp alone expires nothing
        del self.entries[: bisect.bisect_left(self.entries, oldest, key=_time)]
        self.parent, self.latest = parent, stamp

    def forget_after(self, stamp: int) -> None:
        del self.entries[bisect.bisect_right(self.entries, stamp, key=_time) :]
        self.latest, self._behind_since = min(self.latest, stamp), None

    def pose(self, stamp: int) -> Array:
        index = bisect.bisect_left(self.entries, stamp, key=_time)
        around = self.entries[max(index - 1, 0) : index + 1]
        if around[-1][0] == stamp:
            return decode_transform(around[-1][1])
        if len(around) < 2 or around[1][0] - around[0][0] > HISTORY:
            raise MissingTransformError(
                f"'{self.name}' is known from {self.entries[0][0] / NANOSECONDS:.3f} s to"
                f" {self.latest / NANOSECONDS:.3f} s, not at {stamp / NANOSECONDS:.3f} s"
            )
        (start, before), (end, after) = ((time, decode_transform(at)) for time, at in around)
        share = (stamp - start) / (end - start)
        turn = rotation_by(share * rotation_vector(invert(before) @ after))
        return rigid(before[:3, :3] @ turn, (1 - share) * before[:3, 3] + share * after[:3, 3])


class FrameTree:
    """As in tf2: poses are interpolated but never extrapolated, and stamp 0 means the latest."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._static: dict[str, tuple[str, Any]] = {}  # these come before moving ones
        self._moving: dict[str, MovingFrame] = {}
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
                if child in self._moving:  # one message alone undoes no mounting
                    self._static.pop(child, None)
                else:
                    self._moving[child] = MovingFrame(child)
                self._moving[child].add(stamp, parent, message.transform)

    def note_sent(self, child: str, stamp: int) -> None:
        """This node's own transform will come back, and is not another publisher's."""
        with self._lock:
            self._own.setdefault(child, deque(maxlen=IN_FLIGHT)).append(stamp)

    def rewind(self, stamp: int) -> None:
        """Time is back at `stamp`. Keep what is static, and what has come from the new time."""
        with self._lock:
            for frame in self._moving.values():
                frame.forget_after(stamp + NANOSECONDS)
            self._moving = {name: frame for name, frame in self._moving.items() if frame.entries}

    def rigid_root(self, frame: str) -> str:
        """The highest frame that static transforms join this one to."""
        with self._lock:
            ancestry = self.ancestry(frame)
            return next((above for above in ancestry if above not in self._static), ancestry[-1])

    def moving_parent(self, frame: str, stamp: int) -> str:
        """The parent that another publisher still gives this frame, or ''."""
        with self._lock:
            moving = self._moving_among([frame])
            return moving[0].parent if moving and moving[0].latest > stamp - HISTORY else ""

    def lag(self, target: str, source: str, stamp: int) -> int:
        """The nanoseconds by which the transforms that join two frames are behind `stamp`."""
        with self._lock:
            up_target, up_source = self._chains(target, source) or ([], [])
            return max([0, *(stamp - f.latest for f in self._moving_among(up_target + up_source))])

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        with self._lock:
            chains = self._chains(target, source)
            if chains is None:
                raise MissingTransformError(f"'{target}' and '{source}' are not connected")
            moving = self._moving_among(chains[0] + chains[1])
            stamp = stamp or min((frame.entries[-1][0] for frame in moving), default=0)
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
                if frame in self._static:
                    frame = self._static[frame][0]
                else:
                    frame = self._moving[frame].parent if frame in self._moving else ""
        return frames

    def _chains(self, target: str, source: str) -> tuple[list[str], list[str]] | None:
        """The frames from each of two up to their common ancestor, without that."""
        up_target, up_source = self.ancestry(target), self.ancestry(source)
        root = next((frame for frame in up_source if frame in up_target), None)
        if root is None:
            return None
        return up_target[: up_target.index(root)], up_source[: up_source.index(root)]

    def _moving_among(self, frames: list[str]) -> list[MovingFrame]:
        return [self._moving[f] for f in frames if f in self._moving and f not in self._static]

    def _pose(self, child: str, stamp: int) -> Array:
        if child in self._static:
            return decode_transform(self._static[child][1])
        return self._moving[child].pose(stamp)


def _time(entry: Entry) -> int:
    return entry[0]
