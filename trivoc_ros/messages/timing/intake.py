"""Pairs messages by stamp, and starts anew when time jumps back."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from trivoc_ros.messages.decode import NANOSECONDS, stamp_of
from trivoc_ros.messages.timing.gathering import Gathering
from trivoc_ros.messages.timing.timeline import TIME_JUMP, Timeline

# Messages that may wait for a partner on each topic: three seconds of a camera.
LEAST_WAITING = 100
# A stream whose partner is silent must not fill the memory.
MOST_WAITING_BYTES = 500_000_000


@dataclass(frozen=True)
class Job:
    stamp: int
    messages: dict[str, Any]
    epoch: int = 0  # counts the jumps in time before it
    clock: int = 0  # the node's time, or the bag's, when it came
    leap: int = 0  # nanoseconds by which its stamp, unlike the last, is in the future
    arrival: float = field(default_factory=time.monotonic)


class Intake:
    """One that `gathers` takes its topics for sensors of one body, none of which is needed."""

    def __init__(self, topics: Iterable[str], queue_size: int = 1, gathers: bool = False) -> None:
        self._waiting: dict[str, deque[Any]] = {topic: deque() for topic in topics}
        self._capacity = max(queue_size, LEAST_WAITING)
        self.received = dict.fromkeys(self._waiting, 0)
        self._gathering, self._gathers = Gathering(self._waiting), gathers
        self.paired = self._unpaired = 0
        self.epoch = 0
        self._timeline = Timeline()

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting.values())) + len(self._gathering.waiting)

    @property
    def unpaired(self) -> int:
        return self._unpaired + self._gathering.left_out

    def add(self, topic: str, message: Any, tolerance: float, clock: int = 0) -> list[Job]:
        """The inputs that `message` completes. `tolerance` is in seconds."""
        stamp = stamp_of(message)
        self.received[topic] += 1
        if self._timeline.jumps_back(topic, stamp):
            self.restart()
        self._timeline.add(topic, stamp)
        if self._gathers:
            complete = self._gathering.add(topic, message, round(tolerance * NANOSECONDS))
            return self._jobs(complete, clock)
        partners = {}
        for other, queue in self._waiting.items():
            if other == topic:
                continue
            gaps = [abs(stamp_of(candidate) - stamp) for candidate in queue]
            if not gaps or min(gaps) > tolerance * NANOSECONDS:
                self._keep(topic, message)
                return []
            partners[other] = gaps.index(min(gaps))
        messages = {topic: message}
        for other, index in partners.items():
            messages[other] = self._waiting[other][index]
            del self._waiting[other][index]
        stamp = stamp_of(messages[next(iter(self._waiting))])
        self._expire(stamp - TIME_JUMP)
        return [self.job(stamp, messages, clock)]

    def request(self, topic: str, message: Any) -> list[Job]:
        """As `add`, for an input that stands alone and whose stamp is only a label."""
        self.received[topic] += 1
        self.paired += 1
        return [Job(stamp_of(message), {topic: message}, self.epoch)]

    def flush(self, clock: int) -> list[Job]:
        """No more will come, so scans wait no longer for those of other sensors."""
        return self._jobs(self._gathering.flush(), clock)

    def job(self, stamp: int, messages: dict[str, Any], clock: int) -> Job:
        self.paired += 1
        return Job(stamp, messages, self.epoch, clock, self._timeline.leap(stamp, clock))

    def expect_jump(self) -> None:
        """The clock went back. The stamps say when that reaches the inputs, so it counts once."""
        self._timeline.expect_jump()

    def restart(self) -> None:
        """Forget everything from before a jump in time."""
        self._gathering.restart()
        self._unpaired += self.waiting
        for queue in self._waiting.values():
            queue.clear()
        self._timeline = Timeline()
        self.epoch += 1

    def _jobs(self, gathered: list[dict[str, Any]], clock: int) -> list[Job]:
        return [self.job(max(map(stamp_of, scans.values())), scans, clock) for scans in gathered]

    def _keep(self, topic: str, message: Any) -> None:
        queue = self._waiting[topic]
        queue.append(message)
        while len(queue) > self._capacity or (
            len(queue) > 1 and sum(len(kept.data) for kept in queue) > MOST_WAITING_BYTES
        ):
            queue.popleft()
            self._unpaired += 1

    def _expire(self, oldest: int) -> None:
        for queue in self._waiting.values():
            while queue and stamp_of(queue[0]) < oldest:
                queue.popleft()
                self._unpaired += 1
