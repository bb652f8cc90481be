"""What a sensor saw from its viewpoint, and so which space is known to be empty."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, squared_norms

# Lengths here are in voxels.
PIXEL_WIDTH = 1.5  # at the median range: wide enough that a surface leaves no holes
MOST_PIXELS_ACROSS = 720
CLEARANCE, RANGE_ERROR = 2.0, 0.02  # a point must be this far, plus this share, short of a surface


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

        far_to_near = np.argsort(-ranges)
        depth = np.full(self._shape, np.inf, np.float32)
        depth.ravel()[pixels[far_to_near]] = ranges[far_to_near]  # the last, nearest, one stays
        nearest = np.minimum(np.minimum(depth[:-2], depth[1:-1]), depth[2:])
        nearest = np.minimum(np.minimum(nearest[:, :-2], nearest[:, 1:-1]), nearest[:, 2:])
        # No return says nothing: the surface may be dark, or out of range.
        self._free = np.pad(np.where(np.isinf(depth[1:-1, 1:-1]), 0, nearest), 1).ravel()

    def in_empty_space(self, points: Array, clearance: float = CLEARANCE) -> Array:
        """Mask of the (..., 3) points that the sensor looked straight through."""
        azimuth, elevation, ranges = self._polar(points)
        free = self._free[self._pixels(azimuth, elevation)]
        mask: Array = ranges * (1 + RANGE_ERROR) + clearance < free
        return mask

    def _polar(self, points: Array) -> tuple[Array, Array, Array]:
        rays = (points - self.viewpoint) @ self._axes
        ranges = np.sqrt(squared_norms(rays)) + 1e-6
        elevation = np.arcsin(np.clip(rays[..., 2] / ranges, -1, 1))
        return np.arctan2(rays[..., 1], rays[..., 0]), elevation, ranges

    def _pixels(self, *angles: Array) -> Array:
        """Flat indices; whatever is out of view falls on the empty border."""
        column, row = (
            np.clip((angle - corner) / self._pixel + 1, 0, size - 1).astype(np.int64)
            for angle, corner, size in zip(angles, self._corner, self._shape, strict=True)
        )
        pixels: Array = column * self._shape[1] + row
        return pixels


def _axes_facing(rays: Array) -> Array:
    """Columns forward, sideways and up, which put the poles where there are fewest rays."""
    sample = rays / (np.sqrt(squared_norms(rays))[:, None] + 1e-6)
    axes: Array = np.linalg.eigh(sample.T @ sample)[1][:, ::-1]
    axes *= np.where((sample @ axes).sum(axis=0) < 0, -1, 1)
    return axes
