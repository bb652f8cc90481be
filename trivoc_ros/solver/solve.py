"""`solve`: matches in, a pose and a verdict out."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import MAX_COORDINATE, Array, as_points, squared_norms, usable_rows
from trivoc_ros.native import kernels
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.fit import Inliers, fit_robust
from trivoc_ros.solver.options import SearchOptions, SolveOptions
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.search import apply_prior, build_graph, with_paper_pose
from trivoc_ros.solver.similarity import solve_similarity
from trivoc_ros.solver.verdict import judge, line_through, rival_limit

HYPOTHESES = 6  # the winner, and enough others that its own near misses cannot hide a rival
RIVAL_SEARCH_SLACK = 0.9  # refitting can lift a rival from just under the limit
GLANCES, GLANCE_ANCHORS = (3, 2), 160
LEAST_GLANCED = 3_000  # on fewer real matches, glances that fail cost more than the others save
CLEAR_SIGMAS, SURE, CONTESTED = 4.0, 0.88, 0.5
NOISE_FLOOR = 1e-6  # of the threshold: keeps the covariance of exact matches invertible


def solve(
    source: ArrayLike,
    target: ArrayLike,
    inlier_threshold: float | None = None,
    *,
    initial_guess: ArrayLike | None = None,
    **options: Any,
) -> Registration:
    """Find T_target_source from (N, 3) matches, row i to row i, of which most may be wrong.

    Give `inlier_threshold` or `noise_sigma`; `initial_guess`, a 4x4, competes with the
    search's poses and is the centre of any gates. The keywords are the fields of `SolveOptions`.
    With `estimate_scale`, p_target = transform @ (scale * p_source).
    Raises InputError for malformed input. Input that holds no answer gets a status.
    """
    settings = SolveOptions.of({"inlier_threshold": inlier_threshold, **options})
    threshold = settings.threshold
    prior = Prior.of(initial_guess, settings)
    watch = Stopwatch(settings.time_limit)
    source, target = as_points(source, "source"), as_points(target, "target")
    matches = _pair_up(source, target)
    rows = _usable_matches(matches)
    pairs = matches if len(rows) == len(matches) else matches[rows]
    if len(pairs) < 3:
        reason = f"Only {len(pairs)} of {len(matches)} matches are usable, and a pose needs three."
        result = Registration(Status.TOO_FEW_POINTS, reason)
    elif settings.estimate_scale:
        rigid = partial(
            solve_matches, threshold=threshold, prior=prior, settings=settings, watch=watch
        )
        result = solve_similarity(pairs, threshold, prior, settings, watch, rigid)
    else:
        result = _glance_and_solve(pairs, threshold, prior, settings, watch)
    thinned = len(pairs) > settings.max_matches
    result = replace(result, inliers=rows[result.inliers], matches=matches, thinned=thinned)
    notes = prior.notes(result.ok) + precision_notes(threshold, source, target)
    return finish(result, settings, watch, notes)


def finish(
    result: Registration, settings: SearchOptions, watch: Stopwatch, notes: list[str]
) -> Registration:
    """Add the timings, and tell of any limit that was reached."""
    if result.thinned:
        notes = [*notes, f"The search was thinned to {settings.max_matches} matches (max_matches)."]
    if watch.timed_out:
        notes = [*notes, "The search stopped at time_limit."]
    reason = " ".join([result.reason, *notes])
    return replace(result, reason=reason, timed_out=watch.timed_out, timings=watch.timings())


def precision_notes(threshold: float, *clouds: Array) -> list[str]:
    """A warning if float32 coordinates are so large that their steps rival the threshold."""
    for points in clouds:
        if points.dtype == np.float32 and len(points):
            sample = np.abs(points[:: len(points) // 16 + 1]).max(axis=1)
            sample = np.sort(sample[sample < MAX_COORDINATE])
            step = float(np.spacing(sample[len(sample) // 2])) if len(sample) else 0.0
            if step > threshold / 10:
                return [f"float32 coordinates this large have steps of {step:g}: use float64."]
    return []


def _pair_up(source: Array, target: Array) -> Array:
    if len(source) != len(target):
        raise InputError(
            f"source has {len(source)} points and target has {len(target)}, but row i must match"
            " row i. For raw clouds use register, or the node's clouds mode."
        )
    return kernels.joined(source, target).astype(np.float64, copy=False)


def _usable_matches(matches: Array) -> Array:
    usable = usable_rows(matches[:, :3]) & usable_rows(matches[:, 3:])
    if np.count_nonzero(~usable) == 1:
        # Missing returns come in numbers. A lone (0, 0, 0) is a point, such as a board's corner.
        usable = squared_norms(matches) < MAX_COORDINATE**2
    return np.flatnonzero(usable)


def _glance_and_solve(
    pairs: Array, threshold: float, prior: Prior, settings: SearchOptions, watch: Stopwatch
) -> Registration:
    """A third of the matches costs a ninth, and settles a pose that stands far above its rivals.

    Each sample has its own graph: growing one would reorder the matches, and gains no time.
    """
    count = min(len(pairs), settings.max_matches)
    for share in GLANCES if count >= LEAST_GLANCED and settings.method == "fast" else ():
        anchors = min(settings.max_anchors, GLANCE_ANCHORS)
        brief = replace(settings, max_matches=count // share, max_anchors=anchors)
        result = solve_matches(pairs, threshold, prior, brief, watch)
        seen = len(result.inliers) * brief.max_matches / len(pairs)
        rival = max((other.score for other in result.alternatives), default=0.0)
        # An equal rival would seem this much weaker in the sample only by such a fluke.
        sigmas = (1 - rival) * math.sqrt(seen / (1 + rival) / (1 - 1 / share))
        if result.ok and sigmas > CLEAR_SIGMAS and (result.confidence or 0) > SURE:
            return result
        if not result.ok or rival > CONTESTED:
            break
    return solve_matches(pairs, threshold, prior, settings, watch)


def solve_matches(
    pairs: Array, threshold: float, prior: Prior, settings: SearchOptions, watch: Stopwatch
) -> Registration:
    """The search, the fit and the verdict for three or more finite (N, 6) matches."""
    with watch.stage("graph"):
        graph = build_graph(pairs, threshold, settings)
        if prior.restricts:
            apply_prior(graph, prior, graph.pairs, threshold, prior.admits)
    with watch.stage("search"):
        transforms, _ = graph.search(
            HYPOTHESES,
            lambda best: RIVAL_SEARCH_SLACK * rival_limit(best, settings.strictness),
            settings.max_anchors,
            watch,
            prior.guess,
        )
    if settings.method == "paper":
        transforms = with_paper_pose(transforms, graph.pairs, threshold, settings, watch)
    elif len(transforms):
        transforms[0] = fit_robust(transforms[0], pairs, graph.unit)
    inliers = Inliers.of(transforms[0], pairs, threshold) if len(transforms) else None
    if (
        inliers is None
        or len(inliers.rows) < 3
        or (prior.restricts and not prior.admits(transforms[:1])[0])
    ):
        return _without_pose(graph.pairs, threshold)
    with watch.stage("verdict"):
        seen = f"{len(inliers.rows)} of {len(pairs)} matches agree"
        verdict, confidence, rivals = judge(graph, transforms, seen, settings.strictness)
        covariance = inliers.covariance(transforms[0], NOISE_FLOOR * threshold)
    return Registration(
        *verdict,
        transforms[0],
        inliers.rows,
        rmse=inliers.rmse,
        covariance=covariance,
        alternatives=rivals,
        confidence=confidence,
    )


def _without_pose(pairs: Array, threshold: float) -> Registration:
    if any(line_through(points, threshold) is not None for points in np.hsplit(pairs, 2)):
        return Registration(
            Status.DEGENERATE,
            f"The points repeat or lie on a line, to within the inlier threshold ({threshold:g});"
            " match more places, or lower the threshold.",
        )
    return Registration(
        Status.NO_CONSENSUS,
        f"No three of the {len(pairs)} matches agree on a pose; check that both sides have the"
        f" same unit and that the inlier threshold ({threshold:g}) suits their noise.",
    )
