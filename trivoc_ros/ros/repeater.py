"""Repeats a transform that stays true between inputs, so that lookups at the present succeed."""

from __future__ import annotations

from collections import deque
from statistics import median_low

from rclpy.clock import Clock

from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.mode import Mode
from trivoc_ros.ros.outputs import Outputs

# A dead sensor must not look alive: repeats end after this many periods of it, or this long.
MISSED_INPUTS, LEAST_SILENCE = 4, NANOSECONDS


class Repeater:
    def __init__(self, clock: Clock, outputs: Outputs, mode: Mode) -> None:
        self._clock, self._outputs, self._mode = clock, outputs, mode
        self._lag = self._last_stamp = self._last_input = self._last_result = 0
        self._periods: deque[int] = deque(maxlen=5)
        self._running = False

    def note_input(self, job: Job) -> None:
        """Repeats follow the inputs' time, which is not the node's in a bag without sim time."""
        if job.leap or not job.stamp:
            return
        if 0 < self._last_input < job.clock:
            self._periods.append(job.clock - self._last_input)
        self._lag, self._last_input = job.clock - job.stamp, job.clock
        self._last_stamp = max(self._last_stamp, job.stamp)

    def stop(self) -> None:
        """Be silent until there is a fresh input and a fresh result."""
        self._running, self._last_stamp, self._last_input = False, 0, 0

    def note_result(self) -> None:
        self._running, self._last_result = True, self._clock.now().nanoseconds

    def repeat(self) -> None:
        now = self._clock.now().nanoseconds
        silence = max(MISSED_INPUTS * median_low(self._periods or [0]), LEAST_SILENCE)
        if not self._running or now - self._last_input > silence:
            return
        if now - self._last_result > max(silence, (self._mode.hold_limit or 0) * NANOSECONDS):
            return  # scans come, but none is checked against the transform
        stamp = now if abs(self._lag) < NANOSECONDS else now - self._lag
        links = [link for each in self._mode.corrections if (link := each.at(stamp))]
        if links and stamp > self._last_stamp:
            self._last_stamp = stamp
            ahead = round(self._mode.settings.transform_tolerance * NANOSECONDS)
            for link in links:
                self._outputs.broadcast(stamp + ahead, link)
