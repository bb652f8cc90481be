"""A mesh's polygons as triangles, and points on them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array

SURFACE_POINTS = 100_000  # twenty for each voxel of a size chosen from the data
MOST_CLIPPED = 300  # corners; a larger polygon that is concave would take minutes


def triangles_of(
    polygons: Sequence[Sequence[int]] | Array, vertices: Array, path: Path
) -> Array | None:
    """(M, 3), or None if there is no face."""
    groups = defaultdict(list)
    for polygon in [] if isinstance(polygons, np.ndarray) else polygons:
        groups[len(polygon)].append(polygon)
    found = []
    for group in [polygons] if isinstance(polygons, np.ndarray) else groups.values():
        rings = np.array(group)
        if rings.shape[1] < 3:
            continue
        if rings.dtype.kind not in "iu" or rings.min() < 0 or rings.max() >= len(vertices):
            raise InputError(
                f"{path} is cut off or has a face with no such vertex; export it again."
            )
        found.append(_split(rings.astype(np.int64), vertices))
    return np.vstack(found) if found else None


def _split(rings: Array, vertices: Array) -> Array:
    """Each polygon as a fan from its first corner, unless that would cover a notch."""
    count = rings.shape[1]
    fans = rings[:, [[0, corner, corner + 1] for corner in range(1, count - 1)]]
    if 3 < count <= MOST_CLIPPED:
        with np.errstate(all="ignore"):
            sides = _normals(vertices[fans])
            whole = sides.sum(axis=1)
            for row in np.flatnonzero((np.einsum("ijk,ik->ij", sides, whole) < 0).any(axis=1)):
                fans[row] = _clipped(rings[row].tolist(), vertices, whole[row])
    return fans.reshape(-1, 3)


def _clipped(ring: list[int], vertices: Array, normal: Array) -> list[list[int]]:
    """Cuts off one corner after another that holds no other corner."""

    def is_ear(index: int) -> bool:
        ear = vertices[[ring[index - 2], ring[index - 1], ring[index]]]
        edges = np.roll(ear, -1, axis=0) - ear
        inward = np.cross(edges, vertices[ring][:, None] - ear) @ normal
        others = (vertices[ring][:, None] != ear).any(axis=2).all(axis=1)
        return bool(_normals(ear) @ normal > 0 and not (inward[others] >= 0).all(axis=1).any())

    triangles = []
    while len(ring) > 2:
        index = next(filter(is_ear, range(len(ring))), 0)
        triangles.append([ring[index - 2], ring[index - 1], ring[index]])
        del ring[index - 1]
    return triangles


def _normals(corners: Array) -> Array:
    first = corners[..., 0, :]
    normals: Array = np.cross(corners[..., 1, :] - first, corners[..., 2, :] - first)
    return normals


def sample_faces(vertices: Array, triangles: Array) -> Array:
    """Points spread evenly over the faces, the same on every call."""
    corner, *others = vertices[triangles].astype(np.float64).transpose(1, 0, 2)
    first, second = (other - corner for other in others)
    areas = np.cumsum(np.nan_to_num(np.linalg.norm(np.cross(first, second), axis=1), posinf=0))
    faces = np.searchsorted(areas, (np.arange(SURFACE_POINTS) + 0.5) / SURFACE_POINTS * areas[-1])
    shares = np.random.default_rng(0).random((2, SURFACE_POINTS, 1))
    shares = np.where(shares.sum(axis=0) > 1, 1 - shares, shares)
    points: Array = corner[faces] + shares[0] * first[faces] + shares[1] * second[faces]
    return points
