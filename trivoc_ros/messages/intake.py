"""Pairs messages by stamp, and notices when time jumps back."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from trivoc_ros.messages.decode import NANOSECONDS, stamp_of
from trivoc_ros.messages.timeline import Timeline

# Messages are reordered by less than this; a longer step back is a bag that looped or was sought.
TIME_JUMP = NANOSECONDS
# Messages that may wait for a partner on each topic: three seconds of a camera.
LEAST_WAITING = 100
IN_FLIGHT = 20  # messages that may still be on their way when the clock jumps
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
    def __init__(self, topics: Iterable[str], queue_size: int = 1) -> None:
        self._waiting: dict[str, deque[Any]] = {topic: deque() for topic in topics}
        self._capacity = max(queue_size, LEAST_WAITING)
        self._recent: dict[str, tuple[int, ...]] = {}  # each topic's last two stamps
        self.received = dict.fromkeys(self._waiting, 0)
        self.paired = self.unpaired = 0
        self.epoch = 0
        self._timeline = Timeline()
        self._wary = 0  # messages, in which any step back is a jump

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting.values()))

    def add(self, topic: str, message: Any, tolerance: float, clock: int = 0) -> Job | None:
        """The input that `message` completes, if any. `tolerance` is in seconds."""
        stamp = stamp_of(message)
        self.received[topic] += 1
        # Stamp 0 was never filled in, and one after the last but one shows that the last was wild.
        recent = self._recent.get(topic, ())
        least, self._wary = 0 if self._wary else TIME_JUMP, max(self._wary - 1, 0)
        if recent and 0 < stamp < recent[-1] - least and stamp <= recent[0]:
            self.restart()
        if stamp:
            self._recent[topic] = (*self._recent.get(topic, ())[-1:], stamp)

        partners = {}
        for other, queue in self._waiting.items():
            if other == topic:
                continue
            gaps = [abs(stamp_of(candidate) - stamp) for candidate in queue]
            if not gaps or min(gaps) > tolerance * NANOSECONDS:
                self._keep(topic, message)
                return None
            partners[other] = gaps.index(min(gaps))
        messages = {topic: message}
        for other, index in partners.items():
            messages[other] = self._waiting[other][index]
            del self._waiting[other][index]
        stamp = stamp_of(messages[next(iter(self._waiting))])
        self._expire(stamp - TIME_JUMP)
        return self.job(stamp, messages, clock)

    def job(self, stamp: int, messages: dict[str, Any], clock: int) -> Job:
        self.paired += 1
        return Job(stamp, messages, self.epoch, clock, self._timeline.leap(stamp, clock))

    def expect_jump(self) -> None:
        """The clock went back. The stamps say when that reaches the inputs, so it counts once."""
        self._wary = IN_FLIGHT

    def restart(self) -> None:
        """Forget everything from before a jump in time."""
        self.unpaired += self.waiting
        for queue in self._waiting.values():
            queue.clear()
        self._recent.clear()
        self._timeline, self._wary = Timeline(), 0
        self.epoch += 1

    def _keep(self, topic: str, message: Any) -> None:
        queue = self._waiting[topic]
        queue.append(message)
        while len(queue) > self._capacity or (
            len(queue) > 1 and sum(len(kept.data) for kept in queue) > MOST_WAITING_BYTES
        ):
            queue.popleft()
            self.unpaired += 1

    def _expire(self, oldest: int) -> None:
        for queue in self._waiting.values():
            while queue and stamp_of(queue[0]) < oldest:
                queue.popleft()
                self.unpaired += 1
