"""Whether a pose between clouds can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.geometry import Array
from trivoc_ros.matching.alignment import REFINING_PROBES, Alignment, Contacts
from trivoc_ros.matching.candidates import Candidates, find_echoes
from trivoc_ros.matching.constraint import Constraint
from trivoc_ros.matching.prepared import PreparedCloud
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch, unknown_covariance
from trivoc_ros.solver.fit import invert_covariance, origin_covariance
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.verdict import Verdict, describe_rival, line_through

# Both are log odds, and both are multiplied by strictness.
LEAST_ODDS = 1.5
LEAST_LEAD = 2.0
# A pose that explains this much of a cloud has a twin if another explains this share of that.
WHOLE, TWIN_SHARE = 0.75, 0.93
# With less overlap than this, the overlap is too small for its shape to be the complaint.
TELLING_OVERLAP = 0.4
LEAST_POINTS = 10


@dataclass(frozen=True)
class Placement:
    """What the contact of the two clouds says of one pose, in the caller's terms."""

    transform: Array
    covariance: Array
    overlap: float
    weak_direction: str | None
    rmse: float


def place(alignment: Alignment, pose: Array, contacts: Contacts) -> Placement:
    transform, on = alignment.to_world(pose), contacts.on_surface
    overlap = float(on.mean())
    if on.sum() < LEAST_POINTS:
        return Placement(transform, unknown_covariance(), overlap, None, math.nan)
    found = contacts.found[on].astype(np.float64)
    heights = found[:, 1]
    constraint = Constraint(
        contacts.probes[on, :3] @ pose[:3, :3].T, found[:, 3:], contacts.frail[on]
    )
    small = alignment.small.surface
    lever = -pose[:3, :3] @ small.origin - constraint.centre * small.voxel_size
    covariance = origin_covariance(constraint.covariance(heights, small.voxel_size), lever)
    if alignment.swapped:
        covariance = invert_covariance(covariance, np.linalg.inv(transform))
    weak = constraint.weak_direction(transform[:3, :3] if alignment.swapped else np.eye(3))
    rmse = small.voxel_size * float(np.sqrt(np.mean(heights**2)))
    return Placement(transform, covariance, overlap, weak, rmse)


def unusable(cloud: PreparedCloud, name: str) -> Verdict | None:
    """Why nothing can be registered to this cloud, if that is so."""
    if len(cloud.surface.planar_rows) >= LEAST_POINTS:
        return None
    if len(cloud) < LEAST_POINTS:
        return Status.TOO_FEW_POINTS, (
            f"The {name} fills only {len(cloud)} voxels of size {cloud.voxel_size:g}; check its"
            " unit and the range limits, or lower voxel_size."
        )
    if line_through(cloud.surface.points.astype(np.float64), 1.0) is not None:
        return Status.DEGENERATE, f"The {name} is a line, which leaves the rotation about it free."
    return Status.TOO_FEW_POINTS, (
        f"The {name}'s points are too far apart to form surfaces at voxel size"
        f" {cloud.voxel_size:g}; check its unit, or raise voxel_size."
    )


def featureless(cloud: PreparedCloud, name: str) -> Verdict | None:
    """The verdict on a cloud whose own shape holds no pose, such as a floor or a corridor."""
    surface = cloud.surface
    rows = surface.probe_rows(REFINING_PROBES)
    points = surface.points[rows].astype(np.float64)
    weak = Constraint(points, surface.normals[rows], surface.frail[rows]).weak_direction(np.eye(3))
    return None if weak is None else degenerate(f"The {name}'s shape", weak)


def blame_shape(result: Registration, source: PreparedCloud, target: PreparedCloud) -> Registration:
    """Where a refusal is explained by a cloud's own shape, say that."""
    if result.status not in (Status.NO_CONSENSUS, Status.AMBIGUOUS):
        return result
    problem = featureless(target, "target") or featureless(source, "source")
    return replace(result, status=problem[0], reason=problem[1]) if problem else result


def degenerate(subject: str, weak: str) -> Verdict:
    return Status.DEGENERATE, f"{subject} leaves {weak} free; it needs structure across that."


def find_rivals(
    alignment: Alignment, found: Candidates, prior: Prior, strictness: float, watch: Stopwatch
) -> tuple[tuple[Alternative, ...], bool]:
    """The runners-up, and whether the first of them is as good an answer as the winner."""
    poses, flush = found.poses[1:], found.flush[1:]
    scores = found.support[1:] / max(found.support[0], 1e-9)
    close = found.odds[1:] > found.odds[0] - LEAST_LEAD * strictness
    close &= found.odds[0] >= LEAST_ODDS * strictness  # otherwise nothing stands out at all
    contained = len(alignment.large) > 1.5 * len(alignment.small) and found.overlap[0] > WHOLE / 1.5
    if found.overlap[0] > WHOLE or contained:
        echoes = find_echoes(alignment, found.poses[0], watch)
        echoes = echoes[alignment.admitted(echoes, prior)]
        if len(echoes):
            poses, flush = (
                np.vstack([poses, echoes]),
                np.append(flush, alignment.measure(echoes).flush),
            )
        likeness = flush / max(found.flush[0], 1e-9)
        twins = likeness > TWIN_SHARE ** max(strictness, 1)
        padding = (0, len(echoes))
        scores, close = np.where(twins, likeness, np.pad(scores, padding)), np.pad(close, padding)
        close |= twins
    order = [row for row in np.argsort(~close, kind="stable") if scores[row] > 0]
    rivals = tuple(Alternative(alignment.to_world(poses[row]), float(scores[row])) for row in order)
    return rivals, bool(close.any())


def judge(
    odds: float, placement: Placement, rival: Alternative | None, seen: str, strictness: float
) -> Verdict:
    """`rival` is a pose as good as the winner, if there is one. `seen` opens the reason."""
    seen = f"{seen} and {placement.overlap:.0%} of the smaller cloud lies on the other"
    likely = odds >= LEAST_ODDS * strictness
    if placement.weak_direction and (likely or placement.overlap > TELLING_OVERLAP):
        return degenerate(f"{seen}, but the overlap", placement.weak_direction)
    if rival is not None:
        return Status.AMBIGUOUS, (
            f"{seen}, but {describe_rival(placement.transform, rival)}; the scene is symmetric or"
            " repeats itself, so give a prior or a wider view."
        )
    if not likely or math.isnan(placement.rmse):
        return Status.NO_CONSENSUS, (
            f"{seen}, which unrelated clouds can reach too; check that they overlap and have the"
            " same unit, or try another voxel_size."
        )
    return Status.OK, f"{seen}, with no rival."
