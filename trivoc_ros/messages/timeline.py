"""Finds a lone stamp from the future, after which tf2 would drop all else as old data."""

from __future__ import annotations

from collections import deque
from statistics import median

from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.frames import HISTORY

PERIODS = 3  # of the inputs, by which stamps may outrun a clock that they do not follow


class Timeline:
    """Compares stamps with a clock: the node's, or a bag's times of recording.

    The two may be far apart, so it is a change in that lead which counts. The next input confirms
    a true change.
    """

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None  # stamp and clock
        self._suspect: int | None = None
        self._gaps: deque[int] = deque(maxlen=5)

    def leap(self, stamp: int, clock: int) -> int:
        """The nanoseconds by which this stamp is ahead of where it should be, or 0."""
        if not stamp:
            return 0
        confirms = self._suspect is not None and stamp > self._suspect
        leap = 0 if confirms else self._excess(stamp, clock)
        if not leap:
            before = self._suspect if confirms else self._last and self._last[0]
            if before and stamp > before:
                self._gaps.append(stamp - before)
            self._last = stamp, clock
        self._suspect = stamp if leap else None
        return leap

    def _excess(self, stamp: int, clock: int) -> int:
        lead = stamp - clock
        if self._last is None:
            return lead if clock and lead > HISTORY else 0
        if clock < self._last[1] and lead < NANOSECONDS:  # the clock followed the stamps back
            return 0
        if abs(lead) < NANOSECONDS:  # it is on time, and the last was held up on its way
            return 0
        usual = self._last[0] - self._last[1]
        slack = PERIODS * median(self._gaps) if self._gaps else HISTORY
        slack = NANOSECONDS if abs(usual) < NANOSECONDS and not self._gaps else slack
        return lead - usual if lead - usual > max(slack, NANOSECONDS) else 0
