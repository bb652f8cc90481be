"""Whether a pose between clouds can be trusted."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from trivoc_ros.clouds.alignment import Alignment
from trivoc_ros.clouds.placement import Placement, degenerate, featureless
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.matching.candidates import Candidates, find_echoes
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.verdict import Verdict, describe_rival

# Both are log odds, and both are multiplied by strictness.
LEAST_ODDS = 1.5
LEAST_LEAD = 2.0
# A pose that explains this much of a cloud has a twin if another explains this share of that.
WHOLE, TWIN_SHARE = 0.75, 0.93
# With less overlap than this, the overlap is too small for its shape to be the complaint.
TELLING_OVERLAP = 0.4


def blame_shape(result: Registration, source: PreparedCloud, target: PreparedCloud) -> Registration:
    """Where a refusal is explained by a cloud's own shape, say that."""
    if result.status not in (Status.NO_CONSENSUS, Status.AMBIGUOUS):
        return result
    problem = featureless(target, "target") or featureless(source, "source")
    return replace(result, status=problem[0], reason=problem[1]) if problem else result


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
