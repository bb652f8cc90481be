"""From matches to distinct pose hypotheses, by either method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trivoc_ros.geometry import Array, spread_sample
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.solver.options import SearchOptions
from trivoc_ros.solver.paper import PaperSearch
from trivoc_ros.solver.prior import Prior, chord


def build_graph(pairs: Array, threshold: float, options: SearchOptions) -> MatchGraph:
    """The graph of finite (N, 6) matches, thinned evenly to `max_matches`."""
    if len(pairs) > options.max_matches:
        pairs = pairs.take(spread_sample(len(pairs), options.max_matches), 0)
    return MatchGraph(pairs, threshold, options.thread_count)


def apply_prior(
    graph: MatchGraph,
    prior: Prior,
    matches: Array,
    threshold: float,
    admits: Callable[[Array], Array],
) -> None:
    """Prune `graph`. `matches` and `threshold` are its own, in the prior's frames and unit."""
    rises = prior.rises(matches) * (graph.threshold / threshold)
    graph.restrict(prior.reachable(matches, threshold), rises, chord(prior.max_tilt), admits)


def with_paper_pose(
    transforms: Array, pairs: Array, threshold: float, options: SearchOptions, watch: Stopwatch
) -> Array:
    """Put the paper's answer first. Its search keeps no runner-up, so `transforms` stay as such."""
    with watch.stage("graph"):
        paper = PaperSearch(pairs, threshold)
    with watch.stage("search"):
        for _ in paper.triples(options.max_anchors, watch.out_of_time):
            pass
    if len(paper.best_consensus) < 3:
        return transforms[:0]
    return np.concatenate([paper.fit()[None], transforms])
