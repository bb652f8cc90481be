"""ICP with a scale, and how firmly a contact holds that scale. Lengths are in voxels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trivoc_ros.alignment.constraint import (
    INDEPENDENT_POINTS,
    LEAST_RESISTING,
    LEAST_RESISTING_SHARE,
    RESISTING_COSINE,
    WARP_GAIN,
    plane_rows,
)
from trivoc_ros.alignment.icp import SAME_SURFACE_COSINE
from trivoc_ros.alignment.pair import MEASURING_PROBES, Alignment
from trivoc_ros.clouds.surface import Surface, packed
from trivoc_ros.geometry import Array, apply, rotation_by, squared_norms

# Each step's reach and robust scale.
APPROACHING = ((6.0, 2.0),) * 6 + ((3.0, 1.0),) * 6 + ((1.5, 0.4),) * 4
CLOSING = ((3.0, 1.0),) * 3 + ((2.0, 0.4),) * 5 + ((1.5, 0.25),) * 4
MOST_STEP = 0.1  # of the scale


@dataclass(frozen=True)
class Stretch:
    factor: float = 1.0  # for the source
    gain: float = 1.0  # the close contact, over what it was
    shift: float = 0.0  # how far the factor alone moves the points in contact, RMS


@dataclass(frozen=True)
class ScaleHold:
    is_free: bool
    deviation: float  # as a share of the scale
    motion: Array  # the displacement of T_target_source that goes with one deviation


def fit_stretch(
    alignment: Alignment,
    pose: Array,
    steps: Sequence[tuple[float, float]],
    count: int = MEASURING_PROBES,
    growth: float = 1.0,
    least_first_step: float = 0.0,
) -> Stretch:
    """Start at the local `pose` of the smaller cloud times `growth`, with `count` probes.

    Gives up if the first step stretches the cloud by less than `least_first_step`.
    """
    surface, probes = alignment.large.surface, alignment.small.surface.probes(count)
    points, normals = apply(pose, growth * probes[:, :3]), probes[:, 3:] @ pose[:3, :3].T
    before = points, normals
    for index, (reach, scale) in enumerate(steps):
        found, weights = _contact(surface, points, normals, reach, scale)
        if not weights.any():
            return Stretch()
        centre = weights @ points / weights.sum()
        radius = math.sqrt(weights @ squared_norms(points - centre) / weights.sum()) or 1.0
        rows = _rows((points - centre) / radius, found[:, 3:])
        step = -np.linalg.solve(rows.T * weights @ rows + np.eye(7), rows.T * weights @ found[:, 1])
        if not index and abs(step[6]) < least_first_step:
            return Stretch()
        turn = rotation_by(step[3:6] / radius)
        more = math.exp(min(max(step[6] / radius, -MOST_STEP), MOST_STEP))
        points = centre + step[:3] + more * (points - centre) @ turn.T
        normals, growth = normals @ turn.T, growth * more
    gain = weights.sum() / max(_contact(surface, *before, *steps[-1])[1].sum(), 1.0)
    factor = 1 / growth if alignment.swapped else growth
    return Stretch(factor, float(gain), abs(math.log(growth)) * radius)


def scale_hold(alignment: Alignment, pose: Array) -> ScaleHold:
    """Of the growth that a rigid motion hides best. A corner, say, grows about its tip unseen."""
    contacts, large = alignment.contacts(pose), alignment.large.surface
    on = contacts.on_surface
    if np.count_nonzero(on) < LEAST_RESISTING:
        return ScaleHold(True, math.inf, np.zeros(6))
    points, found = large.to_world(apply(pose, contacts.probes[on, :3])), contacts.found[on]
    transform, normals = alignment.to_world(pose), found[:, 3:].astype(np.float64)
    if alignment.swapped:
        points, normals = apply(transform, points), normals @ transform[:3, :3].T
    centre = points.mean(axis=0)
    arms = (points - centre) / large.voxel_size
    rows = _rows(arms, normals)
    hiding = -np.linalg.lstsq(rows[:, :6], rows[:, 6], rcond=None)[0]
    leaving = rows @ np.append(hiding, 1)
    speeds = np.sqrt(squared_norms(arms + hiding[:3] + np.cross(hiding[3:], arms)))
    resisting = np.abs(leaving) > RESISTING_COSINE * np.maximum(speeds, np.median(speeds))
    worth = contacts.worth[on] @ resisting
    hold = alignment.constraint(pose, contacts).hold
    noise = max(WARP_GAIN * hold.warp, 0) + hold.mean_square / INDEPENDENT_POINTS
    deviation = math.sqrt(noise / max(float(np.mean(leaving**2)), 1e-12))
    lever = transform[:3, 3] - centre
    shift = lever + large.voxel_size * hiding[:3] + np.cross(hiding[3:], lever)
    return ScaleHold(
        bool(worth < max(LEAST_RESISTING, LEAST_RESISTING_SHARE * len(points))),
        deviation,
        deviation * np.append(shift, hiding[3:]),
    )


def _rows(arms: Array, normals: Array) -> Array:
    """(N, 7): how far each point leaves its plane for a small shift, turn and growth."""
    return np.column_stack([plane_rows(arms, normals), np.einsum("ij,ij->i", arms, normals)])


def _contact(
    surface: Surface, points: Array, normals: Array, reach: float, scale: float
) -> tuple[Array, Array]:
    """The contacts of points that are in place already, and their robust weights."""
    probes, still = np.hstack([points, normals]), packed(np.eye(4)[None])
    found = surface.tree.contacts(surface.normals, probes, still, reach, 1)[0]
    facing = np.abs(found[:, 2]) > SAME_SURFACE_COSINE
    return found, facing / (1 + (found[:, 1] / scale) ** 2) ** 2
