"""An occupancy grid, as Nav2's map server holds it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, apply, as_transform, invert
from trivoc_ros.plane import flattened

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
MOST_FREE, LEAST_OCCUPIED = 25, 65  # the map saver's usual thresholds
MOST_CELLS = 400_000_000  # a square kilometre at 5 cm
WALL_DEPTH = 2  # cells: what lies deeper behind free space, no ray has reached


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells[row, column]` is from 0 to 100, or -1 for unknown. Rows run along y.

    `origin` is the 4x4 pose of the first cell's corner.
    """

    cells: Array
    resolution: float
    origin: Array = field(default_factory=lambda: np.eye(4))

    def __post_init__(self) -> None:
        cells = np.asarray(self.cells)
        if cells.ndim != 2 or cells.dtype.kind not in "iu" or not 0 < self.resolution < math.inf:
            raise InputError(
                "A grid needs (rows, columns) whole numbers and a positive resolution."
            )
        check_cell_count(cells.size, "The grid")
        known = (cells >= FREE) & (cells <= OCCUPIED)
        object.__setattr__(self, "cells", np.where(known, cells.astype(np.int8), np.int8(UNKNOWN)))
        object.__setattr__(
            self, "origin", flattened(as_transform(self.origin, "The grid's origin"))
        )

    def walls(self) -> Array:
        """(N, 3): the centres of the occupied cells that a laser can see."""
        occupied, near = self.cells >= LEAST_OCCUPIED, _is_free(self.cells)
        for _ in range(WALL_DEPTH):
            near = np.pad(near, 1)
            near = (
                near[1:-1, 1:-1]
                | near[:-2, 1:-1]
                | near[2:, 1:-1]
                | near[1:-1, :-2]
                | near[1:-1, 2:]
            )
        rows, columns = np.nonzero(occupied & near if near.any() else occupied)
        spots = np.column_stack([columns + 0.5, rows + 0.5, np.zeros(len(rows))])
        return apply(self.origin, spots * self.resolution)

    def is_free(self, points: Array) -> Array:
        spots = np.floor(apply(invert(self.origin), points) / self.resolution).astype(np.int64)
        column, row, (rows, columns) = spots[..., 0], spots[..., 1], self.cells.shape
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        mask: Array = inside & _is_free(self.cells[row * inside, column * inside])
        return mask


def check_cell_count(count: int, name: str) -> None:
    if count > MOST_CELLS:
        raise InputError(f"{name} has {count} cells and the limit is {MOST_CELLS}; crop it first.")


def _is_free(cells: Array) -> Array:
    mask: Array = (cells >= FREE) & (cells <= MOST_FREE)
    return mask
