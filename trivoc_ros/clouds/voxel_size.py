"""Thinning a cloud, and choosing how much when the caller does not say."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from trivoc_ros.clouds.surface import NORMAL_RADIUS
from trivoc_ros.geometry import (
    Array,
    distinct_rows,
    median,
    middle,
    rigid,
    spread_sample,
    squared_norms,
    usable_rows,
)
from trivoc_ros.native import kernels

WANTED_VOXELS = 5_000  # what the usual sizes leave of a room scan, and half of a LiDAR scan
POINTS_PER_VOXEL = 2.0  # with fewer, the grid is finer than the data and surfaces fall apart
MOST_VOXELS = 200_000  # in the larger cloud, so that a tiny partner cannot make it slow
MOST_THICKNESS = 0.16  # a variance in voxels; clean scans have under half of it
SPARE_VOXELS = 3_500  # one more step would leave under 2,000, where verdicts lose their power
FEW_VOXELS, FINEST_SHARE = 1_000, 0.25
FILLING = 2.3  # half the size fills four times the voxels on a surface, and twice along scan lines
LASER_VOXEL, ROOM = 0.1, (0.2, 60.0)  # metres; a scan of another size is in another unit
ROAD_VOXEL, OPEN_COUNTRY = 0.5, (1.0, 5.0)  # metres too, as are the sizes that it replaces
OFF_GRID = 0.4831  # voxels: keeps the grid off the planes that made-up data tends to lie on
ASKEW = np.array([0.48, 0.6, 0.64], np.float32)  # a direction that no wall or floor faces
SLICE_PERIOD, LEAST_SLICED = 18, 150  # voxels, and points
SAMPLE, SAME_POINT = 512, 1e-5  # points, and a share of the radius


@dataclass(frozen=True)
class RawPoints:
    """Raw points, with the sensor's position and the ranges that count."""

    points: Array
    sensor: Array = field(default_factory=lambda: np.zeros(3))
    min_range: float = 0.0
    max_range: float = math.inf

    def thin(
        self, origin: Array, voxel_size: float, pose: Array | None = None, threads: int = 1
    ) -> Array:
        """Voxel centroids, in voxels from `origin`; on the grid that `pose` maps those into."""
        to_cells = rigid(np.eye(3) / voxel_size, -origin / voxel_size)
        to_cells = to_cells if pose is None else pose @ to_cells
        return kernels.voxel_grid(
            self.points, to_cells, self.sensor, self.min_range, self.max_range, threads
        )


def grid_origin(points: Array, voxel_size: float) -> Array:
    """A corner near the cloud's middle."""
    sample = points.take(spread_sample(len(points), 2048), 0)
    sample = sample.compress(usable_rows(sample), 0)
    if not len(sample):
        sample = points[usable_rows(points)]
    return middle(sample) - OFF_GRID * voxel_size if len(sample) else np.zeros(3)


def choose_voxel_size(*clouds: Array, in_plane: bool = False, threads: int = 1) -> float:
    """A size, to two digits, that leaves the smaller cloud a few thousand voxels. Any unit."""
    if in_plane:
        return _plane_size(*clouds)
    sketches = [sketch for points in clouds if (sketch := _Sketch.of(points, threads)) is not None]
    if not sketches:
        return 1.0
    sketches.sort(key=lambda sketch: sketch.radius)  # so that the order of the clouds has no say
    fitting, share = [], 0.0
    for sketch in sketches:  # clouds of a pair are mostly alike, so one is a start for the next
        wanted = sketch.points_up_to(2.5 * WANTED_VOXELS) / 2.5
        fitting.append(sketch.size_for(wanted, share * sketch.radius))
        share = fitting[-1] / sketch.radius
    finest = [s for s, own in zip(sketches, fitting, strict=True) if own < 2 * min(fitting)]
    size = _above_noise(finest, min(fitting), threads)
    for sketch, own in zip(sketches, fitting, strict=True):
        voxels = sketch.voxels(size) if size < own else 0
        limit = min(MOST_VOXELS, sketch.points_up_to(POINTS_PER_VOXEL * voxels) / POINTS_PER_VOXEL)
        if voxels > limit:
            size = sketch.size_for(limit, size)
    return float(f"{size:.2g}")


class _Sketch:
    """A cloud's voxels at any size."""

    def __init__(self, points: Array, sample: Array, threads: int) -> None:
        self._threads = threads
        sample = sample.take(distinct_rows(sample), 0)
        self._points, self._centre = np.ascontiguousarray(points), middle(sample)
        sizes = np.sort(squared_norms(sample - self._centre))
        self.radius = math.sqrt(sizes[len(sizes) * 3 // 4]) or 1.0
        self._distinct = 0  # points, at least
        self._voxels: dict[float, int] = {}

    @classmethod
    def of(cls, points: Array, threads: int) -> _Sketch | None:
        sample = points.take(spread_sample(len(points), SAMPLE), 0)
        sample = sample.compress(usable_rows(sample), 0)
        if len(sample) < SAMPLE / 2:
            points = points.compress(usable_rows(points), 0)
            sample = points.take(spread_sample(len(points), SAMPLE), 0)
        return cls(points, sample, threads) if len(points) else None

    def points_up_to(self, most: float) -> float:
        """The number of different points, or `most`. Repeats would pass for density."""
        for some in (self._points[: int(1.5 * most)], self._points):
            if self._distinct < most:
                self._distinct = self._count(some, SAME_POINT * self.radius)
        return min(self._distinct, most)

    def voxels(self, size: float) -> int:
        return self._voxels.get(size) or self._count(self._points, size)

    def thinned(self, size: float) -> Array:
        points = RawPoints(self._points).thin(
            self._centre - OFF_GRID * size, size, None, self._threads
        )
        self._voxels[size] = len(points)
        return points

    def _count(self, points: Array, size: float) -> int:
        return kernels.count_voxels(points, self._centre - OFF_GRID * size, size, self._threads)

    def size_for(self, voxels: float, size: float = 0.0) -> float:
        """The size that leaves about `voxels`. On a surface their number goes as 1 / size^2."""
        voxels = max(voxels, 1)
        size, power = size or self.radius / math.sqrt(voxels), 2.0
        ratio = self.voxels(size) / voxels
        for _ in range(8):
            if 0.9 < ratio < 1.1 or not ratio:
                break
            step, before = max(ratio, 0.25) ** (1 / power), ratio
            size *= step
            ratio = self.voxels(size) / voxels
            power = min(max(math.log(before / (ratio or 1)) / math.log(step), 1.2), 2.5)
        return float(size * (ratio or 1) ** (1 / power) if 0.9 < ratio < 1.1 else size)


def _plane_size(*clouds: Array) -> float:
    """For scans in the plane, whose few points say little of the size that suits a building."""
    usable = [part for points in clouds if len(part := points[usable_rows(points)])]
    reach = min(
        (np.quantile(squared_norms(p - middle(p)), 0.9) ** 0.5 for p in usable), default=1.0
    )
    return LASER_VOXEL if ROOM[0] < reach < ROOM[1] or not reach else float(f"{reach / 40:.1g}")


def finer_if_open(size: float, *clouds: Array) -> float:
    """For a tracker. In open country the far voxels are so many that the near ones are too few."""
    if not OPEN_COUNTRY[0] < size < OPEN_COUNTRY[1]:
        return size
    for points in clouds:
        voxels = len(RawPoints(points).thin(grid_origin(points, ROAD_VOXEL), ROAD_VOXEL))
        if voxels > min(len(points) / POINTS_PER_VOXEL, 10 * MOST_VOXELS):
            return size
    return ROAD_VOXEL


def finer_if_near(points: Array, size: float, coarsest: float, voxels: int | None) -> float:
    """The grid for a stream's next scan, given that this one fills `voxels` of `size`.

    A near wall or a narrow view fills too few to show what holds it. The grid is then halved, for
    as long as the points are dense and exact enough.
    """

    def thinned(size: float) -> Array:
        return RawPoints(points).thin(grid_origin(points, size), size)

    voxels = len(thinned(size)) if voxels is None else voxels
    if size < coarsest and voxels > 5 * FEW_VOXELS:
        return 2 * size
    while voxels < FEW_VOXELS and size > coarsest * FINEST_SHARE:
        finer = thinned(size / 2)
        if len(finer) <= FILLING * voxels or _thickness(finer) > MOST_THICKNESS:
            break
        size, voxels = size / 2, len(finer)
    return size


def _above_noise(clouds: list[_Sketch], size: float, threads: int) -> float:
    """Grow the size while noise makes the surfaces of a cloud too thick for normals."""
    while True:
        thinned = [cloud.thinned(size) for cloud in clouds]
        is_clean = (_thickness(points, threads) < MOST_THICKNESS for points in thinned)
        if min(map(len, thinned)) < SPARE_VOXELS or all(is_clean):
            return size
        size *= 1.3


def _thickness(points: Array, threads: int = 1) -> float:
    """The median over thin slices, which spares a tree of all that lies between them."""
    depths = points @ (ASKEW / SLICE_PERIOD)
    depths = SLICE_PERIOD * np.abs(depths - np.floor(depths) - 0.5)
    sample = depths < 0.5
    if np.count_nonzero(sample) < LEAST_SLICED:
        sample = np.arange(len(points)) % 16 == 0
    else:
        near = depths < 0.5 + NORMAL_RADIUS
        points, sample = points.compress(near, 0), sample[near]
    return median(kernels.Tree(points).planes(NORMAL_RADIUS, sample, threads)[:, 3][sample])
