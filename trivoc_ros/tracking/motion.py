"""One error-state Kalman filter: where the sensor is, how it moves, and how sure that is.

The error is a shift and a turn on the map's axes, then a twist in the sensor's frame, and with an
IMU what `Inertial` holds. A process model says what the twist was since the last scan. Without an
IMU, noise is in voxels and scan periods, so that it suits any unit, speed and rate.
"""

from __future__ import annotations

import copy
import math
from collections import deque
from itertools import pairwise

import numpy as np

from trivoc_ros.clouds.sweep import Path
from trivoc_ros.covariance import add_deviations, lever_jacobian, move_covariance
from trivoc_ros.geometry import (
    Array,
    adjoint,
    displaced,
    displacement,
    invert,
    orthonormalised,
    pose_of_twist,
    twist_of_pose,
)
from trivoc_ros.native import kernels
from trivoc_ros.tracking.imu import model
from trivoc_ros.tracking.imu.model import GRAVITY, OWN, RATE, VELOCITY, Inertial
from trivoc_ros.tracking.imu.readings import Readings
from trivoc_ros.tracking.prediction import RESOLUTION, sizes_of, spherical

# Pairs are standard deviations in voxels and in radians.
UNKNOWN_STEP = np.array([6.0, 0.3])  # before there is a velocity
LEAST_CHANGE = np.array([0.1, 0.005])  # of the step, from one scan to the next
CHANGE_SHARE = 0.05  # and this share of the step itself
SLIP, VEER = 0.03, 0.001  # outside odometry: a share of each step, and radians for each voxel
JUMP = np.array([16.0, 0.8])  # a larger innovation is no change of velocity, unless it repeats
LEAP = 10.0  # usual innovations: a step that changes by more may be a scan that slipped
LONGEST_COAST = 100  # periods, after which an unchecked velocity says nothing
USUAL_SIGMAS = 3.0
OUTLIER_SIGMAS = 2.0  # an innovation past this shows that the process model erred, not the scan
# Of a scan's variance. The rest is the map's, which the next scans share, so no filter averages it.
OWN_SHARE = 0.1
INERTIAL_OUTLIER_SIGMAS = 5.0  # an IMU's errors have no heavy tail
LEAST_WHEEL_NOISE = 1e-3  # voxels


class Motion:
    def __init__(self, pose: Array, covariance: Array | None = None, grows: bool = False) -> None:
        """A map that `grows` keeps up with the guesses, so a scan on it measures only a step."""
        self._grows, self._was_free, self._strayed = grows, False, False
        self.pose = self.last_placed = self.last_given = pose
        self.voxel_size = 1.0
        self._twist, self._has_twist = np.zeros(6), False
        # The second leaves out what was in doubt already at the last scan that was placed.
        self._covariances = np.zeros((2, 12, 12))
        self._covariances[:, :6, :6] = 0 if covariance is None else covariance
        self._map_error = np.zeros((6, 6))
        self._time: float | None = None
        self._odometry: Array | None = None
        self._last_step = np.zeros(6), np.eye(4)  # as a twist times its interval, and as a pose
        self._jumped = False
        self._leap = np.zeros(3)  # of the velocity, if only the last scan has shown it
        self._unplaced_time = 0.0
        self._intervals: deque[float] = deque(maxlen=6)
        self._innovations: deque[Array] = deque(maxlen=9)  # their sizes, for one period
        self._usual_innovation = np.zeros(2)
        self.jitter = np.eye(6)
        self.inertial: Inertial | None = None
        self.readings: Readings | None = None  # those that made the last step
        self.moment = math.nan  # of the pose, on the scans' clock
        self._has_gravity = False
        self._twist_before = self._twist

    def copy(self) -> Motion:
        twin = copy.copy(self)
        for name in ("_covariances", "_intervals", "_innovations"):
            setattr(twin, name, getattr(self, name).copy())
        twin.inertial = self.inertial and self.inertial.copy()
        return twin

    @property
    def twist(self) -> Array | None:
        """Linear and then angular velocity, in the sensor's frame."""
        return self._twist if self._has_twist else None

    @property
    def covariance(self) -> Array:
        covariance: Array = self._covariances[0, :6, :6] + self._map_error
        return covariance

    @property
    def step_covariance(self) -> Array:
        """Of the motion since the last scan that was placed."""
        return self._covariances[1, :6, :6].copy()

    @property
    def twist_covariance(self) -> Array:
        return self._covariances[0, 6:12, 6:12].copy()

    @property
    def up(self) -> tuple[Array, float] | None:
        """Against gravity in the map, and its deviation in radians, if the IMU has just felt it."""
        if self.inertial is None or self.readings is None or not self.readings.has_forces:
            return None
        size = math.hypot(*self.inertial.gravity.tolist())
        up, spread = self.inertial.gravity / -size, self._covariances[0, GRAVITY, GRAVITY]
        return up, math.sqrt(abs(spread.trace() - up @ spread @ up)) / size

    def deviation(self, part: int | slice) -> float:
        """Of a part of the error state, in its surest direction."""
        return math.sqrt(np.min(self._covariances[0].diagonal()[part]))

    @property
    def interval(self) -> float:
        """The seconds of the last step."""
        return self._intervals[-1] if self._intervals else 0.0

    def path(self, offsets: Array) -> Path | None:
        """As `Inertial.path`, if the IMU made the last step."""
        if self.inertial is None or self.readings is None:
            return None
        return self.inertial.path(self.readings, self.pose, self._twist, self.moment, offsets)

    @property
    def usual_innovation(self) -> Array:
        """The shift and turn by which scans have lately corrected their predictions."""
        usual: Array = np.maximum(self._usual_innovation, self._lengths(LEAST_CHANGE))
        return usual

    def predict(
        self,
        time: float,
        odometry: Array | None,
        voxel_size: float,
        readings: Readings | None = None,
        delay: float = 0.0,
    ) -> None:
        """Move on to the next scan, whose pose is that of `delay` seconds after `time`.

        That is by the IMU's `readings`, or by outside odometry if both scans have it.
        """
        self.voxel_size, self._twist_before = voxel_size, self._twist
        before, self._time = self._time, time
        start, self.moment = self.moment, time + delay
        earlier, self._odometry = self._odometry, odometry
        wheels = None if earlier is None or odometry is None else invert(earlier) @ odometry
        if before is not None:
            self._intervals.append(time - before)
        self._take_up(None if self.moment <= start else readings, start)
        if before is None:
            return
        interval = time - before
        if self.readings is not None:
            self._move_by_imu(start, wheels)
        elif wheels is not None:
            self._move_by_odometry(wheels, interval)
        else:
            self._move_at_constant_velocity(interval)
        self._unplaced_time += interval

    def correct(self, pose: Array, covariance: Array, unheld: Array) -> None:
        """Take a scan's pose. `unheld` projects onto the directions that it left to the guess."""
        noise, self._map_error = OWN_SHARE * covariance, (1 - OWN_SHARE) * covariance
        innovation = displacement(pose, self.pose)
        prior, gain, self._strayed = self._gain(innovation, noise, unheld)
        self._jumped, was_held = self._is_jump(innovation), not self._was_free
        coasting = self._twist_without_leap(unheld)
        self._leap, self._was_free = np.zeros(3), bool(unheld.any())
        if self._unplaced_time and not self._jumped:
            had_twist, change = self._has_twist, gain[6:] @ self._surprise(pose)
            self._twist, self._has_twist = coasting + change[:6], True
            if had_twist and was_held and not self._was_free and self._is_leap(change[:3]):
                self._leap = change[:3]
            if self.inertial is not None and self.readings is not None:
                self.inertial.values += change[6:]
                held = np.eye(6) - unheld
                expected = held @ (self._covariances[0, :6, :6] + covariance) @ held.T
                self.inertial.note_misfit(held @ innovation, np.abs(expected.diagonal()))
            # What a constant velocity would have missed, since that stands in for a silent IMU.
            missed = (self._twist - self._twist_before) * self._intervals[-1]
            if had_twist and not unheld.any():
                self._note_innovation(sizes_of(innovation if self.readings is None else missed))
        step = gain[:6] @ innovation
        if self.readings is not None:
            step += unheld @ (innovation - step)
        self.pose = self.last_placed = orthonormalised(displaced(self.pose, step))
        if unheld.any():  # or noise in the free axes would pass for news of them
            held, axes = np.eye(6) - unheld, self._axes()
            gain[:6], gain[6:12] = held @ gain[:6], axes.T @ held @ axes @ gain[6:12]
            gain = gain @ held
        kept = np.eye(len(gain))
        kept[:, :6] -= gain
        self._covariances[:] = kept @ prior @ kept.T + gain @ noise @ gain.T
        self._covariances[1, :6] = self._covariances[1, :, :6] = 0
        self._unplaced_time = 0.0

    def twist_given(self, pose: Array, covariance: Array, unheld: Array) -> Array | None:
        """What `twist` would be after `correct`."""
        innovation = displacement(pose, self.pose)
        if not self._unplaced_time or self._is_jump(innovation):
            return self.twist
        gain = self._gain(innovation, OWN_SHARE * covariance, unheld)[1]
        twist: Array = self._twist_without_leap(unheld) + gain[6:12] @ self._surprise(pose)
        return twist

    def move(self, correction: Array) -> None:
        """Follow the map, whose guessed part has been moved by `correction`."""
        self.pose, self.last_given = correction @ self.pose, correction @ self.last_given
        if self.inertial is not None:
            self.inertial.gravity[:] = correction[:3, :3] @ self.inertial.gravity

    def change_sensor(self, mounting: Array) -> None:
        """Go on with another sensor of the same body, whose pose in the last is `mounting`."""
        lever, change = self.pose[:3, :3] @ mounting[:3, 3], self._unchanged()
        change[:6, :6], change[6:12, 6:12] = lever_jacobian(lever), adjoint(invert(mounting))
        if self.inertial is not None:
            change[OWN:21, OWN:21] = np.kron(np.eye(3), mounting[:3, :3].T)
            self.inertial.values = change[OWN:, OWN:] @ self.inertial.values
        self._covariances = change @ self._covariances @ change.T
        self._map_error, self._twist = (
            move_covariance(self._map_error, lever),
            change[6:12, 6:12] @ self._twist,
        )
        self.pose, self.last_placed = self.pose @ mounting, self.last_placed @ mounting
        self.last_given, self._leap = self.last_given @ mounting, self._leap @ mounting[:3, :3]
        if self._odometry is not None:
            self._odometry = self._odometry @ mounting

    # The process models.

    def _move_at_constant_velocity(self, interval: float) -> None:
        """The velocity is a random walk, whose steps are as large as they have lately been."""
        period, change = self._period, self._usual_change()
        self._covariances[:, 6:12, 6:12] += spherical(change / period) * (interval / period)
        usual = self.usual_innovation if self._has_twist else change
        self.jitter = spherical(usual * max(interval / period, 1))
        coasting = min(interval, max(LONGEST_COAST * period - self._unplaced_time, 0))
        self._last_step = self._twist * coasting, pose_of_twist(self._twist * coasting)
        self._propagate(self._last_step[1], interval)

    def _move_by_odometry(self, step: Array, interval: float) -> None:
        """Its errors share their cause, such as a wheel's size, so their deviations add."""
        self._twist, self._has_twist = twist_of_pose(step) / interval, True
        self._last_step = self._twist * interval, step
        distance, turn = sizes_of(self._last_step[0])
        noise = np.array([SLIP * distance, SLIP * turn + VEER * distance / self.voxel_size])
        self.jitter = spherical(np.maximum(noise, self.usual_innovation))
        self._covariances[:, 6:12] = self._covariances[:, :, 6:12] = 0
        self._covariances[:, 6:12, 6:12] = spherical(noise / interval)
        self._propagate(step, interval)
        for covariance in self._covariances:
            covariance[:6, :6] = self._summed(covariance[:6, :6] - spherical(noise), noise)

    def _move_by_imu(self, start: float, wheels: Array | None) -> None:
        """The wheels' step is then a measurement. Without forces, the velocity is as ever."""
        readings, inertial, period = self.readings, self.inertial, self._period
        assert readings is not None
        assert inertial is not None
        if not (readings.has_forces and self._has_twist):
            change = (
                self._usual_change()[0] if wheels is None else UNKNOWN_STEP[0] * self.voxel_size
            )
            periods = (self.moment - start) / period
            self._covariances[:, VELOCITY, VELOCITY] += np.eye(3) * (change / period) ** 2 * periods
        advance = inertial.advance(readings, self.pose, self._twist, start, self.moment)
        lever, learnt = self.pose[:3, :3] @ advance.step[:3, 3], np.zeros(model.SIZE)
        if wheels is not None:
            least = LEAST_WHEEL_NOISE * self.voxel_size
            advance, learnt = inertial.measured(advance, wheels[:3, 3], self._covariances[0], least)
            self._has_twist = True
        self.pose = orthonormalised(displaced(self.pose @ advance.step, learnt[:6]))
        self._twist = advance.twist + learnt[6:OWN]
        is_one_step = not self._unplaced_time
        self._covariances = advance.change @ self._covariances @ advance.change.T + advance.noise
        self._map_error = move_covariance(self._map_error, lever)
        self.jitter = spherical(self._lengths(LEAST_CHANGE)) + is_one_step * self.step_covariance

    def _take_up(self, readings: Readings | None, start: float) -> None:
        """Begin, go on with, or let go of what the IMU measures."""
        before, self.readings = self.readings, readings
        if readings is None:
            if before is not None:  # the other models must not move its estimates
                self._covariances[:, :OWN, OWN:] = self._covariances[:, OWN:, :OWN] = 0
            return
        if self.inertial is None:
            self.inertial = Inertial()
            self._covariances = np.pad(self._covariances, [(0, 0), *[(0, model.SIZE - OWN)] * 2])
            self._covariances[:, OWN:, OWN:] = np.diag(model.FIRST_VARIANCES)
        moment = self.moment if math.isnan(start) else start
        if before is None:
            self._twist = np.append(self._twist[:3], self.inertial.rate_at(readings, moment))
            self._covariances[:, RATE] = self._covariances[:, :, RATE] = 0
        if readings.has_forces and not (before and before.has_forces) and self._intervals:
            change = self._usual_change()[0] / self._period  # that velocity was a step's mean
            self._covariances[:, VELOCITY, VELOCITY] += np.eye(3) * change**2
        if readings.has_forces and not self._has_gravity:
            force, self._has_gravity = self.inertial.mean_force(readings, moment), True
            self.inertial.gravity[:] = -self.pose[:3, :3] @ force

    def forget_imu(self) -> None:
        """What was learnt from one that has been found at fault."""
        self.inertial = self.readings = None
        self._covariances, self._has_gravity = self._covariances[:, :OWN, :OWN].copy(), False

    def _usual_change(self) -> Array:
        """Of the step, from one scan to the next."""
        if not self._has_twist:
            return self._lengths(UNKNOWN_STEP)
        change: Array = self.usual_innovation + CHANGE_SHARE * sizes_of(self._twist) * self._period
        return change

    def _unchanged(self) -> Array:
        return np.eye(self._covariances.shape[-1])

    def _propagate(self, step: Array, interval: float) -> None:
        lever, change = self.pose[:3, :3] @ step[:3, 3], self._unchanged()
        self.pose = orthonormalised(self.pose @ step)  # rounding would build up over hours
        change[:6, :6], change[:6, 6:12] = lever_jacobian(lever), self._axes() * interval
        self._covariances = change @ self._covariances @ change.T
        self._map_error = move_covariance(self._map_error, lever)

    # The measurement.

    def _gain(self, innovation: Array, noise: Array, unheld: Array) -> tuple[Array, Array, bool]:
        """The covariance that this innovation shows the prediction to have had, the gain,
        and whether the innovation was an outlier.

        Real motion has heavy tails: wheels spin, and hands jerk. The scan has been judged already,
        so what is too large to be noise is put down to the process model.
        """
        by_imu = self.readings is not None
        is_step = by_imu and self._grows and self._was_free and not unheld.any()
        prior = self._covariances[int(is_step)].copy()
        # The scan has no variance where it has no hold, and a wheel at rest has none either.
        noise = noise + spherical(self._lengths(RESOLUTION) * 1e-4)
        limit = OUTLIER_SIGMAS**2
        if self.readings is not None:
            noise = noise + unheld @ spherical(self._lengths(RESOLUTION) * 1e3) @ unheld.T
            limit = INERTIAL_OUTLIER_SIGMAS**2 if self.readings.has_forces else limit
        squared = innovation @ kernels.solve(prior[:6, :6] + noise, innovation)
        if squared > limit:
            # Two sensors may be stamped a moment apart, which would turn their noise into speed.
            elapsed = max(self._unplaced_time, self._period / 2) if self._unplaced_time else np.inf
            rate = self._axes().T @ innovation / elapsed * (not self._is_jump(innovation))
            if self.readings is not None:  # once, it is likelier that the map is out
                rate *= np.repeat([self._strayed or not self.readings.has_forces, 0], 3)
            error = np.concatenate([innovation, rate])
            prior[:OWN, :OWN] += (1 - limit / squared) * error[:, None] * error
        return prior, kernels.solve(prior[:6, :6] + noise, prior[:6]).T, bool(squared > limit)

    def _surprise(self, pose: Array) -> Array:
        """The innovation as a change of the last step's twist, which is exact for large turns."""
        if self.readings is not None:
            return displacement(pose, self.pose)
        twist, step = self._last_step
        surprise: Array = self._axes() @ (twist_of_pose(step @ invert(self.pose) @ pose) - twist)
        return surprise

    def _is_jump(self, innovation: Array) -> bool:
        far = (sizes_of(innovation) > self._lengths(JUMP)).any()
        return bool(far) and self._has_twist and not self._jumped

    def _is_leap(self, change: Array) -> bool:
        is_coasting = self.readings is None and self._odometry is None
        step = math.hypot(*change.tolist()) * self._period
        return is_coasting and step > LEAP * self.usual_innovation[0]

    def _twist_without_leap(self, unheld: Array) -> Array:
        """In the free directions, where it would be coasted on for as long as nothing checks it."""
        turn, twist = self.pose[:3, :3], self._twist.copy()
        twist[:3] -= turn.T @ unheld[:3, :3] @ turn @ self._leap
        return twist

    def _note_innovation(self, sizes: Array) -> None:
        self._innovations.append(sizes * min(self._period / self._unplaced_time, 1))
        self._usual_innovation = np.sort(self._innovations, axis=0)[len(self._innovations) * 2 // 3]

    @property
    def _period(self) -> float:
        """The usual time between scans. Pairs are averaged, for sensors that take turns."""
        return min(((a + b) / 2 for a, b in pairwise(self._intervals)), default=self._intervals[0])

    def _axes(self) -> Array:
        """Takes a twist in the sensor's frame onto the map's axes."""
        axes = np.zeros((6, 6))
        axes[:3, :3] = axes[3:, 3:] = self.pose[:3, :3]
        return axes

    def _lengths(self, pair: Array) -> Array:
        lengths: Array = pair * [self.voxel_size, 1]
        return lengths

    def _summed(self, covariance: Array, noise: Array) -> Array:
        return add_deviations(covariance, spherical(noise), np.repeat(self._lengths(RESOLUTION), 3))
