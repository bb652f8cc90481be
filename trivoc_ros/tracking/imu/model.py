"""The filter's process model for an IMU, in metres and seconds.

Gravity is a free vector in the map. The model is linear in it, so a start needs no rest.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from trivoc_ros.clouds.sweep import Path
from trivoc_ros.geometry import Array, rotation_by, skew
from trivoc_ros.tracking.imu.readings import SMOOTHING, Calibration, Integral, Readings

# The filter's error state. The IMU's part of it begins at `OWN`.
PLACE, TURN, VELOCITY, RATE, GYRO_BIAS, FORCE_BIAS, ASKEW, GRAVITY = (
    slice(first, first + 3) for first in range(0, 24, 3)
)
LAG, WHEEL_SCALE, SIZE, OWN = 24, 25, 26, 12
# The deviations of that part at first, and what a second adds to them.
_COUNTS = [3, 3, 3, 3, 1, 1]
FIRST_VARIANCES = np.repeat([0.05, 0.15, 0.02, 3.0, 0.03, 0.03], _COUNTS) ** 2
WALKS = np.repeat([1e-4, 1e-3, 0, 1e-3, 1e-4, 2e-3], _COUNTS) ** 2
LEAST_NOISE = np.array([3e-4, 3e-3]) ** 2  # as `Readings.noise`, for a driver that smooths
SCALE_ERROR = 0.003  # of a turn, and of a change of velocity
ADAPTING = 0.2  # the weight of a scan in the excess
# Of the wheels' step, beside their error of scale; and the deviations past which they spin.
WHEEL_NOISE, SPINNING = 0.005, 3.0
_EYE, _IDENTITY = np.eye(3), np.eye(SIZE)


class Advance(NamedTuple):
    step: Array  # the new pose in the old
    twist: Array
    change: Array  # takes the old error to the new
    noise: Array  # and this covariance is added
    shift_change: Array  # takes the old error to that of the step's shift


@dataclass(eq=False)
class Inertial:
    """What the filter has learnt beside the motion."""

    values: Array = field(default_factory=lambda: np.zeros(SIZE - OWN))
    # The variances of shift and turn by which scans have lately been further off than expected.
    excess: Array = field(default_factory=lambda: np.zeros(2))
    last_missed: Array = field(default_factory=lambda: np.zeros(6))
    last_shift: Array = field(default_factory=lambda: np.zeros(3))  # of the wheels

    def copy(self) -> Inertial:
        return replace(self, values=self.values.copy())

    def note_misfit(self, innovation: Array, variances: Array) -> None:
        """Trust the IMU only as far as the scans bear it out. Unlike theirs, its errors persist."""
        missed = np.clip(innovation, -3 * np.sqrt(variances), 3 * np.sqrt(variances))
        excess = (missed * self.last_missed - variances / 2).reshape(2, 3).sum(axis=1) / 3
        self.excess, self.last_missed = np.maximum(self.excess + ADAPTING * excess, 0), missed

    @property
    def calibration(self) -> Calibration:
        return Calibration(self.values[:6], rotation_by(self.askew))

    @property
    def askew(self) -> Array:
        """The turn that the mounting lacks."""
        return self.values[6:9]

    @property
    def gravity(self) -> Array:
        return self.values[9:12]

    @property
    def lag(self) -> float:
        """The seconds by which the IMU's stamps are later than the scans'."""
        return float(self.values[LAG - OWN])

    @property
    def wheel_scale(self) -> float:
        return 1 + float(self.values[WHEEL_SCALE - OWN])

    def rate_at(self, readings: Readings, moment: float) -> Array:
        rate: Array = readings.at(np.array([moment + self.lag]), self.calibration)[0, :3]
        return rate

    def mean_force(self, readings: Readings, moment: float) -> Array:
        """On the axes of that moment. It points up, unless the body's velocity changed."""
        times = np.array([moment + self.lag, readings.times[0], readings.times[-1]])
        velocities = readings.integral(times, self.calibration).velocities
        force: Array = (velocities[2] - velocities[1]) / (times[2] - times[1])
        return force

    def path(
        self, readings: Readings, pose: Array, twist: Array, moment: float, offsets: Array
    ) -> Path:
        """Around a `moment` with this pose and twist. The last of the `offsets` is the stamp's."""
        offsets = np.append(0.0, offsets)
        poses = self._follow(readings, pose, twist, moment, offsets)[0]
        return Path(poses[1:-1], poses[-1], twist)

    def coast(
        self, readings: Readings, pose: Array, twist: Array, start: float, end: float
    ) -> tuple[Array, Array, Integral]:
        """The step from `start` to `end`, and the twist then."""
        seconds = end - start
        poses, integral = self._follow(readings, pose, twist, start, np.array([0.0, seconds]))
        velocity, rate, lever = twist[:3], integral.rates[1], skew(readings.lever)
        if readings.has_forces:
            gained = self.gravity @ pose[:3, :3] * seconds + integral.velocities[1]
            velocity = (velocity - lever @ twist[3:] + gained) @ integral.rotations[1]
            velocity += lever @ rate
        return poses[1], np.concatenate([velocity, rate]), integral

    def advance(
        self, readings: Readings, pose: Array, twist: Array, start: float, end: float
    ) -> Advance:
        step, new_twist, integral = self.coast(readings, pose, twist, start, end)
        seconds, axes, turned, swept = end - start, pose[:3, :3], step[:3, :3], integral.swept[1]
        near = readings.at(
            np.concatenate([start + SMOOTHING, end + SMOOTHING]) + self.lag, self.calibration
        )
        first, last = near.reshape(2, 3, 6).sum(axis=1) / 3
        # Each of these takes the old error to that of one part of the step, on the old axes.
        turn, shift, change = np.zeros((3, SIZE)), np.zeros((3, SIZE)), _IDENTITY.copy()
        turn[:, GYRO_BIAS], turn[:, LAG] = -swept, turned @ last[:3] - first[:3]
        turn[:, ASKEW], change[RATE] = _EYE - turned, 0
        change[RATE, GYRO_BIAS], change[RATE, ASKEW] = -_EYE, -skew(last[:3])
        change[RATE, LAG] = (near[5, :3] - near[3, :3]) / (SMOOTHING[2] - SMOOTHING[0])
        if readings.in_plane:
            turn[:2] = change[RATE][:2] = 0
        noise = np.zeros((SIZE, SIZE))
        noise[OWN:, OWN:] = np.diag(WALKS * seconds)
        turning, pushing = (readings.noise + LEAST_NOISE) * seconds
        turning, pushing = turning + self.excess[1], pushing + self.excess[0] / seconds**2
        noise[TURN, TURN] = _EYE * (turning + (SCALE_ERROR * seconds) ** 2 * last[:3] @ last[:3])
        if readings.has_forces:
            gained, moved, lever = integral.velocities[1], integral.shifts[1], skew(readings.lever)
            own, pull, speed = np.zeros((3, 3, SIZE))  # the IMU's velocity, gravity, and the gain
            own[:, VELOCITY], own[:, RATE] = _EYE, -lever
            pull[:, GRAVITY], pull[:, TURN] = axes.T, axes.T @ skew(self.gravity)
            spin = skew(first[:3])
            speed[:, FORCE_BIAS], speed[:, GYRO_BIAS] = -swept, skew(gained) * seconds / 2
            speed[:, LAG] = turned @ last[3:] - first[3:] - spin @ gained
            shift[:, FORCE_BIAS] = -(2 * swept + _EYE * seconds) * seconds / 6
            shift[:, GYRO_BIAS] = skew(moved) * seconds / 3
            speed[:, ASKEW], shift[:, ASKEW] = -skew(gained), -skew(moved)
            shift[:, LAG] = gained - first[3:] * seconds - spin @ moved
            shift += own * seconds + pull * seconds**2 / 2 + skew(turned @ readings.lever) @ turn
            at_imu = turned @ (new_twist[:3] - lever @ new_twist[3:])
            change[VELOCITY] = turned.T @ (own + pull * seconds + speed + skew(at_imu) @ turn)
            change[VELOCITY] += lever @ change[RATE]
            felt = gained + self.gravity @ axes * seconds
            pushing += SCALE_ERROR**2 * felt @ felt
            noise[VELOCITY, VELOCITY], noise[PLACE, PLACE] = (
                _EYE * pushing,
                _EYE * pushing * seconds**2 / 3,
            )
        else:
            shift[:, VELOCITY] = swept
            shift -= skew(step[:3, 3]) @ turn / 2
        change[PLACE] += axes @ shift
        change[PLACE, TURN] -= skew(axes @ step[:3, 3])
        change[TURN] += axes @ turn
        return Advance(step, new_twist, change, noise, shift)

    def measured(
        self, advance: Advance, shift: Array, covariance: Array, least_noise: float
    ) -> tuple[Advance, Array]:
        """Take the wheels' `shift` over that step. Also returns the correction to its new state."""
        missed, seen = self.wheel_scale * shift - advance.step[:3, 3], advance.shift_change.copy()
        seen[:, WHEEL_SCALE] = -shift
        # They are read at the stamps, and the poses are those of other moments.
        slack = WHEEL_NOISE * np.linalg.norm(shift) + np.linalg.norm(shift - self.last_shift) / 2
        spread, variance = seen @ covariance @ seen.T, (slack + least_noise) ** 2
        if missed @ missed > SPINNING**2 * (spread.trace() + variance):
            variance = missed @ missed
        gain = advance.change @ covariance @ seen.T @ np.linalg.inv(spread + _EYE * variance)
        learnt, self.last_shift = gain @ missed, shift
        self.values += learnt[OWN:]
        change, noise = advance.change - gain @ seen, advance.noise + variance * gain @ gain.T
        return advance._replace(change=change, noise=noise), learnt

    def _follow(
        self, readings: Readings, pose: Array, twist: Array, moment: float, offsets: Array
    ) -> tuple[Array, Integral]:
        """The poses at these seconds after `moment`, in its own. The first must be 0."""
        integral = readings.integral(moment + self.lag + offsets, self.calibration)
        poses, lever = np.zeros((len(offsets), 4, 4)), readings.lever
        poses[:, :3, :3], poses[:, 3, 3] = integral.rotations, 1
        if readings.has_forces:
            velocity, seconds = twist[:3] + skew(twist[3:]) @ lever, offsets[:, None]
            flown = (velocity + self.gravity @ pose[:3, :3] * seconds / 2) * seconds
            poses[:, :3, 3] = lever + flown + integral.shifts - integral.rotations @ lever
        else:
            poses[:, :3, 3] = integral.swept @ twist[:3]
        return poses, integral
