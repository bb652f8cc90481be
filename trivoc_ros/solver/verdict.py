"""Whether a pose from matches can be trusted: against chance, geometry and rivals."""

from __future__ import annotations

import math

from trivoc_ros.geometry import Array, direction_text, pose_error, squared_norms
from trivoc_ros.native import kernels
from trivoc_ros.result import Alternative, Status
from trivoc_ros.solver.evidence import measure
from trivoc_ros.solver.fast import MatchGraph, Standing
from trivoc_ros.verdict_model import model, probability

# Pure noise may pass for a pose once in ten to the power of this many inputs.
CHANCE_EXPONENT = 3.5
SURE_ODDS = 2.0  # the model's log odds at which only a near tie counts as a rival
# The winner's lead over a rival must pass both: counting noise, and a share of the rival.
RIVAL_SIGMAS, RIVAL_MARGIN = 2.0, 0.25
# A rival with this share of the winner's support counts however it came about.
NEAR_TIE = 0.75
# A turn about a line can sweep up this many outliers, which then seem to fix it.
STRAYS = 2
# Inliers are one patch if their radius is under this share of the extent, and this many thresholds.
SMALL_PATCH, PATCH_THRESHOLDS = 0.15, 8.0
PATCH_CAUTION = 1.5  # refitting helps chance more in a patch than the bound allows for

Verdict = tuple[Status, str]


def rival_limit(support: float, strictness: float) -> float:
    """The support at which a rival makes a winner with `support` ambiguous."""
    # Solves lead = sigmas * sqrt(rival - 3): any pose has three matches, the rest is a count.
    half = RIVAL_SIGMAS * strictness / 2
    by_count = 3 + (math.sqrt(half**2 + max(support - 3, 0)) - half) ** 2
    return min(by_count, support / (1 + RIVAL_MARGIN * strictness))


def rank_rivals(transforms: Array, standing: Standing) -> tuple[float, tuple[Alternative, ...]]:
    """The first pose's support, and the others ranked on the matches that it is not near."""
    support, *own = standing.supports.tolist()
    support = max(support, 1e-9)
    rivals = [
        Alternative(pose, score / support)
        for pose, score in zip(transforms[1:], own, strict=True)
        if score > 1  # less is a near copy of the winner
    ]
    return support, tuple(sorted(rivals, key=lambda rival: -rival.score))


def line_through(points: Array, threshold: float) -> Array | None:
    """The direction of a line that holds all of the points but for strays, if there is one."""
    return kernels.line_through(points, threshold, min(STRAYS, max(len(points) - 3, 0) // 3))


def describe_rival(transform: Array, rival: Alternative) -> str:
    angle, distance = pose_error(rival.transform, transform)
    return (
        f"a rival pose {angle:.0f} degrees and {distance:.3g} away has {rival.score:.0%} of the"
        " best pose's support"
    )


def exponent_of(graph: MatchGraph, transform: Array) -> float:
    return graph.standing(transform[None]).exponent


def _local_exponent(graph: MatchGraph, transform: Array, standing: Standing) -> float:
    """The chance exponent among the matches around the inliers, if those are one small patch.

    Wrong matches between two look-alike patches coincide far more often than matches at large.
    """
    if standing.radius > min(SMALL_PATCH * graph.extent, PATCH_THRESHOLDS) * graph.unit:
        return math.inf
    offsets = squared_norms((graph.pairs - standing.centre).reshape(-1, 2, 3)).max(axis=1)
    around = graph.pairs[offsets < (3 * standing.radius + graph.unit) ** 2]
    if len(around) < 3:
        return -math.inf
    return exponent_of(MatchGraph(around, graph.threshold, 1), transform)


def judge(
    graph: MatchGraph, transforms: Array, seen: str, strictness: float
) -> tuple[Verdict, float, tuple[Alternative, ...]]:
    """The verdict on the first pose, the probability that it is right, and its rivals.

    `seen` opens the reason.
    """
    transform, standing, odds = transforms[0], graph.standing(transforms), -math.inf
    support, rivals = rank_rivals(transforms, standing)
    if len(standing.rows):
        odds = float(model().matches(measure(graph, standing, support, rivals)))
    verdict = _against_chance(graph, transform, standing, seen, strictness)
    sure = odds >= SURE_ODDS * strictness
    heard = tuple(rival for rival in rivals if rival.score > NEAR_TIE or not sure)
    verdict = verdict or _against_rivals(graph, transform, support, heard, seen, strictness)
    if verdict is None and odds < math.log(strictness):
        verdict = (
            Status.NO_CONSENSUS,
            (
                f"{seen}, as wrong matches between surfaces that look alike often do; match more"
                " places, or use register, which checks the clouds themselves."
            ),
        )
    verdict = verdict or (Status.OK, f"{seen}, well above chance and any rival.")
    return verdict, probability(odds), rivals


def _against_chance(
    graph: MatchGraph, transform: Array, standing: Standing, seen: str, strictness: float
) -> Verdict | None:
    bar, threshold = CHANCE_EXPONENT * strictness, graph.threshold
    if standing.exponent < bar or _local_exponent(graph, transform, standing) < PATCH_CAUTION * bar:
        if len(standing.rows) > max(2 * standing.places, 6):
            return Status.DEGENERATE, (
                f"{seen}, but they repeat the same few points; match more places, or lower the"
                f" inlier threshold ({threshold:g})."
            )
        return Status.NO_CONSENSUS, (
            f"Only {seen}, which chance can explain; check that the inputs overlap and that the"
            f" inlier threshold ({threshold:g}) suits their noise."
        )
    axis = line_through(graph.pairs.take(standing.rows, 0)[:, 3:], threshold)
    if axis is not None:
        return Status.DEGENERATE, (
            f"{seen}, but they lie on a line, which leaves the rotation about"
            f" {direction_text(axis)} free; add matches away from it."
        )
    return None


def _against_rivals(
    graph: MatchGraph,
    transform: Array,
    support: float,
    rivals: tuple[Alternative, ...],
    seen: str,
    strictness: float,
) -> Verdict | None:
    for rival in rivals:
        if rival.score * support <= rival_limit(support, strictness):
            break
        # What any noise would throw up is no rival to a pose that stands clear of noise.
        if rival.score > NEAR_TIE or exponent_of(graph, rival.transform) > 0:
            return Status.AMBIGUOUS, (
                f"{seen}, but {describe_rival(transform, rival)}; look for repeated structure or"
                " a moving object."
            )
    return None
