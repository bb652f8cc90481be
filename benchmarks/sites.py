"""Drives with a pose for every scan, real and generated, and maps of all or part of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.laser import logs
from trivoc_ros import read_cloud
from trivoc_ros.clouds.rgbd_frame import USUAL_VOXEL, Images
from trivoc_ros.files.frames import list_frames
from trivoc_ros.files.tables.matrices import read_intrinsics
from trivoc_ros.geometry import Array, apply, invert, pose_of_twist, twist_of_pose, usable_rows
from trivoc_ros.mapping.rays import traced_grid
from trivoc_ros.synthetic.lidar import Laser, Lidar
from trivoc_ros.synthetic.scenes import loop, offices, town, upright_pose
from trivoc_ros.tracking.map_source import MapSource

CAMERA = "rgbd_redkitchen"
GENERATED = tuple(
    f"generated {world}, {sensor}"
    for world in ("offices", "bare offices", "pillars")
    for sensor in ("laser", "LiDAR")
)
GENERATED += ("generated town, LiDAR",)
# A scan is inside or outside a part of a site if at least this share of its points is.
MOSTLY = 0.8
COARSE = 1.6

View = tuple[Array, Array]  # a pose, and (N, 3) points in its frame


@dataclass(frozen=True, eq=False)
class Site:
    name: str
    scan: Callable[[int], Array]  # (N, 3), with z = 0 for a laser
    stamps: Sequence[float]
    truth: Sequence[Array]
    voxel_size: float
    mapped: Sequence[int]  # the rows that maps are drawn from
    in_plane: bool = False
    wheels: Sequence[Array] | None = None
    slack: float = 1.0  # a factor on tolerances, for a coarse reference

    @cached_property
    def held_out(self) -> list[int]:
        return sorted(set(range(len(self.truth))) - set(self.mapped))

    def as_given(self, points: Array) -> Array:
        return points[:, :2] if self.in_plane else points

    def views(self, rows: Sequence[int]) -> list[View]:
        return [(self.truth[row], self.scan(row)) for row in rows]

    def map_of(self, views: Sequence[View]) -> MapSource:
        if self.in_plane:
            return MapSource.of(traced_grid(lambda: views, self.voxel_size / 2, lambda: None))
        return MapSource.of(np.vstack([apply(pose, points) for pose, points in views]))


@dataclass(frozen=True, eq=False)
class Half:
    """What lies to one side of a plane through the middle of a drive, across its longest extent."""

    site: Site
    side: int  # 1 or -1

    def holds(self, points: Array) -> Array:
        middle, axis = self._cut
        kept: Array = (points - middle) @ axis * self.side > 0
        return kept

    def map(self) -> MapSource:
        views = self.site.views(self.site.mapped)
        if self.site.in_plane:  # rays from the other side would show what is free there
            views = [(pose, points) for pose, points in views if self.holds(pose[:3, 3])]
        return self.site.map_of([(at, seen[self.holds(apply(at, seen))]) for at, seen in views])

    @cached_property
    def rows(self) -> tuple[list[int], list[int]]:
        """The held-out scans that lie inside, and those that lie outside."""
        shares = {row: self._share(row) for row in self.site.held_out}
        inside = [row for row, share in shares.items() if share >= MOSTLY]
        return inside, [row for row, share in shares.items() if share <= 1 - MOSTLY]

    def _share(self, row: int) -> float:
        points = self.site.scan(row)
        some = points[:: len(points) // 500 + 1]
        return float(self.holds(apply(self.site.truth[row], some)).mean()) if len(some) else 0.5

    @cached_property
    def _cut(self) -> tuple[Array, Array]:
        places = np.array(self.site.truth)[:, :3, 3]
        middle = np.median(places, axis=0)
        axis = np.linalg.eigh(np.cov(places.T))[1][:, -1]
        return middle, axis * np.sign(axis[np.abs(axis).argmax()])


def real_names(data: Path) -> list[str]:
    return logs.names(data) + [folder.name for folder in datasets.sequence_folders(data)]


@lru_cache(2)
def site(data: Path, name: str) -> Site:
    if name in GENERATED:
        return _generated(name)
    if name in logs.names(data):
        return of_log(logs.log(data, name))
    if name == CAMERA:
        return _of_camera(data / name)
    files, stamps, poses = datasets.sequence(data / "sequences" / name)
    scan = cache(lambda row: _usable(read_cloud(files[row])))
    return Site(
        name,
        scan,
        stamps,
        poses,
        0.5,
        range(0, len(files), 4),
        slack=COARSE if name == "nclt" else 1,
    )


def _usable(points: Array) -> Array:
    return points[usable_rows(points)].astype(np.float32)


def of_log(log: logs.Log) -> Site:
    """Between two references the wheels say where the robot was, with their error spread evenly."""
    rows, truth = list(log.reference), []
    for first, last in pairwise(rows):
        carried = log.reference[first] @ invert(log.wheels[first]) @ log.wheels[first : last + 1]
        error = twist_of_pose(invert(carried[-1]) @ log.reference[last])
        truth += [
            at @ pose_of_twist(error * k / (last - first)) for k, at in enumerate(carried[:-1])
        ]
    start, drawn = rows[0], rows[:-1:2]
    return Site(
        log.folder.name,
        lambda row: np.pad(log.scans[start + row], ((0, 0), (0, 1))),
        log.stamps[start:],
        truth,
        0.1,
        [row - start for row in drawn[:: len(drawn) // 600 + 1]],
        True,
        log.wheels[start:],
        COARSE if len(rows) < len(truth) / 2 else 1.0,
    )


def _of_camera(folder: Path) -> Site:
    stems = [folder / frame.name for frame in list_frames(folder)]
    camera = read_intrinsics(folder / "camera-intrinsics.txt")
    scan = cache(
        lambda row: _usable(Images(*datasets.rgbd_frame(stems[row]), camera, None).cloud()[0])
    )
    poses = [datasets.pose(stem.with_suffix(".pose.txt")) for stem in stems]
    return Site(CAMERA, scan, range(len(stems)), poses, USUAL_VOXEL, range(0, len(stems), 4))


def _generated(name: str) -> Site:
    in_plane, rng = name.endswith("laser"), np.random.default_rng(0)
    size = 0.1 if in_plane else 0.5 if "town" in name else 0.2
    if "town" in name:
        route = list(loop(400, 1))
        world, lidar = town(5, np.array(route)[:, :2, 3]), Lidar(24, 600, reach=50)
    else:
        world, corners = _pillars() if "pillars" in name else _offices(0 if "bare" in name else 8)
        route, lidar = _walk(corners, size, 0 if in_plane else 0.8), Lidar(16, 400, (-25, 20), 12)

    @cache
    def scan(row: int) -> Array:
        if in_plane:
            return np.pad(Laser(reach=10).scan(world, route[row], rng), ((0, 0), (0, 1)))
        return lidar.scan(world, route[row], rng)

    stamps = np.arange(len(route)) / 10
    return Site(name, scan, stamps, route, size, range(0, len(route), 6), in_plane)


def _offices(things: int) -> tuple[Array, list[complex]]:
    """In and out of every room."""
    visits = ((0, 3.5, 0, -3.5, 0), (0, -3.5, 0, 3.5, 0))
    return offices(21, 6, things), [5 * k + 1.5 + 1j * y for k in range(6) for y in visits[k % 2]]


def _pillars() -> tuple[Array, list[complex]]:
    """A passage: furnished, then bare, then with like pillars, and furnished again."""
    rng = np.random.default_rng(0)
    boxes = [[50, y, 1.5, 50, 0.1, 1.5, 0] for y in (-2, 2)]
    boxes += [[x, 0, 1.5, 0.1, 2, 1.5, 0] for x in (0, 100)]
    boxes += [[x, 1.7, 1.5, 0.25, 0.25, 1.5, 0] for x in np.arange(42, 85, 2.4)]
    for x in (*rng.uniform(0, 12, 9), *rng.uniform(88, 100, 9)):
        boxes.append(
            [x, rng.choice([-1.6, 1.6]), 0.6, *rng.uniform(0.1, 0.3, 2), 0.6, rng.random()]
        )
    return np.array(boxes), [x + 0.3j * (-1) ** x for x in range(1, 100, 7)]


def _walk(corners: Sequence[complex], step: float, height: float) -> list[Array]:
    """From corner to corner, turning on the way."""
    poses, yaw = [], 0.0
    for start, end in pairwise(corners):
        for place in np.linspace(start, end, round(abs(end - start) / step), endpoint=False):
            yaw += np.clip(np.angle((end - start) * np.exp(-1j * yaw)), -0.12, 0.12)
            poses.append(upright_pose(place.real, place.imag, height, yaw))
    return poses
