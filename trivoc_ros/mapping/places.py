"""Which clouds look alike, whatever their poses: the candidates for a loop."""

from __future__ import annotations

import numpy as np

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, spread_sample, squared_norms

PROBES, LENGTH_BINS, COSINE_BINS = 400, 48, 3
LENGTH_BIN = 2.0  # voxels
LENGTH = LENGTH_BINS * COSINE_BINS**3


def signature(cloud: PreparedCloud) -> Array:
    """A histogram, over pairs of surface patches, of their distance and how they face."""
    probes = cloud.surface.probes(5 * PROBES)
    normals = probes[:, 3:]
    # The ground is everywhere, so a patch counts for less the more others face its way.
    common = (np.abs(normals @ normals[spread_sample(len(normals), 100)].T) > 0.9).mean(axis=1)
    worth = np.cumsum(1 / (common + 0.1) ** 2)
    rows = np.searchsorted(worth, (np.arange(PROBES) + 0.5) / PROBES * worth[-1])
    points, normals = probes[rows, :3], probes[rows, 3:]
    sizes = squared_norms(points)
    lengths = np.sqrt(np.maximum(sizes[:, None] + sizes - 2 * points @ points.T, 1e-2))
    facing = (normals @ points.T - (normals * points).sum(axis=1)[:, None]) / lengths
    bins = np.minimum(lengths / LENGTH_BIN, LENGTH_BINS).astype(np.int32)
    for share in (np.abs(facing), np.abs(facing.T), (normals @ normals.T + 1) / 2):
        bins = bins * COSINE_BINS + np.clip(share * COSINE_BINS, 0, COSINE_BINS - 1).astype(
            np.int32
        )
    counts = np.bincount(bins.ravel(), minlength=LENGTH)[:LENGTH]
    shares: Array = np.sqrt(counts / max(counts.sum(), 1)).astype(np.float32)
    return shares


class Places:
    def __init__(self) -> None:
        self.nodes: list[int] = []
        self._signatures = np.empty((16, LENGTH), np.float32)

    def add(self, node: int, look: Array) -> None:
        if len(self.nodes) == len(self._signatures):
            self._signatures = np.vstack([self._signatures, self._signatures])
        self._signatures[len(self.nodes)] = look
        self.nodes.append(node)

    def remove(self, node: int) -> None:
        row, last = self.nodes.index(node), len(self.nodes) - 1
        self.nodes[row], self._signatures[row] = self.nodes[last], self._signatures[last]
        self.nodes.pop()

    def distances(self, look: Array) -> Array:
        """From each place, between 0 and 1."""
        distances: Array = np.sqrt(np.maximum(1 - self._signatures[: len(self.nodes)] @ look, 0))
        return distances
