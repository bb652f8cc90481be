"""`solve` with an unknown scale: find it, judge the pose at it, and allow for the freedom."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trivoc_ros.geometry import Array, apply, squared_norms
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch
from trivoc_ros.solver.fit import LEAST_REACH, MOST_REFITS, TUKEY_REACH
from trivoc_ros.solver.options import SearchOptions
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.ratios import (
    SEEDS,
    Similarity,
    distinct_scales,
    find_similarities,
    fit_similarities,
    squared_misses,
)
from trivoc_ros.solver.search import build_graph
from trivoc_ros.solver.verdict import CHANCE_EXPONENT, NEAR_TIE, exponent_of

# A hundredth to a hundred, with room for an estimate's error at either end.
SCALES = (1 / 125, 125.0)
SAME_SCALE = 0.05  # nearer scales are one answer
LEAST_RADIUS = 2.0  # thresholds, RMS: inliers that are closer together fit at almost any scale
NO_SCALE = "No scale from a hundredth to a hundred makes the inputs agree; check that they overlap."


def solve_similarity(
    pairs: Array,
    threshold: float,
    prior: Prior,
    settings: SearchOptions,
    watch: Stopwatch,
    solve_rigid: Callable[[Array], Registration],
) -> Registration:
    """`threshold` is in the target's unit. `solve_rigid` takes matches that are to scale."""
    with watch.stage("scale"):
        rounds = settings.max_anchors // SEEDS + 1
        found = find_similarities(pairs, threshold, SCALES, rounds, watch, prior.admits)
        if not found:
            return Registration(Status.NO_CONSENSUS, NO_SCALE)
        best = found[0]
        scale = _polished_scale(pairs, best, threshold)
    scaled = pairs * np.repeat([scale, 1.0], 3)
    result = with_scale(solve_rigid(scaled), scale)
    if not result.ok:
        return result
    with watch.stage("verdict"):
        result = _allow_for_scale(result, scaled, threshold, settings)
        for other in distinct_scales(found, SAME_SCALE)[1:]:
            if result.ok and other.support > NEAR_TIE * best.support:
                own = _own_share(pairs, other, result.inliers, threshold)
                if own > NEAR_TIE:
                    share = other.support / best.support
                    return contested(result, Alternative(other.transform, share, scale=other.scale))
    return result


def with_scale(result: Registration, scale: float) -> Registration:
    """A rigid result for the source times `scale`, in terms of the source as it was given."""
    return replace(
        result,
        scale=scale,
        matches=result.matches / np.repeat([scale, 1.0], 3),
        alternatives=tuple(replace(other, scale=scale) for other in result.alternatives),
    )


def contested(result: Registration, rival: Alternative) -> Registration:
    return replace(
        result,
        status=Status.AMBIGUOUS,
        reason=f"The scales {result.scale:.3g} and {rival.scale:.3g} fit about equally well; look"
        " for a shape that repeats at another size, or give the scale.",
        alternatives=(rival, *result.alternatives),
        confidence=min(result.confidence or 0.0, 0.5),
    )


def widened(result: Registration, motion: Array) -> Registration:
    """With the error of the scale, of which one deviation displaces the pose by `motion`."""
    return replace(result, covariance=result.covariance + np.outer(motion, motion))


def _polished_scale(pairs: Array, start: Similarity, threshold: float) -> float:
    """On every match, with the weights of `fit_robust`."""
    scales, transforms = np.array([start.scale]), start.transform[None]
    near = squared_misses(pairs, scales, transforms)[0] < ((TUKEY_REACH + 1) * threshold) ** 2
    pairs = pairs[near]
    for _ in range(MOST_REFITS):
        distances = np.sqrt(squared_misses(pairs, scales, transforms))
        inside = distances[distances <= threshold]
        if len(inside) < 3:
            break
        reach = max(TUKEY_REACH * float(inside.mean()), LEAST_REACH * threshold)
        weights = np.maximum(1 - (distances / reach) ** 2, 0) ** 2
        scales, transforms = fit_similarities(pairs, weights)
    return float(scales[0]) if SCALES[0] <= scales[0] <= SCALES[1] else start.scale


def _own_share(pairs: Array, rival: Similarity, taken: Array, threshold: float) -> float:
    """The share of a rival's inliers that are not among the winner's."""
    misses = squared_misses(pairs, np.array([rival.scale]), rival.transform[None])[0]
    agree = misses <= threshold**2
    return 1 - np.count_nonzero(agree[taken]) / max(int(np.count_nonzero(agree)), 1)


def _allow_for_scale(
    result: Registration, scaled: Array, threshold: float, settings: SearchOptions
) -> Registration:
    moved = apply(result.transform, scaled[result.inliers, :3])
    centre = moved.mean(axis=0)
    radius = math.sqrt(squared_norms(moved - centre).mean())
    seen = f"{len(moved)} of {len(scaled)} matches agree at a scale of {result.scale:.3g}"
    if radius < LEAST_RADIUS * threshold:
        reason = f"{seen}, but too close together to fix it; match more places."
        return replace(result, status=Status.DEGENERATE, reason=reason)
    # Chance has a try at every scale that the threshold can tell from the next.
    graph = build_graph(scaled, threshold, settings)
    tries = math.log(SCALES[1] / SCALES[0]) * max(graph.extent / 4, 1)
    bar = CHANCE_EXPONENT * settings.strictness + math.log10(tries)
    if exponent_of(graph, result.transform) < bar:
        reason = f"Only {seen}, which chance can explain when the scale is free; give the scale."
        return replace(result, status=Status.NO_CONSENSUS, reason=reason)
    deviation = result.rmse / radius / math.sqrt(max(3 * len(moved) - 9, 1))
    return widened(result, deviation * np.append(result.transform[:3, 3] - centre, np.zeros(3)))
