"""An occupancy grid from a laser's rays. What moved is outvoted by the rays that pass it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from trivoc_ros.geometry import Array, apply, shift
from trivoc_ros.grid import FREE, OCCUPIED, UNKNOWN, Grid, check_cell_count

LEAST_HITS = 0.25  # of the scans that reach a cell
STEP, SHORT, MARGIN = 0.7, 1.5, 4  # cells: along a ray, before its end, and around the map


def traced_grid(
    views: Callable[[], Iterable[tuple[Array, Array]]],
    resolution: float,
    progress: Callable[[], object],
) -> Grid:
    """`views` gives each scan's pose and points, and is called twice."""
    spans = [np.vstack([apply(pose, points), pose[:3, 3]])[:, :2] for pose, points in views()]
    low = np.floor(np.min([span.min(axis=0) for span in spans], axis=0) / resolution) - MARGIN
    high = np.max([span.max(axis=0) for span in spans], axis=0) / resolution + MARGIN
    columns, rows = (int(size) + 1 for size in high - low)
    check_cell_count(rows * columns, "The grid")
    hits, passes = np.zeros((2, rows * columns), np.uint32)

    def cells(spots: Array) -> Array:
        found: Array = spots[:, 1].astype(np.int64) * columns + spots[:, 0].astype(np.int64)
        return found

    for pose, points in views():
        sensor, rays = pose[:2, 3] / resolution - low, points @ pose[:2, :3].T / resolution
        lengths = np.linalg.norm(rays, axis=1)
        counts = (np.maximum(lengths - SHORT, 0) / STEP).astype(int)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        along = np.repeat(rays * (STEP / lengths)[:, None], counts, axis=0) * steps[:, None]
        ends = cells(sensor + rays)
        before = passes[ends]
        passes[cells(sensor + along)] += 1  # a cell that is named twice gains one
        passes[ends] = before
        hits[ends] += 1
        progress()
    seen = hits + passes
    values = np.where(hits > LEAST_HITS * seen, np.int8(OCCUPIED), np.int8(FREE))
    values[seen == 0] = UNKNOWN
    return Grid(values.reshape(rows, columns), resolution, shift([*low * resolution, 0]))
