"""Hypotheses from the search, settled on the clouds and ranked by how likely each is right."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trivoc_ros.clouds.alignment import Alignment, Fit
from trivoc_ros.geometry import Array, apply, spread_sample
from trivoc_ros.matching.correspond import UNSIGNED, as_pairs, nearest_rows
from trivoc_ros.native import kernels
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.solver.prior import Prior

THRESHOLD = 2.0  # voxels: the inlier threshold at which support is counted
HYPOTHESES = 14  # the right pose is seldom lower in the search's order
# The search passes over poses with under this share of the best support, if also under this much.
WEAKEST_SHARE, WEAKEST_SUPPORT = 0.4, 15.0
ANCHORS = 500  # descriptor inliers are among the most voted, so more add little
APART = 3.0  # voxels, RMS over the smaller cloud: nearer poses are the same answer
USUAL_CHANCE = 8.0  # the support of a wrong pose, when there are too few to measure it
LEAST_OVERLAP, LEAST_COHERENCE = 0.06, 0.55  # true poses on real scans are above both
# Gates this tight leave chance few poses to try. One that nothing contradicts gains these log odds.
TIGHT_VOXELS, TIGHT_TURN, TIGHT_ODDS = 8.0, np.radians(30), 4.5
ECHO_KEYPOINTS, ECHO_ANCHORS, ECHO_HYPOTHESES = 800, 160, 4


@dataclass(frozen=True)
class Candidates:
    """Distinct local poses, the likeliest first."""

    starts: Array  # as the matches gave them
    poses: Array  # settled on the clouds
    support: Array
    odds: Array
    overlap: Array
    flush: Array


def log_odds(support: Array, fit: Fit) -> Array:
    """The natural log of the odds that a pose is right: a logistic fit, see docs/algorithm.md.

    Overlap counts against a pose, because walls and floors overlap under many wrong ones. What
    speaks for it is the support that it has for that much overlap.
    """
    # Nearly all runners-up are wrong, so they show what chance gives on these very clouds.
    runners_up = np.sort(support)[:-1]
    chance = float(np.median(runners_up)) if len(runners_up) >= 4 else USUAL_CHANCE
    odds: Array = (
        6.0 * np.log(support + 3)
        - 3.0 * np.log(chance + 3)
        - 2.5 * np.log(np.maximum(fit.overlap, LEAST_OVERLAP) + 0.02)
        + 0.52 * np.log(fit.grip + 0.002).sum(axis=1)
        - 1.24 * np.log(np.minimum(fit.trespass + 0.02, 1))
        - 1.33 * np.log(fit.gaps + 0.02)
        - 17.1
    )
    # The fit saw no noise that fills a volume, and hardly a pose without overlap.
    odds += 8 * np.log(np.clip(fit.coherence / LEAST_COHERENCE, 0.05, 1))
    odds += 8 * np.log(np.clip(fit.overlap / LEAST_OVERLAP, 0.05, 1))
    return odds


def rank_candidates(
    alignment: Alignment,
    graph: MatchGraph | None,
    starts: Array,
    prior: Prior,
    other_odds: Callable[[Array], Array] | None = None,
) -> Candidates | None:
    """Settle `starts` and the prior's guess, and rank those that stay distinct and admitted.

    `other_odds` gives log odds for poses from evidence that the clouds do not hold.
    """
    if prior.guess is not None:
        starts = np.vstack([starts, alignment.approach(alignment.to_local(prior.guess)[None])])
    if graph is None or not len(starts):
        return None
    poses = alignment.settle(starts)
    support = graph.agreement(poses).sum(axis=1, dtype=np.float64)
    rows = graph.distinct(poses, (support + 1) * alignment.admitted(poses, prior), APART)
    if not len(rows):
        return None
    fit = alignment.measure(poses[rows])
    odds = log_odds(support[rows], fit) + (other_odds(poses[rows]) if other_odds else 0)
    if (
        prior.max_translation <= TIGHT_VOXELS * alignment.small.voxel_size
        and prior.max_rotation <= TIGHT_TURN
    ):
        odds += TIGHT_ODDS * (fit.overlap > 0.3) * (np.maximum(fit.gaps, fit.trespass) < 0.04)
    order = np.argsort(-odds, kind="stable")
    rows = rows[order]
    return Candidates(
        starts[rows], poses[rows], support[rows], odds[order], fit.overlap[order], fit.flush[order]
    )


def find_echoes(alignment: Alignment, pose: Array, watch: Stopwatch) -> Array:
    """Settled poses that put the smaller cloud, or half of it, somewhere other than `pose` does.

    Each descriptor has one nearest partner, so the winner can take every match from an equally
    good place. Matching again without the winner's place brings that place out.
    """
    small, large = alignment.small, alignment.large
    queries = small.surface.planar_rows
    if len(large) < 1.5 * len(small):  # no room for a second place, but there may be a symmetry
        along = small.surface.points[queries, np.ptp(small.surface.points, axis=0).argmax()]
        queries = queries[along <= np.median(along)]
    taken = kernels.Tree(apply(pose, small.surface.points[queries]))
    others = large.surface.planar_rows
    others = others[taken.nearest(large.surface.points[others], THRESHOLD, alignment.threads) < 0]
    if min(len(others), len(queries)) < 3:
        return np.empty((0, 4, 4))
    queries = queries[spread_sample(len(queries), ECHO_KEYPOINTS)]
    rows = nearest_rows(small, large, queries, others, UNSIGNED, alignment.threads)
    graph = MatchGraph(as_pairs(small, large, rows), THRESHOLD, alignment.threads)
    starts, _ = graph.search(ECHO_HYPOTHESES, lambda best: best / 2, ECHO_ANCHORS, watch)
    if not len(starts):
        return starts
    poses = np.concatenate([pose[None], alignment.settle(alignment.settle(starts))])
    rows = graph.distinct(poses, np.arange(len(poses), 0, -1), APART)
    echoes: Array = poses[rows[1:]]
    return echoes
