"""What a sensor saw from its viewpoint, and so which space is known to be empty."""

from __future__ import annotations

from typing import NamedTuple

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
_OWN_AXES = np.eye(3, dtype=np.float32)


class RangeImage(NamedTuple):
    """As the kernels take it. Whatever is out of view falls on its empty border."""

    viewpoint: Array
    axes: Array
    grid: Array  # the azimuth and elevation of its corner inside that, and a pixel's angle
    free: Array  # for each pixel, the least range around it, or 0 if it has no return
    returns: Array  # and its nearest point
    clearance: float = CLEARANCE
    range_error: float = RANGE_ERROR
    grazing: float = GRAZING
    passed: float = PASSED


class Sight:
    """A range image of a cloud."""

    def __init__(self, points: Array, viewpoint: Array) -> None:
        self.viewpoint = viewpoint
        axes = _axes_facing(points[:: len(points) // 512 + 1] - viewpoint).astype(np.float32)
        drawn = kernels.range_image(points, viewpoint, axes, PIXEL_WIDTH, MOST_PIXELS_ACROSS)
        ranges, in_front = drawn.pop("ranges"), drawn.pop("in_front")
        self.image, self.reach = RangeImage(viewpoint, axes, **drawn), float(ranges.max())
        # From a true viewpoint, few of a cloud's points are behind others.
        self.visible = float(np.mean(ranges < 1.1 * in_front + 2 * CLEARANCE))

    def look(self, points: Array, normals: Array) -> tuple[Array, Array]:
        """Mask of the (N, 3) patches of surface behind which the sensor's ray ended.

        That is along the normal, since a ray that skims a floor does not pass through it. Also
        returns `in_empty_space`, for which the neighbouring rays must have passed too.
        """
        return kernels.look(self.image, points, normals)

    def in_empty_space(self, points: Array, clearance: float = CLEARANCE) -> Array:
        """Mask of the (..., 3) points that the sensor looked straight through."""
        image = self.image._replace(clearance=clearance)
        return kernels.look(image, points.reshape(-1, 3))[1].reshape(points.shape[:-1])


def _axes_facing(rays: Array) -> Array:
    """Columns forward, sideways and up, which put the poles where there are fewest rays."""
    sample = rays / (np.sqrt(squared_norms(rays))[:, None] + 1e-6)
    axes: Array = kernels.eigen(sample.T @ sample)[1][:, ::-1]
    axes *= np.where((sample @ axes).sum(axis=0) < 0, -1, 1)
    return axes


class Fan(Sight):
    """The same for one sweep in the plane."""

    def __init__(self, points: Array, viewpoint: Array) -> None:
        self.viewpoint, self.visible = viewpoint, 1.0
        angles, _, ranges = kernels.polar(points, viewpoint, _OWN_AXES)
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
        angles, _, ranges = kernels.polar(points.reshape(-1, 3), self.viewpoint, _OWN_AXES)
        free = self._free[np.searchsorted(self._angles[1:-1], angles)]
        mask: Array = ranges * (1 + RANGE_ERROR) + clearance < free
        return mask.reshape(points.shape[:-1])
