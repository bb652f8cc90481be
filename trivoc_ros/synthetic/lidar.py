"""A spinning LiDAR, ray-cast against the ground and upright boxes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trivoc_ros.geometry import Array


@dataclass(frozen=True)
class Lidar:
    rings: int = 32
    columns: int = 900
    elevations: tuple[float, float] = (-22.0, 10.0)  # degrees
    reach: float = 80.0
    noise: float = 0.02  # along the ray

    def scan(self, world: Array, pose: Array, rng: np.random.Generator) -> Array:
        """The returns in the sensor's frame, as float32. `pose` must be upright."""
        azimuths = np.linspace(0, 2 * np.pi, self.columns, endpoint=False)
        slopes = np.tan(np.radians(np.linspace(*self.elevations, self.rings))) + 1e-9
        height = pose[2, 3]
        # Distances are measured along the ground, so that a column's rays share their 2D work.
        distance = np.tile(np.where(slopes < 0, -height / slopes, np.inf), (self.columns, 1))
        boxes = world[np.abs(world[:, :2] - pose[:2, 3]).max(axis=1) < self.reach + world[:, 3]]
        enter, leave = _footprint_spans(boxes, pose, azimuths)
        for index, box in enumerate(boxes):
            columns = np.flatnonzero((enter[index] <= leave[index]) & (enter[index] > 0))
            levels = (box[2] + np.array([[-box[5]], [box[5]]]) - height) / slopes
            near = np.maximum(enter[index, columns, None], levels.min(axis=0))
            far = np.minimum(leave[index, columns, None], levels.max(axis=0))
            distance[columns] = np.minimum(distance[columns], np.where(near <= far, near, np.inf))
        column, ring = np.nonzero(distance < self.reach)
        rays = np.column_stack([np.cos(azimuths)[column], np.sin(azimuths)[column], slopes[ring]])
        error = rng.normal(0, self.noise, len(ring)) / np.hypot(1, slopes[ring])
        points: Array = (rays * (distance[column, ring] + error)[:, None]).astype(np.float32)
        return points


@dataclass(frozen=True)
class Laser:
    """A 2D laser, 0.3 m above the floor."""

    rays: int = 360
    field: float = 2 * math.pi  # radians, about its x axis
    reach: float = 20.0
    noise: float = 0.01

    @property
    def angles(self) -> Array:
        return np.linspace(-self.field / 2, self.field / 2, self.rays, endpoint=False)

    def ranges(self, world: Array, pose: Array, rng: np.random.Generator) -> Array:
        """Infinite where there is no return."""
        enter, leave = _footprint_spans(
            world[np.abs(world[:, 2] - 0.3) < world[:, 5]], pose, self.angles
        )
        nearest = np.where((enter <= leave) & (enter > 0), enter, np.inf).min(axis=0)
        return np.where(
            nearest < self.reach, nearest + rng.normal(0, self.noise, self.rays), np.inf
        )

    def scan(self, world: Array, pose: Array, rng: np.random.Generator) -> Array:
        """The returns as (N, 2)."""
        ranges = self.ranges(world, pose, rng)
        hit = np.isfinite(ranges)
        angles = self.angles[hit]
        return np.column_stack([ranges[hit] * np.cos(angles), ranges[hit] * np.sin(angles)])


def _footprint_spans(boxes: Array, pose: Array, azimuths: Array) -> tuple[Array, Array]:
    """(boxes, columns): where each column's ray enters and leaves each box, seen from above."""
    into_box = np.exp(-1j * boxes[:, 6:])
    start = (complex(*pose[:2, 3]) - boxes[:, :1] - 1j * boxes[:, 1:2]) * into_box
    along = np.exp(1j * (azimuths + math.atan2(pose[1, 0], pose[0, 0]) + 1e-9)) * into_box
    enter, leave = [], []
    for part, half in ((np.real, boxes[:, 3:4]), (np.imag, boxes[:, 4:5])):
        centre, width = -part(start) / part(along), half / np.abs(part(along))
        enter.append(centre - width)
        leave.append(centre + width)
    return np.maximum(*enter), np.minimum(*leave)
