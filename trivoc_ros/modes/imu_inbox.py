"""An IMU's messages on their way to a tracker. Unlike scans, none may be dropped."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import NANOSECONDS, frame_name, stamp_of
from trivoc_ros.tracking.imu.samples import Samples

# Seconds. Samples further behind a scan than the last of these are not worth waiting for.
BEFORE, BEYOND, KEPT = 0.15, 0.01, 1.0


class ImuInbox:
    """One thread adds, and the worker takes. Stamps are nanoseconds, and other times seconds."""

    def __init__(self) -> None:
        self.frame = ""
        self.received = self.invalid = 0
        self.is_live = False  # so that it is worth waiting for
        self._samples, self._changed = Samples(), threading.Condition()
        self._epoch: int | None = None  # from which times count, so that floats keep their digits
        self._arrival: float | None = None
        self._taken = -math.inf

    def add(self, message: Any) -> None:
        stamp, rate, force = (
            stamp_of(message),
            message.angular_velocity,
            message.linear_acceleration,
        )
        with self._changed:
            self._epoch = stamp if self._epoch is None else self._epoch
            self.frame, self._arrival = frame_name(message.header.frame_id), time.monotonic()
            self.received += 1
            try:
                self._samples.add(
                    self._seconds(stamp), (rate.x, rate.y, rate.z), (force.x, force.y, force.z)
                )
            except InputError:
                self.invalid += 1
            self._changed.notify()

    def restart(self) -> None:
        self._taken = -math.inf

    def take(self, stamp: int, reach: float, timeout: float) -> list[tuple[float, ...]]:
        """The new samples up to `reach` after a scan's stamp, with their times from that stamp.

        It waits for them while the last has come within `timeout`.
        """
        with self._changed:
            self._arrival = self._arrival or time.monotonic()
            while self.is_live and self._is_on_its_way(stamp, reach + BEYOND):
                if not self._changed.wait(self._arrival + timeout - time.monotonic()):
                    break
            now = self._seconds(stamp)
            if not now - KEPT * 10 < self._taken < now + reach + KEPT:
                self._taken = now - BEFORE
            rows = self._samples.after(self._taken, now + reach + BEYOND)
            self._samples.forget_before(now - KEPT)
        # The last may be stamped wildly, and must not hide those that will replace it.
        self._taken = min(rows[-1][0], now + reach + BEYOND) if rows else self._taken
        return [(row[0] - now, *row[1:]) for row in rows]

    def since(self, stamp: int) -> Array:
        """(N, 7): all from a little before a scan's stamp, with their times from that."""
        with self._changed:
            now = self._seconds(stamp)
            rows = np.array(self._samples.after(now - BEFORE, math.inf)).reshape(-1, 7)
        rows[:, 0] -= now
        return rows

    def _is_on_its_way(self, stamp: int, reach: float) -> bool:
        newest = self._samples.newest
        return newest is None or -KEPT < newest - self._seconds(stamp) < reach

    def _seconds(self, stamp: int) -> float:
        return (stamp - (self._epoch or 0)) / NANOSECONDS
