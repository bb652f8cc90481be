"""Every judgement of a stamp.

`Timeline` sees each message as it arrives. `TrackTime` sees only the inputs that reach a tracker,
later and in the worker's thread, so the two share their rules but not their state.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

from trivoc_ros.errors import InputError
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.frames import HISTORY

# Messages are reordered by less than this; a longer step back is a bag that looped or was sought.
TIME_JUMP = NANOSECONDS
# This many old stamps in a row, each after the other, are a short bag that looped.
LOOP_EVIDENCE = 3
IN_FLIGHT = 20  # messages that may still be on their way when the clock jumps
PERIODS = 3  # of the inputs, by which stamps may outrun a clock that they do not follow


class LastTwo(NamedTuple):
    """A stream's last stamps, which tell what a long step back means."""

    before: int
    last: int

    def was_wild(self, stamp: int) -> bool:
        """Whether `stamp` goes on from the last but one, so that the last was the error."""
        return self.before < stamp < self.last - TIME_JUMP

    def jumps_back(self, stamp: int, least: int) -> bool:
        return stamp <= self.before and stamp < self.last - least


class Timeline:
    """Finds jumps back in time, and lone stamps from the future. Stamp 0 was never filled in.

    After a stamp from the future tf2 would drop all else as old data. It is found against a clock:
    the node's, or a bag's times of recording. The two may be far apart, so it is a change in that
    lead which counts. The next input confirms a true change.
    """

    def __init__(self) -> None:
        self._recent: dict[str, LastTwo] = {}
        self._wary = 0  # messages, in which any step back is a jump
        self._last: tuple[int, int] | None = None  # stamp and clock
        self._suspect: int | None = None
        self._gaps: deque[int] = deque(maxlen=5)

    def expect_jump(self) -> None:
        self._wary = IN_FLIGHT

    def jumps_back(self, topic: str, stamp: int) -> bool:
        least = 0 if self._wary else TIME_JUMP
        return stamp > 0 and topic in self._recent and self._recent[topic].jumps_back(stamp, least)

    def add(self, topic: str, stamp: int) -> None:
        self._wary = max(self._wary - 1, 0)
        if stamp:
            recent = self._recent.get(topic)
            self._recent[topic] = LastTwo(recent.last if recent else stamp, stamp)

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


class TrackTime:
    """The seconds since a track's first input, which never go back."""

    def __init__(self) -> None:
        self._first: int | None = None
        self._recent = LastTwo(0, 0)
        self._late: list[int] = []

    def restart(self) -> None:
        self._first = None

    def check_leap(self, leap: int) -> None:
        """Refuses an input that `Timeline.leap` found ahead, unless it is the track's first."""
        if leap and self._first is not None:
            raise InputError(
                f"The input's stamp is {leap / NANOSECONDS:.3g} s further ahead of the clock"
                " than the last one's, so it was skipped; check the sensor's time source."
            )

    def seconds(self, stamp: int, on_loop: Callable[[], None]) -> float:
        """Refuses a stamp that is out of order, until those add up to a bag that looped."""
        before, last = self._recent
        if self._first is not None and self._recent.was_wild(stamp):
            self._first -= last - before  # time goes on from the wild one, so that the pose does
            last = before
        if self._first is not None and stamp <= last:
            self._late = [*self._late, stamp] if self._late and stamp > self._late[-1] else [stamp]
            if len(self._late) < LOOP_EVIDENCE:
                raise InputError(
                    f"The input is out of order, {(last - stamp) / NANOSECONDS:.3f} s"
                    " before the last one, and was skipped; stamps must increase."
                )
            on_loop()
        if self._first is None:
            self._first = last = stamp
        self._recent, self._late = LastTwo(last, stamp), []
        return (stamp - self._first) / NANOSECONDS
