"""Descriptors in the plane: how near a wall is, on rings around a point and from its normal.

A scan sees a part of what a map holds. So a scan's descriptor is a set of weights, for a wall and
against one, and its product with a map's says how well the map bears it out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trivoc_ros.clouds.surface import Surface
from trivoc_ros.geometry import Array, squared_norms

# Lengths are in voxels.
RINGS = (
    (2, 8),
    (4, 12),
    (6.5, 16),
    (9.5, 20),
    (13, 24),
    (17, 24),
    (22, 28),
    (28, 28),
)  # radius, spots
SPOTS = np.concatenate([r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in RINGS]).astype("c8")
BLUR = 0.6 + 0.1 * np.abs(SPOTS)  # a normal is a few degrees off
AGAINST = 0.35  # the weight of a wall where the scan saw none, for 1 where it saw one
CLEARED = 1.5  # how far from a wall free space shows which way it faces
CHUNK = 2_000

IsFree = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Outlines:
    """A wall with free space on both sides, or none known, is here once for each."""

    rows: Array
    facings: Array  # complex
    nearness: Array

    @classmethod
    def of(cls, surface: Surface, is_free: IsFree | None, signed: bool, threads: int) -> Outlines:
        rows = surface.planar_rows
        normals = surface.normals[rows]
        if not signed:
            front = back = np.zeros(len(rows), bool)
            if is_free is not None:
                front, back = (
                    is_free(surface.points[rows] + side * CLEARED * normals) for side in (1, -1)
                )
            sides = np.concatenate([front | ~back, back | ~front])
            rows, normals = np.tile(rows, 2)[sides], np.vstack([normals, -normals])[sides]
        facings = normals[:, 0] + 1j * normals[:, 1]
        nearness = np.empty((len(rows), len(SPOTS)), np.float32)
        for start in range(0, len(rows), CHUNK):
            part = slice(start, start + CHUNK)
            spots = _around(surface.points[rows[part]], facings[part]).reshape(-1, 3)
            found = surface.tree.nearest(spots, 2 * BLUR.max(), threads)
            squares = np.where(found < 0, np.inf, squared_norms(surface.points[found] - spots))
            nearness[part] = np.exp(-squares.reshape(-1, len(SPOTS)) / (2 * BLUR**2))
        return cls(rows, facings, nearness)

    def weights(self, chosen: Array, surface: Surface, is_free: IsFree | None) -> Array:
        near = self.nearness[chosen]
        spots = _around(surface.points[self.rows[chosen]], self.facings[chosen])
        free = 0.5 if is_free is None else is_free(spots)
        weights: Array = (near**2 - AGAINST * free * (1 - near) ** 2).astype(np.float32)
        return weights


def _around(points: Array, facings: Array) -> Array:
    offsets = facings[:, None] * SPOTS
    spots: Array = points[:, None] + np.stack(
        [offsets.real, offsets.imag, 0 * offsets.real], axis=-1
    )
    return spots
