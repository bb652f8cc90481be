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
        own = cells.astype(np.int8, order="C")
        own[cells < FREE] = UNKNOWN  # one mask at a time, as each takes a byte for every cell
        own[cells > OCCUPIED] = UNKNOWN
        object.__setattr__(self, "cells", own)
        object.__setattr__(
            self, "origin", flattened(as_transform(self.origin, "The grid's origin"))
        )

    def walls(self) -> Array:
        """(N, 3): the centres of the occupied cells that a laser can see."""
        seen = _is_free(self.cells)
        if not seen.any():
            seen[:] = True
        for _ in range(WALL_DEPTH):
            _widen(seen)
        seen &= self.cells >= LEAST_OCCUPIED
        rows, columns = np.nonzero(seen)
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
    mask: Array = cells >= FREE
    mask &= cells <= MOST_FREE
    return mask


def _widen(mask: Array) -> None:
    """By one cell to each of the four sides, in place."""
    before = mask.copy()
    mask[1:] |= before[:-1]
    mask[:-1] |= before[1:]
    mask[:, 1:] |= before[:, :-1]
    mask[:, :-1] |= before[:, 1:]
