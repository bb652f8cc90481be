"""Gives a tracker its IMU's samples, and carries its last pose on by the newer ones."""

from __future__ import annotations

from dataclasses import replace

from trivoc_ros.geometry import Array, adjoint, invert
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.frames import FrameTree, MissingTransformError
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.imu_inbox import ImuInbox
from trivoc_ros.modes.reading import Reading
from trivoc_ros.tracking.front import Sensing, tracker_of
from trivoc_ros.tracking.imu.coasting import Coasting
from trivoc_ros.tracking.imu.part import GYRO_ASIDE

MOST_COASTING = 0.6  # seconds after a scan's stamp, for which the IMU alone gives poses


class ImuFeed:
    def __init__(self, inbox: ImuInbox) -> None:
        self.inbox = inbox
        self.fault = ""  # why the tracker got no samples for the last scan
        self._tracker: Sensing | None = None
        self._last: tuple[Outcome, Coasting, Array] | None = None  # and the sensor's mounting

    def restart(self) -> None:
        self.inbox.restart()
        self._last = None

    def feed(
        self,
        tracker: Sensing,
        reading: Reading,
        stamp: int,
        seconds: float,
        tree: FrameTree,
        timeout: float,
    ) -> None:
        """The samples for a scan, whose `stamp` is at `seconds` on the tracker's clock."""
        reach = float(reading.seconds().max(initial=0)) + tracker.imu_lag
        rows, self._tracker = self.inbox.take(stamp, reach, timeout), tracker
        frames = reading.sensor, self.inbox.frame or reading.sensor
        self.fault = GYRO_ASIDE.format("no sample has come; check its topic") * (
            not self.inbox.received
        )
        try:
            mounting = invert(reading.in_sensor) @ tree.lookup(*frames, stamp)
        except MissingTransformError:
            self.fault = GYRO_ASIDE.format(
                "TF has no {} -> {}; publish its mounting".format(*frames)
            )
            return
        for row in rows:
            tracker.add_imu(seconds + row[0], row[1:4], row[4:], mounting)

    def noted(self, outcome: Outcome, mounting: Array | None) -> Outcome:
        """A scan's outcome, with the IMU's state. Later poses are carried on from it."""
        last = None
        if outcome.registration is not None and self._tracker is not None:
            state = self.fault or self._tracker.imu_fault or "ok"
            outcome = replace(outcome, details={**outcome.details, "imu": state})
            if (coasting := tracker_of(self._tracker).coasting) and mounting is not None:
                last = outcome, coasting, mounting
        self._last = last
        return outcome

    def ahead(self) -> Outcome | None:
        """That outcome at the newest sample. Any thread may ask."""
        if (known := self._last) is None:
            return None
        last, coasting, mounting = known
        rows = self.inbox.since(last.stamp)
        if last.pose is None or len(rows) < 2 or not coasting.delay < rows[-1, 0] < MOST_COASTING:
            return None
        seconds, step, twist = coasting.after(rows)
        link = replace(
            last.pose, transform=last.pose.transform @ mounting @ step @ invert(mounting)
        )
        return replace(
            last,
            stamp=last.stamp + round(seconds * NANOSECONDS),
            pose=link,
            tf=last.tf and link,
            twist=last.twist and replace(last.twist, velocity=adjoint(mounting) @ twist),
        )
