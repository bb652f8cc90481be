"""Whether a pose between clouds can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import Placement, degenerate, featureless
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.matching.candidates import Candidates
from trivoc_ros.matching.twins import TWIN_SHARE, compare_to_winner, find_twins
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.verdict import Verdict, describe_rival

LEAST_ODDS = 2.0  # log odds, times strictness: a confidence of 88%
SURE_MARGIN = 2.5  # log odds above that bar at which the search stops
SHOWN = 13  # runners-up
WHOLE = 0.75  # a pose that explains this much of a cloud may have a twin
# With less overlap than this, the overlap is too small for its shape to be the complaint.
TELLING_OVERLAP = 0.4


@dataclass(frozen=True)
class Rivalry:
    rivals: tuple[Alternative, ...]
    contested: bool  # the first of them is about as good an answer as the winner
    lead: float  # the winner's log odds against every other answer
    odds: float  # and against there being no pose


def blame_shape(result: Registration, source: PreparedCloud, target: PreparedCloud) -> Registration:
    """Where a refusal is explained by a cloud's own shape, say that."""
    if result.status not in (Status.NO_CONSENSUS, Status.AMBIGUOUS):
        return result
    problem = featureless(target, "target") or featureless(source, "source")
    return replace(result, status=problem[0], reason=problem[1]) if problem else result


def is_sure(found: Candidates, strictness: float) -> bool:
    """Whether more effort could hardly change the verdict."""
    return found.lead > LEAST_ODDS * max(strictness, 1) + SURE_MARGIN


def find_rivals(
    alignment: Alignment, found: Candidates, prior: Prior, strictness: float, watch: Stopwatch
) -> Rivalry:
    poses, lead = found.poses[1:], found.lead
    scores = found.support[1:] / max(found.support[0], 1e-9)
    # Some pose is likely, and the doubt is over which.
    close = np.zeros(len(poses), bool)
    close[:1] = (lead < LEAST_ODDS * strictness < found.odds[0]) & (found.odds[1:2] > 0)
    if alignment.small.in_plane and found.overlap > WHOLE:
        # A twin that is about as likely, or that would be trusted if it stood alone.
        least = min(found.odds[0] - LEAST_ODDS * strictness, LEAST_ODDS / strictness)
        close |= (scores > TWIN_SHARE) & (found.odds[1:] > least)
    contained = len(alignment.large) > 1.5 * len(alignment.small) and found.overlap > WHOLE / 1.5
    # In the plane every keypoint has many partners, so twins are among the candidates.
    if (found.overlap > WHOLE or contained) and not alignment.small.in_plane:
        others = find_twins(alignment, found.poses, watch)
        poses = np.vstack([poses, others[alignment.admitted(others, prior)]])
        likeness, twins = compare_to_winner(alignment, found.poses[0], poses, strictness)
        padding = (0, len(poses) - len(scores))
        scores = np.where(twins, likeness, np.pad(scores, padding))
        close = twins | np.pad(close, padding)
        lead = min(lead, -math.log(np.count_nonzero(twins))) if twins.any() else lead
    order = np.argsort(~close, kind="stable")
    order = order[(scores[order] > 0) | close[order]][:SHOWN]
    rivals = tuple(Alternative(alignment.to_world(poses[row]), float(scores[row])) for row in order)
    return Rivalry(rivals, bool(close.any()), lead, float(found.odds[0]))


def judge(rivalry: Rivalry, placement: Placement, seen: str, strictness: float) -> Verdict:
    """`seen` opens the reason."""
    seen = f"{seen} and {placement.overlap:.0%} of the smaller cloud lies on the other"
    bar = LEAST_ODDS * strictness
    if placement.weak_direction and (rivalry.odds >= bar or placement.overlap > TELLING_OVERLAP):
        return degenerate(f"{seen}, but the overlap", placement.weak_direction)
    if rivalry.contested:
        return Status.AMBIGUOUS, (
            f"{seen}, but {describe_rival(placement.transform, rivalry.rivals[0])}; the scene is"
            " symmetric or repeats itself, so give a prior or a wider view."
        )
    if rivalry.lead < bar or math.isnan(placement.rmse):
        return Status.NO_CONSENSUS, (
            f"{seen}, which unrelated clouds can reach too; check that they overlap and have the"
            " same unit, or try another voxel_size."
        )
    return Status.OK, f"{seen}, with no rival."
