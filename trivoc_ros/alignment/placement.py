"""What the contact of two clouds, or the shape of one, says of a pose."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from trivoc_ros.alignment.constraint import Constraint, Contacts, Freedom
from trivoc_ros.alignment.pair import REFINING_PROBES, TOUCHING, Alignment
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.covariance import (
    invert_covariance,
    move_covariance,
    origin_covariance,
)
from trivoc_ros.geometry import Array, pose_error, rigid
from trivoc_ros.result import Status, unknown_covariance
from trivoc_ros.solver.verdict import Verdict, line_through

LEAST_POINTS = 10
NARROW_VIEW = 2_000  # voxels: with fewer, what holds a direction may be too small to show


@dataclass(frozen=True)
class Placement:
    """What the contact of the two clouds says of one pose, in the caller's terms."""

    transform: Array
    covariance: Array
    overlap: float
    weak_direction: str | None
    rmse: float
    # These two are of the smaller cloud's pose.
    held_covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    freedom: Freedom = field(default_factory=Freedom.whole)


def place(alignment: Alignment, pose: Array, contacts: Contacts) -> Placement:
    transform, on = alignment.to_world(pose), contacts.on_surface
    touching = int(np.count_nonzero(on))
    overlap = touching / max(len(on), 1)
    if touching < LEAST_POINTS:
        return Placement(transform, unknown_covariance(), overlap, None, math.nan)
    constraint = alignment.constraint(pose, contacts)
    small = alignment.small.surface
    lever = -pose[:3, :3] @ small.origin - constraint.hold.centre * small.voxel_size
    held, free = constraint.covariances(small.voxel_size)
    covariance = origin_covariance(held + free, lever)
    if alignment.swapped:
        covariance = invert_covariance(covariance, np.linalg.inv(transform))
    weak = constraint.weak_direction(transform[:3, :3] if alignment.swapped else np.eye(3))
    rmse = small.voxel_size * math.sqrt(constraint.hold.mean_square)
    return Placement(
        transform,
        covariance,
        overlap,
        weak,
        rmse,
        move_covariance(held, lever),
        constraint.freedom(small.voxel_size, lever),
    )


def place_finely(alignment: Alignment, pose: Array) -> Placement | None:
    """The placement on half the voxels, if a narrow view holds every direction there."""
    clouds = alignment.small, alignment.large
    if (
        clouds[0].in_plane
        or len(clouds[0]) > NARROW_VIEW
        or clouds[1].is_large
        or not all(c.scan for c in clouds)
    ):
        return None
    small, large = (cloud.rescaled(0.5) for cloud in clouds)
    if unusable(small, "") or unusable(large, ""):
        return None
    fine = Alignment(small, large, alignment.threads, may_swap=False)
    start = rigid(pose[:3, :3], 2 * pose[:3, 3])
    pose = fine.refine(start, start)
    fine.swapped = alignment.swapped
    placement = place(fine, pose, fine.contacts(pose))
    moved = pose_error(pose, start)[1] > TOUCHING
    return None if placement.weak_direction or moved or math.isnan(placement.rmse) else placement


def unusable(cloud: PreparedCloud, name: str) -> Verdict | None:
    """Why nothing can be registered to this cloud, if that is so."""
    if len(cloud.surface.planar_rows) >= LEAST_POINTS:
        return None
    if len(cloud) < LEAST_POINTS:
        return Status.TOO_FEW_POINTS, (
            f"The {name} fills only {len(cloud)} voxels of size {cloud.voxel_size:g}; check its"
            " unit and the range limits, or lower voxel_size."
        )
    if line_through(cloud.surface.points, 1.0) is not None:
        return Status.DEGENERATE, f"The {name} is a line, which leaves the rotation about it free."
    return Status.TOO_FEW_POINTS, (
        f"The {name}'s points are too far apart to form surfaces at voxel size"
        f" {cloud.voxel_size:g}; check its unit, or raise voxel_size."
    )


def featureless(cloud: PreparedCloud, name: str) -> Verdict | None:
    """The verdict on a cloud whose own shape holds no pose, such as a floor or a corridor."""
    hold = Constraint.of_shape(cloud.surface, cloud.surface.probe_rows(REFINING_PROBES))
    weak = hold.weak_direction(np.eye(3))
    return None if weak is None else degenerate(f"The {name}'s shape", weak)


def degenerate(subject: str, weak: str) -> Verdict:
    return Status.DEGENERATE, f"{subject} leaves {weak} free; it needs structure across that."
