"""Indoor scenes, and a LiDAR that may tilt and move as it turns. Boxes are (low corner, high)."""

from itertools import pairwise

import numpy as np

from trivoc_ros.geometry import invert, rigid, rotation_by


def at(x=0.0, y=0.0, z=0.0, yaw=0.0, pitch=0.0):
    return rigid(rotation_by([0, 0, yaw]) @ rotation_by([0, pitch, 0]), (x, y, z))


def tube(start, end, half_width, floor=0.0, height=2.7):
    """A floor, a ceiling and two walls along x."""
    w, top = half_width, floor + height
    return [
        ((start, -w, floor - 0.2), (end, w, floor)),
        ((start, -w, top), (end, w, top + 0.2)),
        ((start, -w - 0.2, floor), (end, -w, top)),
        ((start, w, floor), (end, w + 0.2, top)),
    ]


def hall(start, end, seed, floor=0.0, door=0.0):
    """A room 9 m wide, furnished along its sides. `door` is a half width in its far wall."""
    rng, top = np.random.default_rng(seed), floor + 2.7
    ends = [((start - 0.2, -4.5, floor), (start, 4.5, top))]
    ends += [
        ((end, low, floor), (end + 0.2, high, top)) for low, high in ((-4.5, -door), (door, 4.5))
    ]
    places = rng.uniform((start, 1.8), (end - 1.2, 3.6), (18, 2))
    places[::2, 1] -= 6.3
    sizes = rng.uniform((0.5, 0.4, 0.7), (1.3, 0.9, 2.0), (18, 3))
    corners = np.column_stack([places, np.full(18, floor)])
    return tube(start, end, 4.5, floor) + ends + list(zip(corners, corners + sizes, strict=True))


def mirrored(boxes, x):
    """The boxes reflected in the plane at `x`."""
    return [((2 * x - high[0], *low[1:]), (2 * x - low[0], *high[1:])) for low, high in boxes]


def sweep(boxes, path, rings=24, columns=480, reach=14.0, seed=0):
    """Points and their seconds after the stamp, for a pose or a function of those seconds."""
    times = np.repeat(np.arange(columns) / columns / 10, rings)
    azimuths, slopes = 20 * np.pi * times, np.tile(np.linspace(-0.4, 0.35, rings), columns)
    rays = (
        np.column_stack([np.cos(azimuths), np.sin(azimuths), slopes]) / np.hypot(1, slopes)[:, None]
    )
    marks = times[:: 4 * rings]
    poses = np.repeat([path(t) if callable(path) else path for t in marks], 4 * rings, axis=0)
    starts, slowness = (
        poses[:, :3, 3].T,
        1 / (np.einsum("nij,nj->in", poses[:, :3, :3], rays) + 1e-12),
    )
    ranges = np.full(len(rays), np.inf)
    for box in boxes:
        low, high = ((np.array(corner)[:, None] - starts) * slowness for corner in box)
        enter, leave = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
        ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    hit = ranges < reach
    ranges = ranges[hit] + np.random.default_rng(seed).normal(0, 0.01, hit.sum())
    return rays[hit] * ranges[:, None], times[hit]


def scans_along(boxes, route, **lidar):
    return [sweep(boxes, pose, seed=index, **lidar)[0] for index, pose in enumerate(route)]


def map_of(boxes, route):
    scans = scans_along(boxes, route, rings=48)
    return np.vstack(
        [s @ pose[:3, :3].T + pose[:3, 3] for s, pose in zip(scans, route, strict=True)]
    )


def slipping_wheels(route, slip=1.02):
    """Another odometry's poses for the route, in a frame of its own."""
    poses = [at(-20, 6, 0, 1.1)]
    for before, after in pairwise(route):
        step = invert(before) @ after
        poses.append(poses[-1] @ rigid(step[:3, :3], slip * step[:3, 3]))
    return poses


def from_first(route):
    return [invert(route[0]) @ pose for pose in route]
