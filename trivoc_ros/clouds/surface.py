"""A cloud thinned to a voxel grid, with normals: what refinement and verification work on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trivoc_ros.geometry import Array, apply, rigid, spread_sample, squared_norms
from trivoc_ros.native import kernels

# Lengths here are in voxels.
# About a dozen neighbours on a dense surface. Twice as far reaches the next ring of a LiDAR.
NORMAL_RADIUS = 2.0
LEAST_NEIGHBOURS = 5
# Fewer neighbours, at each radius, may be two scan lines that meet in a plane that is not there.
# Such planes travel with the sensor, and would hold a pose still in a corridor.
SOLID_NEIGHBOURS, SPARSE_SOLID_NEIGHBOURS = 7, 20
MOST_SPARSE_THICKNESS = 0.03  # a variance; a wide patch with more spans a corner
FULL_NEIGHBOURS, FRAIL_FLATNESS = 14, 0.08
FLAT_NEIGHBOURS, FLAT_THICKNESS = 9, 0.03
LINE_RADIUS, LINE_NEIGHBOURS, LINE_FLATNESS = 2.5, 3, 0.15
ROUGH_WEIGHT = 0.1
LEAST_SOLID_SHARE = 0.25  # with less, the whole cloud is sparse and its planes have to do
LEAST_WIDTH = 0.1  # a neighbourhood with less variance across it is a line, and has no normal


@dataclass(frozen=True, eq=False)
class Surface:
    """Points in local units, (p - origin) / voxel_size, so that float32 holds any cloud."""

    origin: Array
    voxel_size: float
    points: Array
    normals: Array
    planar_rows: Array  # the points whose normal means something
    solid_rows: Array  # those of them on a filled patch of surface
    frail: Array  # mask of thick planes through few points, as where scan lines cross a corner
    flat: Array  # mask of solid planes so thin and full that they can speak for a point nearby
    tree: kernels.Tree
    in_plane: bool = False  # z is 0, and its surfaces are lines
    _probes: dict[int, Array] = field(default_factory=dict, init=False)

    @classmethod
    def fit(
        cls,
        points: Array,
        origin: Array,
        voxel_size: float,
        threads: int,
        viewpoint: Array | None = None,
    ) -> Surface:
        """Find the normals of thinned `points` in local units. They face any `viewpoint`."""
        tree = kernels.Tree(points, threads)
        normals, (thickness, width, neighbours), sparse = tree.normals(
            NORMAL_RADIUS, LEAST_NEIGHBOURS, LEAST_WIDTH, False, viewpoint, points, threads
        )
        planar = (neighbours >= LEAST_NEIGHBOURS) & (width >= LEAST_WIDTH)
        planar_rows = np.flatnonzero(planar)
        enough = (neighbours >= SPARSE_SOLID_NEIGHBOURS) & (thickness < MOST_SPARSE_THICKNESS)
        enough |= ~sparse & (neighbours >= SOLID_NEIGHBOURS)
        solid_rows = np.flatnonzero(planar & enough)
        if len(solid_rows) < LEAST_SOLID_SHARE * len(planar_rows):
            solid_rows = planar_rows
        frail = (neighbours < FULL_NEIGHBOURS) & (thickness > FRAIL_FLATNESS * width)
        flat = planar & enough & (neighbours >= FLAT_NEIGHBOURS) & (thickness < FLAT_THICKNESS)
        return cls(origin, voxel_size, points, normals, planar_rows, solid_rows, frail, flat, tree)

    @classmethod
    def fit_lines(
        cls,
        points: Array,
        origin: Array,
        voxel_size: float,
        threads: int,
        viewpoint: Array | None = None,
    ) -> Surface:
        """As `fit`, for points in the plane."""
        tree = kernels.Tree(points, threads)
        normals, (thickness, width, neighbours), _ = tree.normals(
            LINE_RADIUS, LINE_NEIGHBOURS, -np.inf, True, viewpoint, points, threads
        )
        enough = neighbours >= LINE_NEIGHBOURS
        flat, rows = enough & (thickness < LINE_FLATNESS * width), np.flatnonzero(enough)
        frail = np.zeros(len(points), bool)
        return cls(origin, voxel_size, points, normals, rows, rows, frail, flat, tree, True)

    def __getstate__(self) -> dict[str, Any]:
        """The tree is built again, which gives the same one."""
        return {
            name: value for name, value in vars(self).items() if name not in ("tree", "weighted")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, tree=kernels.Tree(state["points"]))

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def weighted(self) -> Surface:
        """The same surface, with short normals, which count for less, where it is not flat."""
        normals, factors = (
            np.empty_like(self.normals),
            np.maximum(self.flat, np.float32(ROUGH_WEIGHT)),
        )
        np.multiply(self.normals.T, factors, out=normals.T, order="C")  # down the columns is faster
        return replace(self, normals=normals)

    def probes(self, most: int) -> Array:
        """(M, 6): an even sample of the points on solid surfaces, with their normals."""
        if most not in self._probes:
            self._probes[most] = self.probes_of(self.probe_rows(most))
        return self._probes[most]

    def patches(self, most: int) -> Array:
        """(M, 6): an even sample of the flat points, in the cloud's own frame, with normals."""
        rows = np.flatnonzero(self.flat) if self.flat.any() else self.solid_rows
        rows = rows[spread_sample(len(rows), most)]
        return np.hstack([self.to_world(self.points[rows]), self.normals[rows]]).astype(np.float32)

    def probes_of(self, rows: Array) -> Array:
        return kernels.joined(self.points, self.normals, rows)

    @cached_property
    def radius(self) -> float:
        """The distance from the origin within which nearly all of the solid surface lies."""
        sizes = np.sort(squared_norms(self.probes(500)[:, :3]))
        return float(np.sqrt(sizes[len(sizes) * 19 // 20]))

    def probe_rows(self, most: int) -> Array:
        rows: Array = self.solid_rows[spread_sample(len(self.solid_rows), most)]
        return rows

    def probes_at(self, points: Array, threads: int) -> Array:
        """Probes at those of `points` that are on solid surfaces, with the normals there."""
        solid = np.zeros(len(self) + 1, bool)  # the extra entry is for row -1, nothing near
        solid[self.solid_rows] = True
        rows = self.tree.nearest(points, 1.0, threads)
        probes = np.concatenate([points, self.normals.take(rows, 0)], axis=1, dtype=np.float32)
        return probes.compress(solid[rows], 0)

    def to_world(self, points: Array) -> Array:
        return apply(self.world_frame, points)

    @cached_property
    def world_frame(self) -> Array:
        """The 4x4 from local units to the cloud's own frame."""
        return rigid(self.voxel_size * np.eye(3), self.origin)

    @cached_property
    def local_frame(self) -> Array:
        return rigid(np.eye(3) / self.voxel_size, -self.origin / self.voxel_size)


def packed(poses: Array) -> Array:
    """(K, 4, 4) poses as the kernels take them."""
    return poses[:, :3].transpose(0, 2, 1)
