"""The tracker's IMU: gives the readings that may be used, and says why others may not."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.geometry import Array, as_transform, invert
from trivoc_ros.tracking.imu.audit import TELLING, Standing, TurnPairs, Yardstick, measured_step
from trivoc_ros.tracking.imu.coasting import Coasting
from trivoc_ros.tracking.imu.model import ASKEW, LAG
from trivoc_ros.tracking.imu.readings import Calibration, Readings
from trivoc_ros.tracking.imu.samples import Samples, saturation
from trivoc_ros.tracking.judge import Verdict
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.prediction import sizes_of
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.scan import Scan

G = 9.80665
LEAST_RANGES = 0.5, 1.5 * G  # no gyro, and no accelerometer, saturates at less
AGREEMENT, PROOF = 3, 10  # steps in a row that bear it out, and turning ones that prove it
KEPT = 0.5  # seconds of samples before a scan
NOTABLE_LAG, NOTABLE_TURN, SIGNIFICANT = 0.005, math.radians(2), 10.0

IN_G = "The IMU gives its acceleration in g; that is allowed for."
LAGS = "The IMU's stamps are about {:.0f} ms {} than the scans'; that is allowed for."
IS_ASKEW = "The IMU's mounting is about {:.0f} degrees off; that is allowed for."
GYRO_ASIDE = "The IMU is set aside: {}."
FORCES_ASIDE = "The IMU's accelerometer is set aside: {}."
GYRO_DISAGREES = "its turns disagree with the scans'; check its mounting, units and time source"
FORCES_DISAGREE = (
    "it disagrees with the scans; check its mounting, signs, and that scans are in metres"
)
NO_GRAVITY = "it reads neither 9.8 nor 1; publish the raw acceleration, with gravity"
SILENT = (
    "it is silent during a scan. Its samples must reach the end of each sweep, on the scans' clock"
    " and at 20 Hz or more"
)


class Imu:
    """It outlives a track, since the sensor is the same."""

    def __init__(self) -> None:
        self.samples, self.mounting = Samples(), np.eye(4)
        self.findings: dict[str, str] = {}  # what a user should know
        self.fault = ""  # why the last scan did without some or all of it
        self.unit: float | None = None  # of the accelerations
        self.lag = 0.0
        self._agreeing = self._proof = 0  # scans in a row, and those of them that turned
        self._excess = np.zeros(2)
        self._agrees: tuple[bool, bool] | None = None  # the last scan's shift, and its turn
        self._given: object = None
        self._gyro, self._forces, self._pairs = Standing(), Standing(), TurnPairs()
        self._diagnosis, self._yardstick = "", Yardstick()
        self._rows: Array | None = None  # of the last scan, whether or not they were used

    def add(
        self, stamp: float, rate: ArrayLike, force: ArrayLike, mounting: ArrayLike | None
    ) -> None:
        if mounting is not None and (given := _fingerprint(mounting)) != self._given:
            mounting, self._given = as_transform(mounting, "mounting"), given
            if self._diagnosis and np.abs(mounting - self.mounting)[:3, :3].max() > 0.05:
                self._gyro, self._pairs, self._diagnosis = Standing(), TurnPairs(), ""
            self.mounting = mounting
        self.samples.add(stamp, rate, force)

    def change_sensor(self, mounting: Array) -> None:
        self.mounting, self._given = invert(mounting) @ self.mounting, None

    @property
    def has_agreed(self) -> bool:
        return self._agreeing >= AGREEMENT

    @property
    def is_borne_out(self) -> bool:
        """Its accelerometer too."""
        return self.has_agreed and self._forces.strikes < 0.5

    def readings(
        self, scan: Scan, time: float, delay: float, motion: Motion | None
    ) -> Readings | None:
        """From the filter's pose to the end of a sweep whose middle is `delay` after `time`."""
        if self.samples.newest is None:
            return None
        middle, half = time + delay, scan.sweep.span / 2 if scan.sweep else 0.0
        start = min(time, middle - half, motion.moment if motion else time)
        self._rows = rows = self.samples.between(
            start + self.lag, max(time, middle + half) + self.lag
        )
        self.samples.forget_before(start - KEPT)
        self.fault = ""
        self._excess = motion.inertial.excess if motion and motion.inertial else np.zeros(2)
        if rows is None:
            self._note("silence", GYRO_ASIDE, SILENT)
        if rows is None or not self._may_use_gyro(rows[:, 1:4]):
            return None
        in_plane = scan.sensor.in_plane
        unit = None if in_plane or not self._may_use_forces(rows[:, 4:]) else self.unit
        return Readings.of(rows, self.mounting, unit, in_plane)

    def is_doubted(self, query: Query, verdict: Verdict) -> bool:
        """Whether a fault of it may be why a scan got this verdict."""
        self._agrees = None
        if query.readings is None or verdict.result.bridged:
            return False
        if verdict.placed is None:
            return not verdict.result.ok and self._proof < PROOF
        self._agrees = self._yardstick.agreement(query, verdict, self._excess)
        return self._agrees is not None and not self._agrees[1]

    def learn(self, query: Query, verdict: Verdict, motion: Motion) -> None:
        """Take the last verdict on a scan, and the first query for it."""
        if self.samples.newest is None or (step := measured_step(query, verdict)) is None:
            return
        if query.readings is not None:
            stood = motion.readings is not None
            self._gyro.note(stood)
            self._agreeing = (self._agreeing + 1) * stood
            self._proof = (self._proof + bool(sizes_of(step)[1] > TELLING)) * stood
            if self._agrees and stood and query.readings.has_forces:
                self._forces.note(self._agrees[0])
            if self._gyro.is_aside or (query.readings.has_forces and self._forces.is_aside):
                motion.forget_imu()
            self._note_calibration(motion)
        self._yardstick.note(query.time, step)
        if self._rows is not None and not (self._agreeing or self._diagnosis):
            self._diagnose(step[3:], self._rows, motion)

    def coasting(self, motion: Motion, time: float, at_stamp: Array) -> Coasting | None:
        inertial, used, twist = motion.inertial, motion.readings, motion.twist
        if inertial is None or used is None or twist is None:
            return None
        state = inertial.copy(), motion.pose, twist, motion.moment - time, invert(at_stamp)
        return Coasting(
            *state, self.mounting, self.unit if used.has_forces else None, used.in_plane
        )

    def _may_use_gyro(self, rates: Array) -> bool:
        if self._gyro.is_aside:
            self._gyro.sit_out()
            self._note("gyro" + self._diagnosis, GYRO_ASIDE, self._diagnosis or GYRO_DISAGREES)
        elif level := saturation(rates, LEAST_RANGES[0]):
            cause = f"its gyro saturates at {level:.2g} rad/s; choose a wider range"
            self._note("gyro range", GYRO_ASIDE, cause)
        return not self.fault

    def _may_use_forces(self, forces: Array) -> bool:
        if self.unit is None:
            size = math.hypot(*forces.mean(axis=0).tolist())
            self.unit = next((unit for unit in (1.0, G) if 0.5 < size * unit / G < 2), None)
            if self.unit == G:
                self.findings["unit"] = IN_G
        if self.unit is None:
            self._note("gravity", FORCES_ASIDE, NO_GRAVITY)
        elif self._forces.is_aside:
            self._forces.sit_out()
            self._note("forces", FORCES_ASIDE, FORCES_DISAGREE)
        elif level := saturation(forces, LEAST_RANGES[1] / self.unit):
            cause = f"it saturates at {level * self.unit / G:.2g} g; choose a wider range"
            self._note("force range", FORCES_ASIDE, cause)
        return not self.fault

    def _diagnose(self, turn: Array, rows: Array, motion: Motion) -> None:
        """Plain sums of the rates, since those in degrees would wind round many times."""
        times = motion.moment - np.linspace(0, motion.interval, 21)
        rates = Readings.of(rows, self.mounting, None, False).at(times, Calibration())[:, :3]
        self._pairs.add(turn, rates.mean(axis=0) * motion.interval)
        if self._gyro.is_aside and (fault := self._pairs.fault()):
            self._diagnosis = fault
            self._gyro.dismiss()

    def _note_calibration(self, motion: Motion) -> None:
        self.lag = 0.0 if motion.inertial is None else motion.inertial.lag
        if motion.inertial is None or self._proof < PROOF:
            return
        if abs(self.lag) > max(NOTABLE_LAG, SIGNIFICANT * motion.deviation(LAG)):
            way = "later" if self.lag > 0 else "earlier"
            self.findings.setdefault("lag", LAGS.format(1000 * abs(self.lag), way))
        askew = math.hypot(*motion.inertial.askew.tolist())
        if askew > max(NOTABLE_TURN, SIGNIFICANT * motion.deviation(ASKEW)):
            self.findings.setdefault("askew", IS_ASKEW.format(math.degrees(askew)))

    def _note(self, kind: str, form: str, cause: str) -> None:
        self.fault = form.format(cause)
        self.findings.setdefault(kind, self.fault)


def _fingerprint(mounting: ArrayLike) -> object:
    """Checking a mounting costs ten times as much as the rest of a sample."""
    return mounting.tobytes() if isinstance(mounting, np.ndarray) else repr(mounting)
