"""A cloud made ready for `register`, so that a fixed one is described only once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds import open3d_front_end
from trivoc_ros.clouds.movable import Movable
from trivoc_ros.clouds.options import CloudOptions, RegisterOptions
from trivoc_ros.clouds.outlines import IsFree, Outlines
from trivoc_ros.clouds.plan import Plan
from trivoc_ros.clouds.sight import Fan, Sight
from trivoc_ros.clouds.surface import Surface
from trivoc_ros.clouds.voxel_size import RawPoints, choose_voxel_size, grid_origin
from trivoc_ros.geometry import Array, apply, invert
from trivoc_ros.plane import as_scan, is_sweep, on_plane

DESCRIPTOR_RADIUS = 5.0  # voxels: the usual FPFH radius
PARALLEL_BIN = 22  # of an unsigned descriptor: the neighbours that face the point's own way
# No sensor resolves a voxel from this many away; such an origin belongs to a map projection.
FARTHEST_SENSOR = 10_000
LARGE_MAP = 50_000  # voxels: past this, a search looks at likely places first
FREE_MARGIN = 1.0  # voxels before a surface, in the plane
MOST_RAW_POINTS = 500_000  # kept for the last step of refinement; a map is not worth its memory

Kind = TypeVar("Kind", bound="PreparedCloud")


class PreparedCloud:
    """A thinned cloud with normals. Its descriptors are computed when first needed."""

    def __init__(
        self,
        surface: Surface,
        settings: CloudOptions,
        scan: RawPoints | None = None,
        viewpoint: Array | None = None,
        certain: bool = False,
    ) -> None:
        """`viewpoint` is in the surface's local units; `certain` says that it is no guess."""
        self.surface, self.viewpoint, self.certain = surface, viewpoint, certain
        self.scan = scan if scan and len(scan.points) <= MOST_RAW_POINTS else None
        self.movable: Movable | None = None  # found for a tracker's scans only
        self.known_free: IsFree | None = None  # of points in its frame: a grid's, or its scans'
        self.views: Sequence[tuple[PreparedCloud, Array]] = ()  # the scans that it was joined of
        self.front_end = settings.front_end
        self._settings, self._threads = settings, settings.thread_count
        self._rescaled: dict[float, PreparedCloud] = {}

    @classmethod
    def build(
        cls: type[Kind],
        points: Array,
        voxel_size: float,
        viewpoint: ArrayLike | None,
        settings: CloudOptions,
        in_plane: bool = False,
    ) -> Kind:
        sensor = np.zeros(3) if viewpoint is None else np.asarray(viewpoint, np.float64)
        sensor = on_plane(sensor) if in_plane else sensor
        scan = RawPoints(points, sensor, settings.min_range, settings.max_range or math.inf)
        origin = _origin_of(points, voxel_size, in_plane)
        offset = (sensor - origin) / voxel_size
        is_seen = viewpoint is not None or (
            np.abs(offset).max() <= FARTHEST_SENSOR and (not in_plane or is_sweep(points))
        )
        local = offset.astype(np.float32) if is_seen else None
        surface = _surface_of(scan, origin, voxel_size, settings.thread_count, in_plane, local)
        return cls(surface, settings, scan, local, certain=viewpoint is not None)

    @classmethod
    def build_map(
        cls, points: Array, voxel_size: float, settings: CloudOptions, in_plane: bool = False
    ) -> PreparedCloud:
        """For points from many places: they have no viewpoint, and no range limits."""
        points = on_plane(points) if in_plane else points
        origin, threads = _origin_of(points, voxel_size, in_plane), settings.thread_count
        return cls(_surface_of(RawPoints(points), origin, voxel_size, threads, in_plane), settings)

    @classmethod
    def joined(
        cls,
        views: Sequence[tuple[PreparedCloud, Array]],
        settings: CloudOptions,
        points: Array | None = None,
    ) -> PreparedCloud:
        """The map of some scans with their poses: of their own points, unless those are given."""
        if points is None:
            points = np.vstack([apply(pose, cloud.points) for cloud, pose in views])
        first = views[0][0]
        joined = cls.build_map(points, first.voxel_size, settings, first.in_plane)
        joined.views, joined.known_free = views, partial(_seen_free, views)
        return joined

    def __len__(self) -> int:
        return len(self.surface)

    @property
    def voxel_size(self) -> float:
        return self.surface.voxel_size

    @property
    def points(self) -> Array:
        """The thinned points, in the cloud's own frame."""
        return self.surface.to_world(self.surface.points)

    @property
    def raw_points(self) -> Array:
        """The points as given, if they were kept, and otherwise the thinned ones."""
        return self.scan.points if self.scan else self.points

    @cached_property
    def descriptors(self) -> Array:
        """What is matched: `shapes`, or for Open3D (1, N, 33)."""
        if self.front_end == "open3d":
            return open3d_front_end.fpfh(self.surface.points)[None]
        return self.shapes

    @cached_property
    def shapes(self) -> Array:
        """(2, N, 32): the built-in descriptors, with the normals' signs and without."""
        return self.surface.tree.describe(self.surface.normals, DESCRIPTOR_RADIUS, self._threads)

    @cached_property
    def distinctive_rows(self) -> Array:
        """The third of the solid rows whose surroundings are least like a plane."""
        rows = self.surface.solid_rows
        order = np.argsort(self.shapes[1, rows, PARALLEL_BIN], kind="stable")
        chosen = np.zeros(len(rows), bool)
        chosen[order[: len(rows) // 3 + 1]] = True
        return rows.compress(chosen)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.surface)

    @property
    def is_large(self) -> bool:
        return len(self) > LARGE_MAP

    def described(self) -> PreparedCloud:
        """Work out now what a search would otherwise wait for."""
        if self.in_plane:
            _ = self.outlines
            return self
        _ = self.descriptors, self.distinctive_rows, self.sight
        if self.is_large and len(self.surface.planar_rows):
            _ = self.plan
        return self

    def rescaled(self, factor: float) -> PreparedCloud:
        """The same cloud with voxels `factor` times as large."""
        if factor not in self._rescaled:
            origin, size = self.surface.origin, self.voxel_size * factor
            scan = self.scan or RawPoints(self.points)
            viewpoint = None if self.viewpoint is None else self.viewpoint / np.float32(factor)
            surface = _surface_of(scan, origin, size, self._threads, False, viewpoint)
            cloud = PreparedCloud(surface, self._settings, None, viewpoint, self.certain)
            self._rescaled[factor] = cloud
        return self._rescaled[factor]

    @cached_property
    def sight(self) -> Sight | None:
        if self.viewpoint is None or not len(self):
            return None
        return (Fan if self.in_plane else Sight)(self.surface.points, self.viewpoint)

    @property
    def in_plane(self) -> bool:
        return self.surface.in_plane

    @property
    def free_space(self) -> IsFree | None:
        """Gives the mask of the local points that are known to be in free space."""
        known, sight = self.known_free, self.sight
        if known is not None:
            return lambda points: known(self.surface.to_world(points))
        return None if sight is None else partial(sight.in_empty_space, clearance=FREE_MARGIN)

    @cached_property
    def outlines(self) -> Outlines:
        """The descriptors of a cloud in the plane."""
        return Outlines.of(self.surface, self.free_space, self.viewpoint is not None, self._threads)


def _origin_of(points: Array, voxel_size: float, in_plane: bool) -> Array:
    origin = grid_origin(points, voxel_size)
    return on_plane(origin) if in_plane else origin


def _surface_of(
    scan: RawPoints,
    origin: Array,
    size: float,
    threads: int,
    in_plane: bool,
    viewpoint: Array | None = None,
) -> Surface:
    fit = Surface.fit_lines if in_plane else Surface.fit
    return fit(scan.thin(origin, size, threads=threads), origin, size, threads, viewpoint)


def _seen_free(views: Sequence[tuple[PreparedCloud, Array]], points: Array) -> Array:
    free = np.zeros(points.shape[:-1], bool)
    for cloud, pose in views:
        if cloud.free_space is not None:
            free |= cloud.free_space(apply(cloud.surface.local_frame @ invert(pose), points))
    return free


def prepare(
    cloud: ArrayLike,
    voxel_size: float | None = None,
    *,
    viewpoint: ArrayLike | None = None,
    **options: Any,
) -> PreparedCloud:
    """Thin and describe a cloud, for use in place of its points in any number of `register` calls.

    `viewpoint` is the sensor's position. The keywords are the fields of `CloudOptions`.
    """
    settings = CloudOptions.of({"voxel_size": voxel_size, **options})
    viewpoint = RegisterOptions.specs()["source_viewpoint"].check("viewpoint", viewpoint)
    points, in_plane = as_scan(cloud, "cloud")
    size = settings.voxel_size or choose_voxel_size(
        points, in_plane=in_plane, threads=settings.thread_count
    )
    points = points.copy() if len(points) <= MOST_RAW_POINTS else points  # it is kept
    prepared = PreparedCloud.build(points, size, viewpoint, settings, in_plane)
    return prepared.described() if len(prepared) else prepared
