"""Which way is up in a map. Directions are unit vectors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trivoc_ros.clouds.axes import PARALLEL, level_axis, snapped
from trivoc_ros.geometry import Array, rigid, rotation_by

Z = np.array([0.0, 0.0, 1.0])
LEAST_LEVEL_SHARE = 0.1
LEANING = (0.15, 0.07, 0.04)  # sines by which a wall or a floor may be off, ever fewer
SLOPING_WORTH = 0.1  # of the ground against walls, which are plumb on a hillside too
LEAST_WALL = 10  # patches


def map_vertical(
    turns: Array, ups: Sequence[Array | None], patches: Sequence[Array], sensor_up: Array
) -> Array:
    """From each keyframe's rotation, and its own vertical if any has one, or else its patches."""
    known = [turn @ up for turn, up in zip(turns, ups, strict=True) if up is not None]
    up = np.mean(known or turns @ sensor_up, axis=0)
    if not known:
        some = range(0, len(turns), len(turns) // 200 + 1)
        turned = [(patches[n].reshape(-1, 3) @ turns[n].T).reshape(-1, 6) for n in some]
        up = vertical(np.vstack(turned), up / np.linalg.norm(up))
    unit: Array = up / np.linalg.norm(up)
    return unit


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
