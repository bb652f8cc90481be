"""Things that could be moving, and that would take the pose with them if they were.

One scan cannot show that a lorry is moving, and a pose that follows it fits as well as the true
one. So whatever stands free and has a large share of one direction's hold is given no say.
Lengths are in voxels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from trivoc_ros.alignment.constraint import Constraint
from trivoc_ros.clouds.movable import Movable, View
from trivoc_ros.clouds.surface import Surface
from trivoc_ros.geometry import Array, median, middle, rotation_by, skew, squared_norms
from trivoc_ros.native import kernels

LARGE_SHARE = 0.2  # lesser things outvote each other
LARGEST_WIDTH = 48.0  # a person at the finest usual grid, and a lorry at a street's
WIDEST_IN_PLANE = 15.0  # a person, a cart or another robot
CELL = 2.0  # points in touching cells are one thing, so that the rings of a sparse LiDAR join
RIM, AROUND = 1.75, 3.0  # distances from a thing's face
LEAST_POINTS, PROBES = 3, 2_500
LEVEL_COSINE = 0.7  # of a normal with the vertical, on a floor or a ceiling


def find_movable(surface: Surface, view: View) -> Movable:
    rows = surface.probe_rows(PROBES)
    suspect: list[Array] = []
    silenced: list[Array] = []
    if len(rows) >= LEAST_POINTS:
        points, normals = surface.points.take(rows, 0), surface.normals.take(rows, 0)
        hold = Constraint(points, normals, surface.frail[rows], surface.in_plane)
        for resisting in hold.resisting:
            for thing in things_among(surface, rows, normals, resisting, view):
                suspect.append(rows[thing])
                if hold.is_enough(resisting & ~thing):
                    resisting = resisting & ~thing
                    silenced.append(rows[thing])
    return Movable(view, with_rims(surface, suspect), with_rims(surface, silenced))


def things_among(
    surface: Surface, rows: Array, normals: Array, resisting: Array, view: View
) -> Iterator[Array]:
    """Masks of `rows`, the largest first. The mask `resisting` is of those that hold one motion."""
    members = np.flatnonzero(resisting)
    widest = WIDEST_IN_PLANE if surface.in_plane else LARGEST_WIDTH
    least = max(LARGE_SHARE * len(members), LEAST_POINTS)
    for group in kernels.compact_groups(surface.points.take(rows[members], 0), CELL, least, widest):
        face = rows[members[group]]
        if (
            _hides_scene(surface, face, view)
            if surface.in_plane
            else _stands_free(surface, face, normals.take(members[group], 0), view)
        ):
            thing = np.zeros(len(rows), bool)
            thing[members[group]] = True
            yield thing


def spread_out(points: Array, rows: Array, resisting: Array) -> Array:
    """Mask of the resisting `rows` that no thing with most of them could include."""
    held, far = points.take(rows[resisting], 0), resisting.copy()
    if len(held):
        far[resisting] = squared_norms(held - middle(held)) > LARGEST_WIDTH**2
    return far


def with_rims(surface: Surface, faces: list[Array]) -> Array:
    if not faces:
        return np.zeros(len(surface), bool)
    return _near(surface.points[np.concatenate(faces)], surface.points, RIM)


def _stands_free(surface: Surface, face: Array, normals: Array, view: View) -> bool:
    """Whether the scene goes on behind an upright face, and is seen past both its sides."""
    up = view.up
    facing = kernels.eigen(normals.T @ normals)[1][:, -1].astype(np.float32)
    facing *= np.sign((surface.normals[face] @ facing).sum()) or 1  # toward the sensor
    heights = surface.points @ facing
    behind = np.count_nonzero(heights < heights[face].min() - AROUND)
    if abs(facing @ up) > LEVEL_COSINE or behind < len(face):
        return False
    heights -= median(heights[face])
    rays = surface.points - view.sensor
    levels, forward = rays @ up, rays[face].mean(axis=0)
    forward = forward - (forward @ up) * up
    depths = rays @ forward / max(forward @ forward, 1e-6)  # 1 at the face
    sideways = rays @ (skew(forward) @ up).astype(np.float32) / max(np.linalg.norm(forward), 1e-6)
    sideways /= np.maximum(depths, 1e-3)  # where each ray crosses the face's plane
    level = (depths > 0) & (levels > levels[face].min() + 0.5) & (levels < levels[face].max())
    sideways -= median(sideways[face])
    for outward in (sideways, -sideways):
        stopped = level & (heights > 1) & (outward > 0) & (outward < outward[face].max() + AROUND)
        passing = level & (heights < -1) & (outward > 0)
        if np.count_nonzero(stopped) >= LEAST_POINTS > np.count_nonzero(passing):
            return False
    return True


def _hides_scene(surface: Surface, face: Array, view: View) -> bool:
    """The same in the plane: whether the rays just past both its ends go on behind it."""
    x, y, _ = (surface.points.take(face, 0).sum(axis=0) - len(face) * view.sensor).tolist()
    axes = rotation_by((0, 0, math.atan2(y, x)))
    angles, _, ranges = kernels.polar(surface.points, view.sensor, axes)
    margin, behind = RIM / ranges[face].min(), ranges[face].max() + AROUND
    for outward in (angles, -angles):
        past = np.flatnonzero(outward > outward[face].max() + margin)
        if not len(past) or ranges[past[outward[past].argmin()]] < behind:
            return False
    return True


def _near(these: Array, points: Array, reach: float) -> Array:
    mask: Array = kernels.Tree(these).nearest(points, reach, 1) >= 0
    return mask
