"""Whether a pose from matches can be trusted: against chance, geometry and rivals."""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.geometry import Array, direction_text, middle, pose_error, squared_norms
from trivoc_ros.native.kernels import residuals
from trivoc_ros.result import Alternative, Status
from trivoc_ros.solver.evidence import measure
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.verdict_model import model, probability

# Pure noise may pass for a pose once in ten to the power of this many inputs.
CHANCE_EXPONENT = 3.5
SURE_ODDS = 2.0  # the model's log odds at which only a near tie counts as a rival
# The winner's lead over a rival must pass both: counting noise, and a share of the rival.
RIVAL_SIGMAS, RIVAL_MARGIN = 2.0, 0.25
# A rival with this share of the winner's support counts however it came about.
NEAR_TIE = 0.75
# Residuals under this share of the threshold count as no better than that: it is one sigma.
LEAST_RESIDUAL = 1 / 6
# A turn about a line can sweep up this many outliers, which then seem to fix it.
STRAYS = 2
# Inliers are one patch if their radius is under this share of the extent, and this many thresholds.
SMALL_PATCH, PATCH_THRESHOLDS = 0.15, 8.0
PATCH_CAUTION = 1.5  # refitting helps chance more in a patch than the bound allows for
# With fewer independent inliers than this there are not three places, to within rounding.
LEAST_PLACES = 2.5

Verdict = tuple[Status, str]


def rival_limit(support: float, strictness: float) -> float:
    """The support at which a rival makes a winner with `support` ambiguous."""
    # Solves lead = sigmas * sqrt(rival - 3): any pose has three matches, the rest is a count.
    half = RIVAL_SIGMAS * strictness / 2
    by_count = 3 + (math.sqrt(half**2 + max(support - 3, 0)) - half) ** 2
    return min(by_count, support / (1 + RIVAL_MARGIN * strictness))


def rank_rivals(graph: MatchGraph, transforms: Array) -> tuple[float, tuple[Alternative, ...]]:
    """The first pose's support, and the others ranked on the matches that it is not near."""
    agreement = graph.agreement(transforms)
    own = (agreement[1:] * (agreement[0] == 0)).sum(axis=1).tolist()
    support = max(float(agreement[0].sum()), 1e-9)
    rivals = [
        Alternative(pose, score / support)
        for pose, score in zip(transforms[1:], own, strict=True)
        if score > 1  # less is a near copy of the winner
    ]
    return support, tuple(sorted(rivals, key=lambda rival: -rival.score))


def chance_exponent(graph: MatchGraph, hit_rate: float, radii: Array, shares: Array) -> float:
    """-log10 of how many poses this good one expects if the matches were shuffled.

    `radii` are the inliers' ascending residuals in thresholds, and `shares` what each is worth.
    Every prefix is tried, since a tight core is stronger evidence than a loose crowd.
    """
    if shares.sum() < LEAST_PLACES:
        return -math.inf
    count = len(graph.pairs)
    radii = np.maximum(radii[2:], LEAST_RESIDUAL)
    extra = np.maximum(np.cumsum(shares)[2:] - 3, 0)  # beyond the three that any pose has
    # Points lie on surfaces, hence the square. Chance hits repeat as much as all matches do.
    places = float((1 / graph.twins).sum())
    expected = max(places - 3, 1) * hit_rate * radii**2
    # A Poisson tail, by Stirling's formula.
    surprise = np.maximum(extra, expected)
    log_tails = surprise * (1 + np.log(expected / surprise)) - expected
    log_tails -= 0.5 * np.log(1 + 2 * math.pi * extra)
    log_triples = 3 * np.log(np.minimum(4 / graph.extent * radii, 1))
    return -(float((log_triples + log_tails).min()) + math.log(math.comb(count, 3))) / math.log(10)


def line_through(points: Array, threshold: float) -> Array | None:
    """The direction of a line that holds all of the points but for strays, if there is one."""
    for strays_left in range(min(STRAYS, max(len(points) - 3, 0) // 3), -1, -1):
        centred = (points - points.sum(axis=0) / len(points)) / threshold
        scatter = centred.T @ centred
        # The principal axis by power iteration, which for a near line settles at once.
        axis: Array = scatter @ scatter[scatter.diagonal().argmax()]
        axis = axis / math.sqrt(axis @ axis) if axis.any() else np.array([1.0, 0.0, 0.0])
        off_line = squared_norms(centred) - (centred @ axis) ** 2
        farthest = off_line.argmax()
        if off_line[farthest] < 1:
            return axis
        if np.count_nonzero(off_line > off_line[farthest] / 4) > strays_left:
            break  # the farthest point is no stray: it has company
        points = np.delete(points, farthest, axis=0)
    return None


def describe_rival(transform: Array, rival: Alternative) -> str:
    angle, distance = pose_error(rival.transform, transform)
    return (
        f"a rival pose {angle:.0f} degrees and {distance:.3g} away has {rival.score:.0%} of the"
        " best pose's support"
    )


def _inliers(graph: MatchGraph, radii: Array) -> tuple[Array, Array, Array]:
    """The inliers' rows, best first, their residuals in thresholds, and what each is worth."""
    rows = np.flatnonzero(radii <= 1)
    rows = rows[np.argsort(radii[rows], kind="stable")]
    return rows, radii[rows], 1 / graph.twins[rows]


def exponent_of(graph: MatchGraph, transform: Array) -> float:
    radii = residuals(transform, graph.pairs) / graph.threshold
    return chance_exponent(graph, graph.hit_rate(transform), *_inliers(graph, radii)[1:])


def _local_exponent(graph: MatchGraph, transform: Array, rows: Array) -> float:
    """The chance exponent among the matches around the inliers, if those are one small patch.

    Wrong matches between two look-alike patches coincide far more often than matches at large.
    """
    inliers = graph.pairs[rows]
    centre = middle(inliers)  # medians, since a turn about the patch can sweep up a far stray
    radius = math.sqrt(np.sort(squared_norms(inliers[:, :3] - centre[:3]))[len(rows) * 2 // 3])
    if radius > min(SMALL_PATCH * graph.extent, PATCH_THRESHOLDS) * graph.unit:
        return math.inf
    offsets = squared_norms((graph.pairs - centre).reshape(-1, 2, 3)).max(axis=1)
    around = graph.pairs[offsets < (3 * radius + graph.unit) ** 2]
    if len(around) < 3:
        return -math.inf
    return exponent_of(MatchGraph(around, graph.threshold, 1), transform)


def judge(
    graph: MatchGraph,
    transform: Array,
    support: float,
    rivals: tuple[Alternative, ...],
    seen: str,
    strictness: float,
) -> tuple[Verdict, float]:
    """The verdict on `transform`, and the probability that it is right. `seen` opens the reason."""
    all_radii, hit_rate = (
        residuals(transform, graph.pairs) / graph.threshold,
        graph.hit_rate(transform),
    )
    rows, radii, shares = _inliers(graph, all_radii)
    exponent, odds = chance_exponent(graph, hit_rate, radii, shares), -math.inf
    if len(rows):
        odds = float(
            model().matches(measure(graph, all_radii, support, rivals, exponent, hit_rate))
        )
    verdict = _against_chance(graph, transform, rows, exponent, seen, strictness)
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
    return verdict or (Status.OK, f"{seen}, well above chance and any rival."), probability(odds)


def _against_chance(
    graph: MatchGraph, transform: Array, rows: Array, exponent: float, seen: str, strictness: float
) -> Verdict | None:
    bar, threshold = CHANCE_EXPONENT * strictness, graph.threshold
    if exponent < bar or _local_exponent(graph, transform, rows) < PATCH_CAUTION * bar:
        if len(rows) > max(2 * (1 / graph.twins[rows]).sum(), 6):
            return Status.DEGENERATE, (
                f"{seen}, but they repeat the same few points; match more places, or lower the"
                f" inlier threshold ({threshold:g})."
            )
        return Status.NO_CONSENSUS, (
            f"Only {seen}, which chance can explain; check that the inputs overlap and that the"
            f" inlier threshold ({threshold:g}) suits their noise."
        )
    axis = line_through(graph.pairs[rows, 3:], threshold)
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
