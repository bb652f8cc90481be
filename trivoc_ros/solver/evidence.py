"""What matches alone say for and against a pose: the inputs of `solve`'s model."""

from __future__ import annotations

import math

from trivoc_ros.result import Alternative
from trivoc_ros.solver.fast import MatchGraph, Standing

MOST_EXPONENT = 1e3


def measure(
    graph: MatchGraph, standing: Standing, support: float, rivals: tuple[Alternative, ...]
) -> dict[str, float]:
    thickness, width, length = (math.log(abs(v) + 0.1) / 2 for v in standing.variances.tolist())
    scores = [rival.score for rival in rivals] + [0.0] * 3
    return {
        "matches": math.log(len(graph.pairs)),
        "extent": math.log(graph.extent),
        "support": math.log(support + 1),
        "inliers": math.log(len(standing.rows)),
        "repeats": math.log(standing.twins),
        "near_misses": math.log(standing.near / len(standing.rows)),
        "residual": standing.residual,
        "chance": math.asinh(min(max(standing.exponent, -MOST_EXPONENT), MOST_EXPONENT) / 5),
        "hit_rate": math.log(standing.hit_rate),
        "rival": math.log(scores[0] * support + 3),
        "third_rival": math.log(scores[2] * support + 3),
        "rival_share": scores[0],
        "thickness": thickness,
        "width": width,
        "length": length,
    }
