"""What matches alone say for and against a pose: the inputs of `solve`'s model."""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.geometry import Array
from trivoc_ros.native import kernels
from trivoc_ros.result import Alternative
from trivoc_ros.solver.fast import MatchGraph

NEAR_MISS = 3.0  # thresholds
MOST_EXPONENT = 1e3


def measure(
    graph: MatchGraph,
    radii: Array,
    support: float,
    rivals: tuple[Alternative, ...],
    exponent: float,
    hit_rate: float,
) -> dict[str, float]:
    """`radii` are all residuals in thresholds, and `exponent` is that of chance."""
    rows = np.flatnonzero(radii <= 1)
    inliers = graph.pairs[rows, :3] / graph.unit
    arms = inliers - inliers.sum(axis=0) / len(rows)
    variances = kernels.eigen(arms.T @ arms / len(rows))[0].tolist()
    thickness, width, length = (math.log(abs(value) + 0.1) / 2 for value in variances)
    scores = [rival.score for rival in rivals] + [0.0] * 3
    return {
        "matches": math.log(len(radii)),
        "extent": math.log(graph.extent),
        "support": math.log(support + 1),
        "inliers": math.log(len(rows)),
        "repeats": math.log(float(graph.twins[rows].sum()) / len(rows)),
        "near_misses": math.log(np.count_nonzero(radii <= NEAR_MISS) / len(rows)),
        "residual": float(radii[rows].sum()) / len(rows),
        "chance": math.asinh(min(max(exponent, -MOST_EXPONENT), MOST_EXPONENT) / 5),
        "hit_rate": math.log(hit_rate),
        "rival": math.log(scores[0] * support + 3),
        "third_rival": math.log(scores[2] * support + 3),
        "rival_share": scores[0],
        "thickness": thickness,
        "width": width,
        "length": length,
    }
