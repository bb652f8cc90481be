"""Gathers the scans of one body's sensors into measurements, with at most one from each."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from trivoc_ros.messages.decode import stamp_of
from trivoc_ros.messages.timing.timeline import TIME_JUMP

ROUNDS = 3  # of the others' messages, after which a sensor is not waited for
NEARER_THE_NEXT = 0.75  # of a period: scans further apart belong to different measurements


class Heard(NamedTuple):
    number: int  # of the message, among all
    stamp: int = 0
    frame: str = ""


class Gathering:
    """A sensor is a topic, or a frame that has shared a stamp with another on its topic."""

    def __init__(self, topics: Iterable[str]) -> None:
        self._heard = dict.fromkeys(topics, Heard(0))
        self._count = self._last_stamp = 0
        self.waiting: dict[str, Any] = {}
        self.left_out = 0

    def add(self, topic: str, message: Any, tolerance: int) -> list[dict[str, Any]]:
        """The measurements that are complete now. `tolerance` is for equal stamps."""
        stamp, frame, last = stamp_of(message), message.header.frame_id, self._heard[topic]
        is_twin = last.stamp and frame != last.frame and abs(stamp - last.stamp) <= tolerance
        sensor = own if (own := f"{topic} {frame}") in self._heard or is_twin else topic
        self._count += 1
        before = self._heard.get(sensor, Heard(0))
        self._heard[sensor] = Heard(self._count, stamp, frame)
        recent = self._count - ROUNDS * len(self._heard)
        live = {name: heard for name, heard in self._heard.items() if heard.number > recent}
        # The first sensor has the clock, or one that ran ahead would make all others late.
        clock = next((heard.stamp for heard in live.values() if heard.stamp), stamp)
        if len(live) > 1 and (stamp <= self._last_stamp or abs(stamp - clock) > TIME_JUMP):
            self.left_out += 1
            return []
        waited = stamp - min(map(stamp_of, self.waiting.values()), default=stamp)
        is_next = sensor in self.waiting or waited > NEARER_THE_NEXT * (stamp - before.stamp)
        complete = self.flush() if is_next else []
        self.waiting[sensor] = message
        return complete + (self.flush() if live.keys() <= self.waiting.keys() else [])

    def flush(self) -> list[dict[str, Any]]:
        """What waits, as a measurement, in the sensors' order."""
        found = {name: self.waiting[name] for name in self._heard if name in self.waiting}
        self.waiting = {}
        self._last_stamp = max(map(stamp_of, found.values()), default=self._last_stamp)
        return [found] if found else []

    def restart(self) -> None:
        self.left_out += len(self.waiting)
        self._heard = dict.fromkeys(self._heard, Heard(self._count))
        self.waiting, self._last_stamp = {}, 0
