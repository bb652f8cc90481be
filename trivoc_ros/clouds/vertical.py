"""Which way is up, by a scene's walls and ground. Directions are unit vectors."""

from __future__ import annotations

import numpy as np

from trivoc_ros.clouds.axes import PARALLEL, level_axis, snapped
from trivoc_ros.geometry import Array, rigid, rotation_by

Z = np.array([0.0, 0.0, 1.0])
LEAST_LEVEL_SHARE = 0.1
LEANING = (0.15, 0.07, 0.04)  # sines by which a wall or a floor may be off, ever fewer
SLOPING_WORTH = 0.1  # of the ground against walls, which are plumb on a hillside too
LEAST_WALL = 10  # patches


def vertical(probes: Array, sensor_up: Array) -> Array:
    """From (N, 6) surface patches, each relative to the sensor that saw it and facing that."""
    points, normals = probes[:, :3], probes[:, 3:]
    up = snapped(sensor_up, normals)
    if np.mean(np.abs(normals @ up) > PARALLEL) < LEAST_LEVEL_SHARE:
        up = level_axis(probes)  # the sensor is mounted at a slant
        up *= np.sign(up @ sensor_up) or 1
    below, above = normals @ up > PARALLEL, normals @ up < -PARALLEL
    # One that is upside down has the ground just above it, and all else far below.
    if np.count_nonzero(above) > 20 * np.count_nonzero(below):
        heights = points @ up
        up = -up if -np.quantile(heights, 0.02) > 2 * np.median(heights[above]) else up
    return plumb(normals, up)


def plumb(normals: Array, up: Array) -> Array:
    """The direction near `up` that lies in the walls and stands on the ground."""
    found = up
    for leaning in LEANING:
        cosines = normals @ found
        walls = normals[np.abs(cosines) < leaning]
        floors = normals[1 - cosines**2 < leaning**2]
        scatter = (
            walls.T @ walls - SLOPING_WORTH * floors.T @ floors - LEAST_WALL * np.outer(up, up)
        )
        found = np.linalg.eigh(scatter)[1][:, 0]
        found *= np.sign(found @ up)
    return found


def levelling(up: Array) -> Array:
    """The least turn that takes `up` to z; about x for a map that is upside down."""
    axis = np.cross(up, Z)
    sine = float(np.linalg.norm(axis))
    axis = axis / sine if sine > 1e-9 else np.array([1.0, 0.0, 0.0])
    return rigid(rotation_by(axis * np.arctan2(sine, up[2])))
