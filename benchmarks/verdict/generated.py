"""Generated problems, for what the real data lacks: clean planes, blobs, copies and noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trivoc_ros.clouds.rgbd_frame import Images
from trivoc_ros.geometry import Array, apply, invert, rigid, rotation_by
from trivoc_ros.synthetic.camera import INTRINSICS, OPTICAL, render
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.matches import in_ball, knot, random_pose
from trivoc_ros.synthetic.scenes import loop, room, surface_points, town, upright_pose

FIRST_SEED = 10_000  # above those of the tests and the other benchmarks

Problem = tuple[Array, Array, Array | None, float | None]  # source, target, truth, voxel size


def _start(seed: int) -> tuple[np.random.Generator, int, int]:
    """Random numbers, and the seeds of two worlds, which differ one time in three."""
    seed += FIRST_SEED
    return np.random.default_rng(seed), seed, seed + FIRST_SEED * (seed % 3 == 0)


def _posed(clouds: list[Array], related: bool, size: float, rng: np.random.Generator) -> Problem:
    truth, noise = random_pose(rng, rng.choice([10, 100]) * size), rng.uniform(0, 0.4) * size
    source, target = (points + rng.normal(0, noise, points.shape) for points in clouds)
    return apply(invert(truth), source), target, truth if related else None, size


def room_parts(seed: int) -> Problem:
    rng, *worlds = _start(seed)
    one, two = (surface_points(room(world), 0.035, rng) for world in worlds)
    edge = rng.uniform(0.2, 3)
    clouds = [one[one[:, 0] < edge], two[two[:, 0] > -edge]]
    return _posed(clouds, worlds[0] == worlds[1], rng.choice([0.05, 0.08, 0.12]), rng)


def camera_views(seed: int) -> Problem:
    rng, *worlds = _start(seed)
    heading, clouds, poses = rng.uniform(0, 7), [], []
    for world in worlds:
        place = upright_pose(*rng.uniform(-0.8, 0.8, 2), 0.5, heading + rng.uniform(-0.5, 0.5))
        poses.append(place @ rigid(rotation_by([0, rng.uniform(0.3, 0.6), 0])) @ OPTICAL)
        clouds.append(Images(*render(room(world), poses[-1]), INTRINSICS, None).cloud()[0])
    truth = invert(poses[1]) @ poses[0] if worlds[0] == worlds[1] else None
    return clouds[0], clouds[1], truth, 0.04


def _lidar(rng: np.random.Generator) -> Lidar:
    return Lidar(int(rng.choice([16, 32, 64])), 700)


def halls(seed: int) -> Problem:
    """Halls that only their furniture tells apart, seen by a LiDAR."""
    rng, *worlds = _start(seed)
    (a, b), lidar = rng.uniform(4, 9, 2) if seed % 2 else (5.5, 5.5), _lidar(rng)
    shell = [[0, side * b, 1.5, a, 0.1, 1.5, 0] for side in (-1, 1)]
    shell += [[side * a, 0, 1.5, 0.1, b, 1.5, 0] for side in (-1, 1)]
    poses = [upright_pose(*rng.uniform(-1.5, 1.5, 2), 1, rng.uniform(0, 7)) for _ in worlds]
    clouds, count = [], rng.integers(4, 15)
    for world, pose in zip(worlds, poses, strict=True):
        things = room(world)[-count:] * [a / 2.5, b / 1.9, 1.6, 1.6, 1.6, 1.6, 1]
        things[:, 2] = things[:, 5]
        things = things[np.abs(things[:, :2]).max(axis=1) > 2.3]
        clouds.append(lidar.scan(np.vstack([shell, things]), pose, rng))
    truth = invert(poses[1]) @ poses[0] if worlds[0] == worlds[1] else None
    return clouds[0], clouds[1], truth, rng.choice([0.1, 0.15, 0.25])


def streets(seed: int) -> Problem:
    """A scan, and another or a map. A look-alike has the same buildings and other things."""
    rng, *worlds = _start(seed)
    route, lidar = loop(200, 1.0), _lidar(rng)
    one, two = (town(world, route[:, :2, 3]) for world in worlds)
    if seed % 2:
        two = np.vstack([one[one[:, 3] >= 3], two[two[:, 3] < 3]])
    pose = route[rng.integers(0, 35)] @ upright_pose(0, 0, 0, rng.uniform(0, 7))
    views = route[:40:8] if seed % 5 == 0 else route[:1]
    target = np.vstack([apply(invert(route[0]) @ at, lidar.scan(two, at, rng)) for at in views])
    truth = invert(route[0]) @ pose if worlds[0] == worlds[1] else None
    return lidar.scan(one, pose, rng), target, truth, rng.choice([0.3, 0.5, 0.5, 1.0])


def blobs(seed: int) -> Problem:
    """Parts or sparse copies of a warped knot, and points that fill a volume."""
    rng, *worlds = _start(seed)
    count, clouds = int(rng.choice([500, 3_000, 20_000])), []
    for world in worlds:
        own = np.random.default_rng(world)
        points = knot(count) if seed % 4 else own.random((count // 4 + 2_000, 3)) * 2.5
        clouds.append(points + 0.8 * np.sin(points @ own.normal(0, 0.5, (3, 3))) * bool(seed % 4))
    if count > 3_000 and seed % 4:
        clouds = [clouds[0][::2], clouds[1][1::2]]
        clouds[0] = clouds[0][clouds[0][:, 0] < rng.uniform(-1, 3)]
    size = rng.uniform(0.1, 0.3) * (2 if count < 1_000 and seed % 4 else 1)
    return _posed(clouds, worlds[0] == worlds[1], size, rng)


def matches(seed: int) -> tuple[Array, Array, float]:
    """(N, 6) matches with independent outliers, their true pose and an inlier threshold.

    They run from a few surveyed points to the paper's case, on solid, flat and long shapes.
    """
    rng = _start(seed)[0]
    count = round(np.exp(rng.uniform(np.log(4), np.log(6_000))))
    inliers = min(round(np.exp(rng.uniform(0, np.log(2 * count)))), count)
    if seed % 4 == 0:
        count, inliers = int(rng.choice([500, 1_000, 3_000])), rng.integers(0, 20)
    shape = knot(count) / 6 if seed % 3 else rng.uniform(-0.5, 0.5, (count, 3))
    source = shape * [1, rng.choice([1, 1, 0.2]), rng.choice([1, 1, 1, 0.1, 0])]
    threshold = 0.06 * np.exp(rng.uniform(-7, 0.7)) ** (seed % 2)
    truth, noise = random_pose(rng), threshold * rng.choice([0, 0.02, 1 / 6, 1 / 6, 0.35])
    target = apply(truth, source) + rng.normal(0, noise, source.shape)
    if seed % 5 == 1:  # a small object in a wide scene
        source[inliers:] *= rng.uniform(1, 40)
    wrong = (
        apply(truth, source[rng.permutation(count)])
        if seed % 7 < 2
        else truth[:3, 3] + in_ball(rng, count, np.abs(source).max() * 2)
    )
    target[inliers:] = wrong[inliers:]
    return np.hstack([source, target]), truth, threshold


KINDS: dict[str, tuple[Callable[[int], Problem], int]] = {
    "generated rooms": (room_parts, 90),
    "generated depth images": (camera_views, 120),
    "generated halls": (halls, 120),
    "generated streets": (streets, 200),
    "generated shapes": (blobs, 200),
}
