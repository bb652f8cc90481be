"""What a sensor saw from its viewpoint, and so which space is known to be empty."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, squared_norms
from trivoc_ros.native import kernels

# Lengths here are in voxels.
PIXEL_WIDTH = 1.5  # at the median range: wide enough that a surface leaves no holes
MOST_PIXELS_ACROSS = 720
WIDEST_GAP = 0.08  # radians between two rays of a sweep
GRAZING = 0.2  # a cosine, under which a ray may cross a plane far from where it was aimed
CLEARANCE, RANGE_ERROR = 2.0, 0.02  # a point must be this far, plus this share, short of a surface
PASSED = 0.75  # how far behind a patch of surface a ray must end, to have passed through it


class Sight:
    """A range image of a cloud."""

    def __init__(self, points: Array, viewpoint: Array) -> None:
        self.viewpoint = viewpoint
        self._axes = _axes_facing(points[:: len(points) // 512 + 1] - viewpoint)
        azimuth, elevation, ranges = self._polar(points)
        self.reach = float(ranges.max())
        self._corner = (azimuth.min(), elevation.min())
        spans = (float(np.ptp(azimuth)), float(np.ptp(elevation)))
        typical = max(float(np.median(ranges[:: len(ranges) // 256 + 1])), 1.0)
        self._pixel = max(PIXEL_WIDTH / typical, max(spans) / MOST_PIXELS_ACROSS)
        self._shape = tuple(int(span / self._pixel) + 3 for span in spans)
        pixels = self._pixels(azimuth, elevation)

        depth = np.full(self._shape, np.inf, np.float32)
        ranges = ranges.astype(np.float32, copy=False)
        np.minimum.at(depth.ravel(), pixels, ranges)
        in_front = depth.take(pixels)
        nearest = np.minimum(np.minimum(depth[:-2], depth[1:-1]), depth[2:])
        nearest = np.minimum(np.minimum(nearest[:, :-2], nearest[:, 1:-1]), nearest[:, 2:])
        # No return says nothing: the surface may be dark, or out of range.
        free = np.zeros_like(depth)
        free[1:-1, 1:-1] = np.where(np.isinf(depth[1:-1, 1:-1]), 0, nearest)
        self._free = free.ravel()
        self._returns = np.full((depth.size, 3), np.nan, np.float32)
        seen = np.flatnonzero(ranges == in_front)
        self._returns[pixels[seen]] = points.take(seen, 0)
        # From a true viewpoint, few of a cloud's points are behind others.
        self.visible = float(np.mean(ranges < 1.1 * in_front + 2 * CLEARANCE))

    def look(self, points: Array, normals: Array) -> tuple[Array, Array]:
        """Mask of the patches of surface behind which the sensor's ray ended.

        That is along the normal, since a ray that skims a floor does not pass through it. Also
        returns `in_empty_space`, for which the neighbouring rays must have passed too.
        """
        azimuth, elevation, ranges = self._polar(points)
        pixels = self._pixels(azimuth, elevation)
        facing = np.einsum("...i,...i", points - self.viewpoint, normals) / ranges
        past = np.einsum("...i,...i", self._returns.take(pixels, axis=0) - points, normals)
        behind = past * np.sign(facing) - RANGE_ERROR * ranges
        passed = (np.abs(facing) > GRAZING) & (behind > PASSED)
        return passed, _is_short(ranges, self._free[pixels], CLEARANCE)

    def in_empty_space(self, points: Array, clearance: float = CLEARANCE) -> Array:
        """Mask of the (..., 3) points that the sensor looked straight through."""
        azimuth, elevation, ranges = self._polar(points)
        return _is_short(ranges, self._free[self._pixels(azimuth, elevation)], clearance)

    def _polar(self, points: Array) -> tuple[Array, Array, Array]:
        rays = kernels.polar(points.reshape(-1, 3), self.viewpoint, self._axes)
        azimuth, elevation, ranges = rays.reshape(3, *points.shape[:-1])
        return azimuth, elevation, ranges

    def _pixels(self, *angles: Array) -> Array:
        """Flat indices; whatever is out of view falls on the empty border."""
        column, row = (
            np.minimum(np.maximum((angle - corner) / self._pixel + 1, 0), size - 1).astype(np.int64)
            for angle, corner, size in zip(angles, self._corner, self._shape, strict=True)
        )
        pixels: Array = column * self._shape[1] + row
        return pixels


def _is_short(ranges: Array, free: Array, clearance: float) -> Array:
    """Mask of the `ranges` that end well within the `free` length of their rays."""
    mask: Array = ranges * (1 + RANGE_ERROR) + clearance < free
    return mask


def _axes_facing(rays: Array) -> Array:
    """Columns forward, sideways and up, which put the poles where there are fewest rays."""
    sample = rays / (np.sqrt(squared_norms(rays))[:, None] + 1e-6)
    axes: Array = kernels.eigen(sample.T @ sample)[1][:, ::-1]
    axes *= np.where((sample @ axes).sum(axis=0) < 0, -1, 1)
    return axes


class Fan(Sight):
    """The same for one sweep in the plane."""

    def __init__(self, points: Array, viewpoint: Array) -> None:
        self.viewpoint, self.visible, self._axes = viewpoint, 1.0, np.eye(3, dtype=np.float32)
        angles, _, ranges = self._polar(points)
        order = np.argsort(angles)
        order = np.concatenate([order[-1:], order, order[:1]])
        self._angles, ranges = angles[order], ranges[order]
        self._angles[[0, -1]] += [-2 * np.pi, 2 * np.pi]
        self.reach = float(ranges.max())
        gaps, nearer = np.diff(self._angles), np.minimum(ranges[:-1], ranges[1:])
        # Rays that gave no return say nothing, and neither does the blind sector.
        known = (gaps < WIDEST_GAP) | ((gaps * nearer < 2) & (gaps < np.pi / 2))
        self._free = nearer * known

    def look(self, points: Array, normals: Array) -> tuple[Array, Array]:
        return np.zeros(points.shape[:-1], bool), self.in_empty_space(points)

    def in_empty_space(self, points: Array, clearance: float = CLEARANCE) -> Array:
        angles, _, ranges = self._polar(points)
        return _is_short(ranges, self._free[np.searchsorted(self._angles[1:-1], angles)], clearance)
