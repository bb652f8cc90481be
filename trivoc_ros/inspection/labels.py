"""What each point of a scan says of a pose on a map."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from trivoc_ros.alignment.pair import TOUCHING
from trivoc_ros.alignment.scan_on_map import BESIDE, ScanAlignment
from trivoc_ros.geometry import Array, apply, invert, squared_norms
from trivoc_ros.native import kernels


class Label(IntEnum):
    ON_MAP = 0
    UNSEEN = 1  # the map has nothing there, and nothing against it
    SEES_THROUGH = 2  # its ray passes through the map, or the map's rays passed through it
    MOVABLE = 3  # on a thing that could have moved, and so has no say


def labelled(alignment: ScanAlignment, pose: Array) -> tuple[Array, Array]:
    """The scan's labels under a local pose, and a mask of the map's points that it saw through."""
    scan, target = alignment.small, alignment.large
    points = apply(pose, scan.surface.points)
    is_on = target.surface.tree.nearest(points, TOUCHING, 1) >= 0
    gone = _seen_through(alignment, pose)
    is_against = _passing(points, apply(pose, _viewpoint(alignment)), target.surface.points[gone])
    if target.free_space is not None:
        is_against |= target.free_space(points) & (
            target.surface.tree.nearest(points, BESIDE, 1) < 0
        )
    labels = np.where(is_on, Label.ON_MAP, np.where(is_against, Label.SEES_THROUGH, Label.UNSEEN))
    labels[alignment.movable(pose)] = Label.MOVABLE
    return labels.astype(np.uint8), gone


def _viewpoint(alignment: ScanAlignment) -> Array:
    viewpoint = alignment.small.viewpoint
    return np.zeros(3) if viewpoint is None else viewpoint


def _seen_through(alignment: ScanAlignment, pose: Array) -> Array:
    scan, points = alignment.small, apply(invert(pose), alignment.large.surface.points)
    if scan.sight is None:
        return np.zeros(len(points), bool)
    gone = scan.sight.in_empty_space(points)
    gone[gone] = scan.surface.tree.nearest(points[gone], TOUCHING, 1) < 0
    return gone


def _passing(points: Array, sensor: Array, gone: Array) -> Array:
    """Mask of the `points` whose rays pass within about a voxel of one of the `gone`."""
    if not len(gone):
        return np.zeros(len(points), bool)
    rays, crossed = (cloud - sensor for cloud in (points, gone))
    distance = float(np.sqrt(np.median(squared_norms(crossed))))
    rays, crossed = (
        (r * (distance / np.sqrt(squared_norms(r) + 1e-9))[:, None]).astype(np.float32)
        for r in (rays, crossed)
    )
    mask: Array = kernels.Tree(crossed).nearest(rays, 1.0, 1) >= 0
    return mask
