"""The thread that solves, behind a bounded mailbox."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable

from trivoc_ros.messages.intake import Job

THREAD_NAME = "trivoc_worker"


class Worker:
    """Runs jobs in order, dropping the oldest when too many wait. Commands are never dropped."""

    def __init__(
        self, handle: Callable[[Job], None], report: Callable[[Exception], None], capacity: int
    ) -> None:
        self._handle, self._report, self._capacity = handle, report, capacity
        self._jobs: deque[Job] = deque()
        self._commands: dict[str, Callable[[], None]] = {}
        self._changed = threading.Condition()
        self._stopping = False
        self.dropped = 0
        self._thread = threading.Thread(target=self._serve, name=THREAD_NAME, daemon=True)
        self._thread.start()

    @property
    def queued(self) -> int:
        return len(self._jobs)

    def submit(self, job: Job) -> None:
        with self._changed:
            if len(self._jobs) == self._capacity:
                self._jobs.popleft()
                self.dropped += 1
            self._jobs.append(job)
            self._changed.notify()

    def command(self, name: str, action: Callable[[], None]) -> None:
        """Run `action` before the next job. It replaces a waiting command of the same name."""
        with self._changed:
            self._commands.pop(name, None)
            self._commands[name] = action
            self._changed.notify()

    def clear(self) -> None:
        with self._changed:
            self.dropped += len(self._jobs)
            self._jobs.clear()

    def stop(self, timeout: float) -> bool:
        """Ask the thread to end. False if it is still busy after `timeout` seconds."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._stopping or self._commands or self._jobs)
                if self._stopping:
                    return
                action = self._commands.pop(next(iter(self._commands))) if self._commands else None
                job = None if action else self._jobs.popleft()
            try:
                if action:
                    action()
                elif job:
                    self._handle(job)
            except Exception as error:
                self._report(error)
