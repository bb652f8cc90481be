"""Sees that each request gets exactly one status, whoever comes to give it first."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from trivoc_ros.messages.outcome import OVERLOADED, STOPPED, Outcome
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.mode import Mode

USUAL_CAPACITY = 1_000
REASONS = {
    OVERLOADED: "Too many requests are waiting; ask again later, or raise queue_size.",
    STOPPED: "The node was stopped or reset before it could answer; ask again.",
}


class Requests:
    def __init__(self, mode: Mode, publish: Callable[[Outcome, float], None]) -> None:
        self._mode, self._publish = mode, publish
        self._open: dict[int, Job] = {}
        self._lock = threading.Lock()
        size = mode.settings.queue_size
        self.capacity = size if size > 1 else USUAL_CAPACITY

    def open(self, job: Job) -> None:
        self._open[id(job)] = job

    def answer(self, job: Job, outcome: Outcome) -> None:
        with self._lock:
            if self._open.pop(id(job), None) is not None:
                self._publish(outcome, time.monotonic() - job.arrival)

    def refuse(self, job: Job, is_full: bool) -> None:
        status = OVERLOADED if is_full else STOPPED
        self.answer(job, Outcome(job.stamp, status, REASONS[status], labels=self._mode.labels(job)))

    def refuse_all(self) -> None:
        for job in list(self._open.values()):
            self.refuse(job, False)
