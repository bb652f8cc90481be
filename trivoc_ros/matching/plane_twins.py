"""Every other place in a flat map where a scan might fit as well as it does at one pose.

Among pillars or racks a keypoint has more like partners than any search takes, so the twin of a
pose can be missed. Built places repeat by shifts and quarter turns, and those are all tried here.
"""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.geometry import Array, apply, rigid, rotation_by, spread_sample

PROBES, MOST_TWINS = 64, 48
CELL, MOST_CELLS = 1.0, 1_000_000  # voxels; a larger map gets larger cells
SHARE = 0.9  # of the probes that the given pose puts on walls
APART = 4  # cells between two places
TURNS = [rigid(rotation_by(np.array([0, 0, quarter * np.pi / 2]))) for quarter in range(4)]


def twin_starts(alignment: Alignment, pose: Array) -> Array:
    """Local poses to within a cell or two, the best fitting first. `pose` is not among them."""
    walls, scan = alignment.large.surface.points[:, :2], alignment.small.surface.points
    probes = scan[spread_sample(len(scan), PROBES)]
    low, high = walls.min(axis=0), walls.max(axis=0)
    cell = max(CELL, math.sqrt(np.prod(high - low) / MOST_CELLS))
    # What the map does not hold can lie anywhere, so the map has a margin for it.
    low = low - cell * (margin := int(np.ptp(probes, axis=0).max() / cell / 4) + 2)
    near_wall = _raster((walls - low) / cell, ((high - low) / cell).astype(int) + margin + 1)
    given = ((apply(pose, probes)[:, :2] - low) / cell).astype(int)
    given = given[((given >= 0) & (given < near_wall.shape)).all(axis=1)]
    least = max(SHARE * near_wall[tuple(given.T)].sum(), 1)
    found: list[tuple[int, Array]] = []
    for turn in TURNS:
        spots = apply(turn @ pose, probes)[:, :2]
        corner = spots.min(axis=0)
        for hits, place in _peaks(_hits(near_wall, np.rint((spots - corner) / cell)), least):
            shift = np.append(low + (place + 0.5) * cell - corner, 0)
            if turn is not TURNS[0] or np.abs(shift).max() > APART * cell:
                found.append((hits, rigid(np.eye(3), shift) @ turn @ pose))
    found.sort(key=lambda item: -item[0])
    return np.array([start for _, start in found[:MOST_TWINS]]).reshape(-1, 4, 4)


def _raster(spots: Array, shape: Array) -> Array:
    """One in the cells that hold a spot, and in those around them."""
    raster, (rows, columns) = np.zeros(shape, np.uint8), spots.astype(int).T
    for row, column in np.ndindex(3, 3):
        raster[rows + row - 1, columns + column - 1] = 1
    return raster


def _hits(raster: Array, offsets: Array) -> Array:
    """For each cell, how many of the `offsets` from it are set."""
    height, width = np.maximum(raster.shape - offsets.max(axis=0).astype(int), 0)
    hits = np.zeros((height, width), np.uint8)
    for row, column in offsets.astype(int).tolist():
        hits += raster[row : row + height, column : column + width]
    return hits


def _peaks(hits: Array, least: float) -> list[tuple[int, Array]]:
    cells = np.flatnonzero(hits >= math.ceil(least))
    cells = cells[np.argsort(~hits.flat[cells], kind="stable")]
    places = np.column_stack(np.divmod(cells, max(hits.shape[1], 1)))
    peaks: list[tuple[int, Array]] = []
    while len(places) and len(peaks) < MOST_TWINS:
        peaks.append((int(hits[tuple(places[0])]), places[0]))
        places = places[np.abs(places - places[0]).max(axis=1) > APART]
    return peaks
