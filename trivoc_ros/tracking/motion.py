"""The motion model: where the sensor should be at the next scan, and how sure that is.

Noise is in voxels and scan periods, so that it suits any unit, speed and rate.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

import numpy as np

from trivoc_ros.covariance import add_deviations, move_covariance, turn_covariance
from trivoc_ros.geometry import (
    Array,
    adjoint,
    displacement,
    invert,
    orthonormalised,
    pose_of_twist,
    twist_of_pose,
)
from trivoc_ros.tracking.prediction import RESOLUTION, sizes_of, spherical

# Pairs are standard deviations in voxels and in radians.
UNKNOWN_STEP = np.array([6.0, 0.3])  # before there is a velocity
LEAST_CHANGE = np.array([0.1, 0.005])  # of the step, from one scan to the next
CHANGE_SHARE = 0.05  # and this share of the step itself
SLIP, VEER = 0.03, 0.001  # outside odometry: a share of each step, and radians for each voxel
DOUBT = np.array([0.4, 0.02])  # added by each scan that contradicts the prediction
JUMP = np.array([16.0, 0.8])  # a larger surprise is no change of velocity
LONGEST_COAST = 100  # periods, after which an unchecked velocity says nothing
USUAL_SIGMAS = 3.0


class Motion:
    """The sensor's pose, carried on from scan to scan whether or not they confirm it."""

    def __init__(self, pose: Array) -> None:
        self.pose = self.last_given = pose
        self.voxel_size = 1.0
        self.twist: Array | None = None  # linear, then angular, in the sensor's frame
        self.twist_covariance, self.jitter = np.zeros((6, 6)), np.eye(6)
        self.covariance = np.zeros((6, 6))  # of what was guessed since the last trusted scan
        self.step_covariance = self.covariance  # and since the last scan that was of any use
        self.last_placed = pose
        self._time: float | None = None
        self._odometry: Array | None = None
        self._by_odometry = self._jumped = False
        self._unplaced_time = self._untrusted_time = 0.0
        self._intervals: deque[float] = deque(maxlen=6)
        self._changes: deque[Array] = deque(maxlen=9)

    def advance(self, time: float, odometry: Array | None, voxel_size: float) -> None:
        """Move on to the next scan, by outside odometry if both scans have it."""
        self.voxel_size = voxel_size
        before, self._time = self._time, time
        earlier, self._odometry = self._odometry, odometry
        if before is None:
            return
        interval = time - before
        self._intervals.append(interval)
        coasting = min(interval, max(LONGEST_COAST * self._period - self._unplaced_time, 0))
        self._unplaced_time += interval
        self._untrusted_time += interval
        self._by_odometry = earlier is not None and odometry is not None
        if earlier is not None and odometry is not None:
            step = invert(earlier) @ odometry
            self.twist = twist_of_pose(step) / interval
            distance, turn = sizes_of(self.twist * interval)
            noise = np.array([SLIP * distance, SLIP * turn + VEER * distance / self.voxel_size])
        elif self.twist is None:
            step, noise = np.eye(4), self._lengths(UNKNOWN_STEP) * max(interval / self._period, 1)
        else:
            step, noise = pose_of_twist(self.twist * coasting), self._coasting_noise(interval)
        coasts = self.twist is not None and not self._by_odometry
        usual = self._usual_change * max(interval / self._period, 1) if coasts else noise
        self.jitter = spherical(np.maximum(usual, self._lengths(LEAST_CHANGE)))
        lever = self.pose[:3, :3] @ step[:3, 3]
        self.pose = orthonormalised(self.pose @ step)  # rounding would build up over hours
        self.twist_covariance = spherical(noise / interval)
        self.covariance, self.step_covariance = (
            self._widened(move_covariance(covariance, lever), noise)
            for covariance in (self.covariance, self.step_covariance)
        )

    def twist_to(self, pose: Array, trusted: bool) -> Array | None:
        """The velocity, given that the present scan is at `pose`. None if that was a jump."""
        elapsed = self._untrusted_time if trusted else self._unplaced_time
        if not elapsed:
            return self.twist
        if self.twist is None:
            return twist_of_pose(invert(self.pose) @ pose) / elapsed
        if (
            not self._jumped
            and (sizes_of(displacement(pose, self.pose)) > self._lengths(JUMP)).any()
        ):
            return None
        # Two sensors may be stamped a moment apart, which would turn their noise into speed.
        elapsed = max(elapsed, self._period / 2)
        step = pose_of_twist(self.twist * self._intervals[-1])
        change = twist_of_pose(step @ invert(self.pose) @ pose) - twist_of_pose(step)
        twist: Array = self.twist + change / elapsed
        return twist

    def correct(self, pose: Array, covariance: Array, unheld: Array) -> None:
        """Take a scan's pose. `unheld` projects onto the directions that it left to the guess."""
        trusted = not unheld.any()
        twist = self.twist_to(pose, trusted)
        if trusted and twist is not None and self.twist is not None and not self._by_odometry:
            self._changes.append(sizes_of(twist - self.twist) * self._period)
        self._jumped = twist is None and self.twist is not None
        if twist is not None and self.twist is not None:
            # A weakly held direction is about to be lost, and its noise would be coasted on.
            noise = 2 * turn_covariance(covariance, pose[:3, :3].T)
            twist = twist - noise @ np.linalg.solve(noise + self.jitter, twist - self.twist)
        self.twist = self.twist if twist is None else twist
        if self._unplaced_time:
            to_sensor = pose[:3, :3].T
            guessed = unheld @ self.twist_covariance @ unheld.T
            measured = 2 * covariance / self._unplaced_time**2  # a step has two ends
            self.twist_covariance = turn_covariance(measured + guessed, to_sensor)
        self.covariance = covariance + unheld @ self.covariance @ unheld.T
        self.pose = self.last_placed = orthonormalised(pose)
        self.step_covariance, self._unplaced_time = np.zeros((6, 6)), 0.0
        if trusted:
            self._untrusted_time = 0.0

    def move(self, correction: Array) -> None:
        """Follow the map, whose guessed part has been moved by `correction`."""
        self.pose, self.last_given = correction @ self.pose, correction @ self.last_given

    def doubt(self) -> None:
        """Note a scan that contradicts the prediction."""
        self.covariance = self._widened(self.covariance, self._lengths(DOUBT))

    def change_sensor(self, mounting: Array) -> None:
        """Go on with another sensor of the same body, whose pose in the last is `mounting`."""
        lever = self.pose[:3, :3] @ mounting[:3, 3]
        self.pose, self.last_placed = self.pose @ mounting, self.last_placed @ mounting
        self.last_given = self.last_given @ mounting
        self.covariance = move_covariance(self.covariance, lever)
        if self.twist is not None:
            self.twist = adjoint(invert(mounting)) @ self.twist
        if self._odometry is not None:
            self._odometry = self._odometry @ mounting

    @property
    def usual_correction(self) -> Array:
        """The largest shift and turn by which an ordinary scan corrects its prediction."""
        return USUAL_SIGMAS * self._usual_change

    @property
    def _usual_change(self) -> Array:
        seen = np.sort(self._changes, axis=0)[len(self._changes) * 2 // 3] if self._changes else 0.0
        change: Array = np.maximum(seen, self._lengths(LEAST_CHANGE))
        return change

    @property
    def _period(self) -> float:
        """The usual time between scans. Pairs are averaged, for sensors that take turns."""
        return min(((a + b) / 2 for a, b in pairwise(self._intervals)), default=self._intervals[0])

    def _coasting_noise(self, interval: float) -> Array:
        """The velocity is a random walk, whose steps are as large as they have lately been."""
        assert self.twist is not None
        change = self._usual_change + CHANGE_SHARE * sizes_of(self.twist) * self._period
        noise: Array = (
            change * interval / self._period * math.sqrt(self._untrusted_time / self._period)
        )
        return noise

    def _lengths(self, pair: Array) -> Array:
        lengths: Array = pair * [self.voxel_size, 1]
        return lengths

    def _widened(self, covariance: Array, noise: Array) -> Array:
        return add_deviations(covariance, spherical(noise), np.repeat(self._lengths(RESOLUTION), 3))
