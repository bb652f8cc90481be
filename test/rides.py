"""A LiDAR with an IMU, on a path that is a function of time."""

from functools import cache

import numpy as np
from worlds import at, hall, sweep

from trivoc_ros.geometry import invert, pose_error, rigid, rotation_by, rotation_vector

G = 9.80665
ROOM = hall(0, 16, 2)
IMU_MOUNTING = rigid(rotation_by([2.2, 2.2, 0.1]), (0.1, -0.05, -0.1))  # about upside down
BIASES = np.array([0.02, -0.03, 0.04, 0.05, -0.04, 0.03])


def swung(time):
    """Already in motion, and tilted."""
    yaw, pitch = 0.6 * np.sin(3 * time + 1), 0.15 * np.sin(4.5 * time + 2)
    return at(3 + 1.2 * time, 0.2 * np.sin(3 * time), 1.2, yaw, pitch)


def imu_rows(path, seconds, mounting=IMU_MOUNTING):
    """A stamp, a rate and a specific force in each, at 200 Hz."""
    rows, tick = [], 1e-3
    for time in np.arange(-0.2, seconds + 0.3, 0.005) + 0.001:
        before, now, after = (path(time + k * tick) @ mounting for k in (-1, 0, 1))
        force = (before - 2 * now + after)[:3, 3] / tick**2 + [0, 0, G]
        rate = rotation_vector(invert(before) @ after) / (2 * tick)
        rows.append([time, *rate, *force @ now[:3, :3]])
    noise = np.random.default_rng(0).normal(0, np.repeat([0.003, 0.02], 3), (len(rows), 6))
    return np.array(rows) + np.insert(noise + BIASES, 0, 0, axis=1)


def sweeps_along(boxes, path, count, **lidar):
    return [sweep(boxes, lambda t, i=i: path(i / 10 + t), seed=i, **lidar) for i in range(count)]


@cache
def swung_ride():
    return sweeps_along(ROOM, swung, 25), imu_rows(swung, 2.5)


def fed(tracker, rows, index, mounting=IMU_MOUNTING):
    """The tracker, given the samples for this scan."""
    start, end = (index + 0.9) / 10 if index else -1, (index + 1.9) / 10
    for row in rows[(rows[:, 0] >= start) & (rows[:, 0] < end)]:
        tracker.add_imu(row[0], row[1:4], row[4:], mounting=mounting)
    return tracker


def ridden(tracker, sweeps, rows, mounting=IMU_MOUNTING, wheels=lambda _: None):
    method = "locate" if hasattr(tracker, "locate") else "add"
    return [
        getattr(fed(tracker, rows, index, mounting), method)(
            points, index / 10, times=times, odometry=wheels(index / 10)
        )
        for index, (points, times) in enumerate(sweeps)
    ]


def worst(poses, path, first=2):
    """Degrees and metres, from the pose with that number."""
    poses = [getattr(pose, "transform", pose) for pose in poses]
    start, true_start = invert(poses[first]), invert(path(first / 10))
    pairs = list(enumerate(poses))[first:]
    return np.max([pose_error(start @ p, true_start @ path(i / 10)) for i, p in pairs], axis=0)


def tilt(pose, truth):
    return np.degrees(np.arccos(min(pose[2, :3] @ truth[2, :3], 1)))
