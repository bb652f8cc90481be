"""Two LiDARs on one body among boxes, and their bags."""

import numpy as np
from bags import cloud, write_bag
from support import SECOND
from worlds import at, sweep

from trivoc_ros.geometry import rigid, rotation_by


def mounting(seed):
    """Beside and below the target, facing any way, and tilted by up to 30 degrees."""
    rng = np.random.default_rng(seed)
    place = rng.uniform((-0.5, -0.5, -0.4), (0.5, 0.5, 0))
    roll = rigid(rotation_by([rng.uniform(-0.2, 0.2), 0, 0]))
    return at(*place, rng.uniform(-np.pi, np.pi), rng.uniform(0.1, 0.5)) @ roll


def scan(boxes, path, seed, field=360, timed=False, **lidar):
    """With 2 cm of noise, and `field` degrees about the x axis."""
    points, times = sweep(boxes, path, seed=seed, **lidar)
    noise = np.random.default_rng(seed + 999).normal(0, 0.017, (len(points), 1))
    points += noise * points / np.linalg.norm(points, axis=1, keepdims=True)
    seen = np.abs(np.arctan2(points[:, 1], points[:, 0])) <= np.radians(field / 2)
    return (np.column_stack([points, times]) if timed else points)[seen]


def snapshots(boxes, poses, truth, seed=0, fields=(360, 360), **lidar):
    """(stamp, source, stamp, target) at each of the target's poses, ten seconds apart."""
    return [
        (
            10 * i,
            scan(boxes, pose @ truth, seed + 2 * i, fields[0], **lidar),
            10 * i,
            scan(boxes, pose, seed + 2 * i + 1, fields[1], **lidar),
        )
        for i, pose in enumerate(poses)
    ]


def ride(boxes, path, truth, count, lag, timed=True, **lidar):
    """The same at 10 Hz along `path`, with the source `lag` seconds later."""

    def swept(start, offset, seed):
        points = scan(boxes, lambda t: path(start + t) @ offset, seed, timed=timed, **lidar)
        return start, points

    return [
        (*swept(i / 10 + lag, truth, 2 * i), *swept(i / 10, np.eye(4), 2 * i + 1))
        for i in range(count)
    ]


def rig_bag(path, frames, names=("left", "top")):
    entries = [
        (topic, stamp, cloud(stamp, name, points))
        for frame in frames
        for topic, name, (time, points) in zip(
            ("/left", "/top"), names, (frame[:2], frame[2:]), strict=True
        )
        for stamp in [round((100 + time) * SECOND)]
    ]
    return write_bag(path, sorted(entries, key=lambda entry: entry[1]))
