"""A thread behind a bounded mailbox."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from functools import partial

from trivoc_ros.messages.timing.intake import Job

THREAD_NAME = "trivoc_worker"
POLL = 0.002  # seconds between looks at a job that is not ready


class Worker:
    """Runs jobs in order, dropping the oldest when too many wait. Commands are never dropped.

    A job that is not ready waits for something other than this thread, and takes up no room.
    With `refuse`, jobs are requests: one that is ready may overtake, and each that is not run, for
    want of room or because it is cleared, is given to that with whether the mailbox was full.
    So many `lanes` run jobs at once. A command runs alone.
    """

    def __init__(
        self,
        handle: Callable[[Job], None],
        report: Callable[[Exception], None],
        capacity: int = 1,
        is_ready: Callable[[Job], bool] = lambda _: True,
        refuse: Callable[[Job, bool], None] | None = None,
        lanes: int = 1,
    ) -> None:
        self._handle, self._report = handle, report
        self._refuse = refuse
        self._capacity, self._is_ready = capacity, is_ready
        self._ready: deque[Job] = deque()  # were so when the last job came
        self._held: deque[Job] = deque()
        self._commands: dict[str, Callable[[], None]] = {}
        self._changed = threading.Condition()
        self._stopping = False
        self.dropped = 0
        self._busy, self._is_alone = 0, False
        self._threads = [
            threading.Thread(target=self._serve, name=THREAD_NAME, daemon=True)
            for _ in range(lanes)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def queued(self) -> int:
        return len(self._ready) + len(self._held)

    def submit(self, job: Job) -> None:
        with self._changed:
            if self._refuse is not None:
                is_full = self.queued >= self._capacity
                self._refuse(job, is_full) if is_full or self._stopping else self._held.append(job)
                self._changed.notify()
                return
            # Held jobs can become ready in a burst, so they count only from the next job on.
            while len(self._ready) >= self._capacity:
                self._ready.popleft()
                self.dropped += 1
            self._held.append(job)
            while self._held and self._is_ready(self._held[0]):
                self._ready.append(self._held.popleft())
            self._changed.notify()

    def command(self, name: str, action: Callable[[], None]) -> None:
        """Run `action` before the next job. It replaces a waiting command of the same name."""
        with self._changed:
            self._commands.pop(name, None)
            self._commands[name] = action
            self._changed.notify()

    def clear(self) -> None:
        with self._changed:
            if self._refuse is None:
                self.dropped += self.queued
            else:
                for job in self._held:
                    self._refuse(job, False)
            self._ready.clear()
            self._held.clear()

    def stop(self, timeout: float | None = None) -> bool:
        """Ask the threads to end. False if one is still busy after `timeout` seconds."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(timeout and timeout / len(self._threads))
        return not any(thread.is_alive() for thread in self._threads)

    def _serve(self) -> None:
        while True:
            try:
                with self._changed:
                    while not self._stopping and (action := self._next_action()) is None:
                        self._changed.wait(POLL if self._held else None)
                    if self._stopping or action is None:
                        return
                    self._busy += 1
                self._run(action)
            except Exception as error:
                self._report(error)

    def _run(self, action: Callable[[], None]) -> None:
        try:
            action()
        finally:
            with self._changed:
                self._busy, self._is_alone = self._busy - 1, False
                self._changed.notify_all()

    def _next_action(self) -> Callable[[], None] | None:
        if self._is_alone or (self._commands and self._busy):
            return None
        if self._commands:
            self._is_alone = True
            return self._commands.pop(next(iter(self._commands)))
        if self._ready or (self._held and self._is_ready(self._held[0])):
            return partial(self._handle, (self._ready or self._held).popleft())
        if self._refuse and (job := next(filter(self._is_ready, self._held), None)):
            self._held = deque(other for other in self._held if other is not job)
            return partial(self._handle, job)
        return None
