"""An occupancy grid from a laser's rays. What moved is outvoted by the rays that pass it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from trivoc_ros.geometry import Array, apply, shift
from trivoc_ros.grid import FREE, OCCUPIED, UNKNOWN, Grid, check_cell_count

LEAST_HITS = 0.25  # of the scans that reach a cell
OLDER_WORTH = 1.5  # scans, for all of an earlier visit: one grazing ray must not erase a wall
STEP, SHORT, MARGIN = 0.7, 1.5, 4  # cells: along a ray, before its end, and around the map
MOST_LOST = 0.1  # of the empty rays may meet a wall within the distance to which all are believed

Scans = Callable[[], Iterable[tuple[Array, Array]]]  # gives each one's pose, and its rays' ends


def traced_grid(
    views: Scans,
    resolution: float,
    progress: Callable[[], object],
    empty_views: Scans = tuple,
    visits: Sequence[float] = (),
) -> Grid:
    """`views` has the rays that met something, and `empty_views` those that did not.

    A cell that no view has reached while `visits` grew by 1 is drawn anew by the next.
    """
    # Drivers claim ranges that their lasers never reach.
    reach = max(np.linalg.norm(points, axis=1).max(initial=0) for _, points in views())

    def empty() -> Iterable[tuple[Array, Array]]:
        for pose, ends in empty_views():
            yield pose, ends * np.minimum(reach / np.linalg.norm(ends, axis=1, keepdims=True), 1)

    raster = Raster(chain(views(), empty()), resolution)
    hits, passes = np.zeros((2, raster.rows * raster.columns), np.float32)
    last_view, marks = np.zeros(len(hits), np.int32), np.asarray(visits)
    for index, (pose, points) in enumerate(views()):
        ends, crossed = raster.cells(apply(pose, points)), raster.crossed(pose, points)[0]
        if len(marks):
            cells = np.concatenate([ends, crossed])
            old = cells[marks[last_view[cells]] < marks[index] - 1]
            worth = np.minimum(OLDER_WORTH / (hits[old] + passes[old] + 1e-9), 1)
            hits[old], passes[old], last_view[cells] = hits[old] * worth, passes[old] * worth, index
        before = passes[ends]
        passes[crossed] += 1  # a cell that is named twice gains one
        passes[ends] = before
        hits[ends] += 1
        progress()
    occupied = hits > LEAST_HITS * (hits + passes)
    values = np.where(occupied, np.int8(OCCUPIED), np.int8(FREE))
    values[hits + passes == 0] = UNKNOWN
    for cells in _open_floor(raster, occupied, empty):
        values[cells] = FREE
    return raster.cropped_grid(values)


def _open_floor(raster: Raster, occupied: Array, empty: Scans) -> Iterable[Array]:
    """The cells that each scan's empty rays show to be free.

    A ray whose echo was lost is empty too. So none frees a wall or what is behind it, and those
    that meet one show how far this laser's empty rays can be believed.
    """
    from scipy.ndimage import binary_dilation

    # Widened, since a ray can slip between cells that touch only at their corners.
    walls = binary_dilation(occupied.reshape(raster.rows, -1)).ravel()

    def traced() -> Iterable[tuple[Array, Array, Array]]:
        """For each scan: cells, their steps along their rays, and the walls met so far on those."""
        for pose, ends in empty():
            cells, steps = raster.crossed(pose, ends)
            met = np.concatenate([[0], np.cumsum(walls[cells])])
            yield cells, steps, met[1:] - met[np.arange(len(steps)) - steps]

    rays, first_walls = 0, [np.empty(0, int)]
    for cells, steps, met in traced():
        rays += int(np.count_nonzero(steps == 0))
        first_walls.append(steps[walls[cells] & (met == 1)])
    lost, allowed = np.sort(np.concatenate(first_walls)), int(MOST_LOST * rays)
    believed = lost[allowed] if allowed < len(lost) else np.inf
    return (cells[(met == 0) & (steps < believed)] for cells, steps, met in traced())


class Raster:
    """Cells that cover some scans, numbered row by row."""

    def __init__(self, scans: Iterable[tuple[Array, Array]], resolution: float) -> None:
        low, high = np.full(2, np.inf), np.full(2, -np.inf)
        for pose, ends in scans:
            spots = np.vstack([apply(pose, ends), pose[:3, 3]])[:, :2] / resolution
            low, high = np.minimum(low, spots.min(axis=0)), np.maximum(high, spots.max(axis=0))
        self._resolution, self._low = resolution, np.floor(low) - MARGIN
        self.columns, self.rows = (int(size) + 1 for size in high + MARGIN - self._low)
        check_cell_count(self.rows * self.columns, "The grid")

    def cells(self, points: Array) -> Array:
        spots = (points[:, :2] / self._resolution - self._low).astype(np.int64)
        cells: Array = spots[:, 1] * self.columns + spots[:, 0]
        return cells

    def crossed(self, pose: Array, ends: Array) -> tuple[Array, Array]:
        """The cells along each ray in turn, and for each the steps that its ray took to it."""
        rays = ends @ pose[:2, :3].T
        lengths = np.linalg.norm(rays, axis=1) / self._resolution
        counts = (np.maximum(lengths - SHORT, 0) / STEP).astype(int)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        along = np.repeat(rays * (STEP / lengths)[:, None], counts, axis=0) * steps[:, None]
        return self.cells(pose[:2, 3] + along), steps

    def cropped_grid(self, values: Array) -> Grid:
        """Without the unknown cells beyond the margin."""
        values = values.reshape(self.rows, self.columns)
        columns, rows = (np.flatnonzero((values != UNKNOWN).any(axis=axis)) for axis in (0, 1))
        left, bottom = max(columns[0] - MARGIN, 0), max(rows[0] - MARGIN, 0)
        values = values[bottom : rows[-1] + MARGIN + 1, left : columns[-1] + MARGIN + 1]
        corner = (self._low + np.array([left, bottom])) * self._resolution
        return Grid(values, self._resolution, shift([*corner, 0]))
