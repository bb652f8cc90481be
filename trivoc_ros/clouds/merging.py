"""Many clouds thinned into one, in the memory of the result."""

from __future__ import annotations

import numpy as np

from trivoc_ros.cloud import COLOURS, Cloud
from trivoc_ros.geometry import Array, middle, usable_rows
from trivoc_ros.native import kernels


class Merger:
    """The mean point, and the mean of each field, in every cell."""

    def __init__(self, resolution: float) -> None:
        self._resolution, self._grid = resolution, kernels.VoxelGrid()
        self._origin: Array | None = None
        self._sums: dict[str, Array] = {}  # (cells, 2): a field's sum, and how many had it
        self._starts: list[int] = []  # the first cell that each cloud may have opened

    def add(self, cloud: Cloud) -> None:
        self._starts.append(len(self._grid))
        usable = usable_rows(cloud.points)
        cloud = cloud if usable.all() else cloud.taken(usable)
        if not len(cloud.points):
            return
        if self._origin is None:
            self._origin = middle(cloud.points) - self._resolution / 2
        cells = self._grid.add((cloud.points - self._origin) / self._resolution)
        for name, values in cloud.fields.items():
            known = (cells >= 0) & np.isfinite(values)
            touched, rows = np.unique(cells[known], return_inverse=True)
            sums = np.column_stack([np.bincount(rows, values[known]), np.bincount(rows)])
            self._grown(name)[touched] += sums

    def cloud(self) -> Cloud:
        points = self._grid.centroids()
        points *= self._resolution
        points += 0 if self._origin is None else self._origin
        fields = {}
        for name in self._sums:
            total, count = self._grown(name)[: len(points)].T
            mean = total / np.maximum(count, 1)
            fields[name] = np.rint(mean).astype(np.uint8) if name in COLOURS else mean
        return Cloud(points, fields)

    def sources(self) -> Array:
        """For each point, the number of the first cloud that reached its cell."""
        return np.repeat(np.arange(len(self._starts)), np.diff([*self._starts, len(self._grid)]))

    def _grown(self, name: str) -> Array:
        sums = self._sums.get(name, np.zeros((1, 2), np.float32))
        if len(sums) < len(self._grid):
            sums = np.pad(sums, ((0, len(self._grid) * 3 // 2 - len(sums)), (0, 0)))
        self._sums[name] = sums
        return sums
