"""A cloud made ready for `register`, so that a fixed one is described only once."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds import open3d_front_end
from trivoc_ros.clouds.movable import Movable
from trivoc_ros.clouds.options import CloudOptions, RegisterOptions
from trivoc_ros.clouds.plan import Plan
from trivoc_ros.clouds.sight import Sight
from trivoc_ros.clouds.surface import Surface
from trivoc_ros.clouds.voxel_size import Scan, choose_voxel_size, grid_origin
from trivoc_ros.geometry import Array, as_points

DESCRIPTOR_RADIUS = 5.0  # voxels: the usual FPFH radius
PARALLEL_BIN = 22  # of an unsigned descriptor: the neighbours that face the point's own way
# No sensor resolves a voxel from this many away; such an origin belongs to a map projection.
FARTHEST_SENSOR = 10_000
LARGE_MAP = 50_000  # voxels: past this, a search looks at likely places first
MOST_RAW_POINTS = 500_000  # kept for the last step of refinement; a map is not worth its memory

Kind = TypeVar("Kind", bound="PreparedCloud")


class PreparedCloud:
    """A thinned cloud with normals. Its descriptors are computed when first needed."""

    def __init__(
        self,
        surface: Surface,
        settings: CloudOptions,
        scan: Scan | None = None,
        viewpoint: Array | None = None,
        certain: bool = False,
    ) -> None:
        """`viewpoint` is in the surface's local units; `certain` says that it is no guess."""
        self.surface, self.viewpoint, self.certain = surface, viewpoint, certain
        self.scan = scan if scan and len(scan.points) <= MOST_RAW_POINTS else None
        self.movable: Movable | None = None  # found for a tracker's scans only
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
    ) -> Kind:
        sensor = np.zeros(3) if viewpoint is None else np.asarray(viewpoint, np.float64)
        origin = grid_origin(points, voxel_size)
        scan = Scan(points, sensor, settings.min_range, settings.max_range or math.inf)
        thinned = scan.thin(origin, voxel_size)
        surface = Surface.fit(thinned, origin, voxel_size, settings.thread_count)
        local = (sensor - origin) / voxel_size
        if viewpoint is None and np.abs(local).max() > FARTHEST_SENSOR:
            return cls(surface, settings, scan)
        local = local.astype(np.float32)
        return cls(surface.facing(local), settings, scan, local, certain=viewpoint is not None)

    @classmethod
    def build_map(cls, points: Array, voxel_size: float, settings: CloudOptions) -> PreparedCloud:
        """For points from many places: they have no viewpoint, and no range limits."""
        origin = grid_origin(points, voxel_size)
        thinned = Scan(points).thin(origin, voxel_size)
        return cls(Surface.fit(thinned, origin, voxel_size, settings.thread_count), settings)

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
        both = self.surface.tree.describe(self.surface.normals, DESCRIPTOR_RADIUS, self._threads)
        return np.ascontiguousarray(both.transpose(1, 0, 2))

    @cached_property
    def distinctive_rows(self) -> Array:
        """The third of the solid rows whose surroundings are least like a plane."""
        rows = self.surface.solid_rows
        order = np.argsort(self.shapes[1, rows, PARALLEL_BIN], kind="stable")
        return np.sort(rows[order[: len(rows) // 3 + 1]])

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.surface)

    @property
    def is_large(self) -> bool:
        return len(self) > LARGE_MAP

    def described(self) -> PreparedCloud:
        """Work out now what a search would otherwise wait for."""
        _ = self.descriptors, self.distinctive_rows, self.sight
        if self.is_large and len(self.surface.planar_rows):
            _ = self.plan
        return self

    def rescaled(self, factor: float) -> PreparedCloud:
        """The same cloud with voxels `factor` times as large."""
        if factor not in self._rescaled:
            origin, size = self.surface.origin, self.voxel_size * factor
            thinned = (self.scan or Scan(self.points)).thin(origin, size)
            surface = Surface.fit(thinned, origin, size, self._threads)
            viewpoint = None if self.viewpoint is None else self.viewpoint / np.float32(factor)
            surface = surface if viewpoint is None else surface.facing(viewpoint)
            cloud = PreparedCloud(surface, self._settings, None, viewpoint, self.certain)
            self._rescaled[factor] = cloud
        return self._rescaled[factor]

    @cached_property
    def sight(self) -> Sight | None:
        return None if self.viewpoint is None else Sight(self.surface.points, self.viewpoint)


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
    points = as_points(cloud, "cloud")
    size = settings.voxel_size or choose_voxel_size(points)
    points = points.copy() if len(points) <= MOST_RAW_POINTS else points  # it is kept
    prepared = PreparedCloud.build(points, size, viewpoint, settings)
    return prepared.described() if len(prepared) else prepared
