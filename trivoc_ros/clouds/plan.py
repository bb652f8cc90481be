"""A large map seen from above, in which a scan is tried at every place and heading at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trivoc_ros.clouds.axes import frame_around, level_axis
from trivoc_ros.clouds.surface import Surface
from trivoc_ros.geometry import Array, middle
from trivoc_ros.native import kernels

CELL = 3.0  # voxels
TILE, MARGIN = 64, 28  # cells; a pattern reaches no further than the margin
SIDE, STRIP = TILE + 2 * MARGIN, 15
FACINGS = 8  # layers of upright surfaces, by the way that they face. One more holds open ground
UPRIGHT, LEVEL = 0.6, 0.85  # cosines between a normal and the vertical
HEADINGS, UPRIGHT_MARKS, OPEN_MARKS = 80, 112, 32
HIT_ODDS = 4.0  # that the map has a mark of the scan, at the right place
APART = 5  # cells between two places
LEAST_TILE_POINTS = 20
ROW = 2**32  # a cell's key is its row times this, plus its column


@dataclass(frozen=True)
class Place:
    score: float
    cells: Array  # the keys of those that the scan would cover


class Plan:
    """Only tiles that hold points are kept, so a long road costs no more than its own area."""

    def __init__(self, surface: Surface) -> None:
        rows = surface.planar_rows
        self._frame = frame_around(level_axis(surface.probes(4_000))).astype(np.float32)
        spots, layers = _marks(surface, self._frame)
        cells = np.floor(spots).astype(np.int64)
        keys = cells @ [ROW, 1]
        order = np.argsort(keys, kind="stable")
        self._keys, self._rows = keys[order], rows[order]
        _, first, counts = np.unique(
            cells // TILE @ [ROW, 1], return_index=True, return_counts=True
        )
        self._corners = cells[first[counts >= min(LEAST_TILE_POINTS, counts.max())]] // TILE * TILE
        spots, layers = spots[order], layers[order]
        grids = []
        for corner in self._corners - MARGIN:
            near = self._spans((corner[0] + np.arange(SIDE)) * ROW + corner[1], SIDE)
            grids.append(_grid(spots[near] - corner, layers[near]))
        self._grids = np.array(grids)
        inner = self._grids[:, :, MARGIN:-MARGIN, MARGIN:-MARGIN]
        self._runs = np.argwhere(inner.any(axis=(1, 3)) | (np.arange(TILE) == 0))  # tile and row

    def places(self, scan: Surface, ups: Array, most: int, threads: int) -> list[Place]:
        """The likeliest places, best first, for a scan whose vertical is one of `ups`."""
        views = [_marks(scan, frame_around(up).astype(np.float32)) for up in ups]
        views = [(spots - middle(spots), layers) for spots, layers in views]
        tile, row = self._runs.T
        starts = tile * self._grids[0].size + (row + MARGIN) * SIDE + MARGIN
        patterns = np.vstack([_patterns(*view) for view in views])
        scores, which = kernels.correlate(self._grids, starts, patterns, threads)
        leaders = np.argsort(~scores.ravel(), kind="stable")[: most * (2 * APART) ** 2]
        runs, columns = np.divmod(leaders, TILE)
        cells = self._corners[tile[runs]] + np.column_stack([row[runs], columns])
        places: list[Place] = []
        while len(leaders) and len(places) < most:
            view, heading = divmod(int(which.flat[leaders[0]]), HEADINGS)
            covered = _turned(views[view][0], np.array([heading]))[0] + cells[0]
            places.append(Place(float(scores.flat[leaders[0]]), np.unique(covered @ [ROW, 1])))
            others = np.abs(cells - cells[0]).max(axis=1) > APART
            leaders, cells = leaders[others], cells[others]
        return places

    def rows_at(self, places: list[Place]) -> Array:
        """The map's rows in and beside the cells of these places, at every height."""
        keys = np.concatenate([place.cells for place in places])
        keys = np.unique(keys[:, None] + np.add.outer([-ROW, 0, ROW], [-1, 0, 1]).ravel())
        return np.sort(self._rows[self._spans(keys, 1)])

    def _spans(self, firsts: Array, length: int) -> Array:
        """Positions, among the sorted keys, of those from each of `firsts` for `length` cells."""
        begins, ends = np.searchsorted(self._keys, [firsts, firsts + length])
        sizes = ends - begins
        spans: Array = np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes)
        return spans


def _marks(surface: Surface, frame: Array) -> tuple[Array, Array]:
    """Where the points lie, in cells, and the layer of each: a fraction, FACINGS, or -1."""
    rows = surface.planar_rows
    x, y, z = np.einsum("ij,kj->ik", frame, surface.normals.take(rows, 0))
    facing = np.arctan2(y, x) / np.pi % 1 * (FACINGS - 1e-3)
    layers = np.where(np.abs(z) < UPRIGHT, facing, np.where(np.abs(z) > LEVEL, FACINGS, -1))
    return np.einsum("ij,kj->ik", surface.points.take(rows, 0), frame[:2]) / CELL, layers


def _grid(spots: Array, layers: Array) -> Array:
    """(layers, SIDE, SIDE): what a scan's mark there says for a pose. Rare marks say more."""
    spots, layers = spots.T[:, layers >= 0], layers[layers >= 0]
    # A mark counts in its two nearest layers and four nearest cells, which allows for rounding.
    row, column = (spots + 0.5).astype(np.int64)
    below = np.floor(layers - 0.5).astype(np.int64)
    nearest = np.where(layers < FACINGS, np.array([below, below + 1]) % FACINGS, FACINGS)
    cells = (nearest * (SIDE + 2) + row) * (SIDE + 2) + column
    shape = (FACINGS + 1, SIDE + 2, SIDE + 2)
    counts = np.bincount(cells.ravel(), minlength=math.prod(shape)).astype(np.float32)
    counts = counts.reshape(shape)
    counts = counts[:, 1:-1] + counts[:, :-2]
    counts = counts[:, :, 1:-1] + counts[:, :, :-2]
    present = counts / (counts + 3)
    present[FACINGS] *= 1 - present[:FACINGS].max(axis=0)
    worth = np.log1p(HIT_ODDS * present / (_blurred(present) + 0.05))
    grid: Array = np.minimum(np.rint(3.5 * worth), 15).astype(np.uint8)
    return grid


def _blurred(layers: Array) -> Array:
    near = np.abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE))) <= MARGIN // 3
    mean = (near / near.sum(axis=1, keepdims=True)).astype(np.float32)
    # In strips: a large product wakes BLAS's threads, which crawl on a busy machine.
    blurred: Array = mean.reshape(-1, STRIP, SIDE) @ layers[:, None] @ mean.T.copy()
    return blurred.reshape(layers.shape)


def _patterns(spots: Array, layers: Array) -> Array:
    """(HEADINGS, marks): offsets into a tile of an even sample of the scan's marks."""
    inside = (np.hypot(*spots.T) < MARGIN - 1) & (layers >= 0)
    spots, layers = spots[inside], layers[inside]
    cells = np.floor(spots + MARGIN).astype(np.int64) @ [SIDE, 1]
    upright = layers < FACINGS
    chosen = []
    for kind, most in ((upright, UPRIGHT_MARKS), (~np.isin(cells, cells[upright]), OPEN_MARKS)):
        # Two points a cell at most, so that a tall wall counts like a low one.
        rows = np.flatnonzero(kind)
        rows = rows[np.unique(2 * cells[rows] + rows % 2, return_index=True)[1]]
        if len(rows):
            chosen.append(rows[np.arange(most) * len(rows) // most])
    if not chosen:
        return np.zeros((HEADINGS, UPRIGHT_MARKS + OPEN_MARKS), np.int64)
    rows = np.resize(np.concatenate(chosen), UPRIGHT_MARKS + OPEN_MARKS)
    headings = np.arange(HEADINGS)
    facings = (layers[rows] + headings[:, None] * 2 * FACINGS / HEADINGS) % FACINGS
    layer = np.where(upright[rows], facings, FACINGS).astype(np.int64)
    patterns: Array = layer * SIDE**2 + _turned(spots[rows], headings) @ [SIDE, 1]
    return patterns


def _turned(spots: Array, headings: Array) -> Array:
    """(headings, spots, 2): the nearest cells after each turn."""
    turned = np.exp(2j * np.pi / HEADINGS * headings)[:, None] * (spots[:, 0] + 1j * spots[:, 1])
    cells: Array = np.rint(np.stack([turned.real, turned.imag], axis=-1)).astype(np.int64)
    return cells
