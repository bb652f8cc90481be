"""Things that could be moving, and that would take the pose with them if they were.

One scan cannot show that a lorry is moving, and a pose that follows it fits as well as the true
one. So whatever stands free and has a large share of one direction's hold is given no say.
Lengths are in voxels.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trivoc_ros.alignment.constraint import Constraint
from trivoc_ros.clouds.movable import Movable, View
from trivoc_ros.clouds.surface import Surface
from trivoc_ros.geometry import Array
from trivoc_ros.native import kernels

LARGE_SHARE = 0.2  # lesser things outvote each other
LARGEST_WIDTH = 48.0  # a person at the finest usual grid, and a lorry at a street's
WIDEST_IN_PLANE = 15.0  # a person, a cart or another robot
CELL = 2.0  # points in touching cells are one thing, so that the rings of a sparse LiDAR join
CLEAR, RIM, AROUND = 1.0, 1.75, 3.0  # distances from a thing's face
LEAST_POINTS, PROBES = 3, 2_500
LEVEL_COSINE = 0.7  # of a normal with the vertical, on a floor or a ceiling


def find_movable(surface: Surface, view: View) -> Movable:
    rows = surface.probe_rows(PROBES)
    suspect: list[Array] = []
    silenced: list[Array] = []
    if len(rows) >= LEAST_POINTS:
        hold = Constraint.of_shape(surface, rows)
        for resisting in hold.hold.resisting:
            for thing in things_among(surface, rows, resisting, view):
                suspect.append(rows[thing])
                if hold.is_enough(resisting & ~thing):
                    resisting = resisting & ~thing
                    silenced.append(rows[thing])
    return Movable(view, with_rims(surface, suspect), with_rims(surface, silenced))


def things_among(
    surface: Surface, rows: Array, resisting: Array, view: View, normals: Array | None = None
) -> Iterator[Array]:
    """Masks of `rows`, the largest first. The mask `resisting` is of those that hold one motion.

    `normals` are for the rows, if there are better ones than the surface's own.
    """
    members = np.flatnonzero(resisting)
    widest = WIDEST_IN_PLANE if surface.in_plane else LARGEST_WIDTH
    least = max(LARGE_SHARE * len(members), LEAST_POINTS)
    for group in kernels.compact_groups(surface.points, rows[members], CELL, least, widest):
        chosen = members[group]
        face = rows[chosen]
        if (
            _hides_scene(surface, face, view)
            if surface.in_plane
            else _stands_free(surface, face, None if normals is None else normals[chosen], view)
        ):
            thing = np.zeros(len(rows), bool)
            thing[chosen] = True
            yield thing


def with_rims(surface: Surface, faces: list[Array]) -> Array:
    if not faces:
        return np.zeros(len(surface), bool)
    return _near(surface.points[np.concatenate(faces)], surface.points, RIM)


def _stands_free(surface: Surface, face: Array, normals: Array | None, view: View) -> bool:
    """Whether the scene goes on behind an upright face, and is seen past both its sides."""
    own = surface.normals.take(face, 0)
    normals = own if normals is None else normals
    facing = kernels.eigen(normals.T @ normals)[1][:, -1].astype(np.float32)
    if abs(facing @ view.up) > LEVEL_COSINE:
        return False
    facing *= np.sign((own @ facing).sum()) or 1  # toward the sensor
    behind, *sides = kernels.surroundings(
        surface.points, face, view.sensor, facing, view.up, AROUND, CLEAR
    )
    is_walled = any(
        stopped >= LEAST_POINTS > passing for stopped, passing in zip(*sides, strict=True)
    )
    return behind >= len(face) and not is_walled


def _hides_scene(surface: Surface, face: Array, view: View) -> bool:
    """The same in the plane: whether the rays just past both its ends go on behind it."""
    return min(kernels.depths_past_ends(surface.points, face, view.sensor, RIM)) >= AROUND


def _near(these: Array, points: Array, reach: float) -> Array:
    mask: Array = kernels.Tree(these).nearest(points, reach, 1) >= 0
    return mask
