"""Other places, or symmetries, where a cloud that fits wholly might fit as well."""

from __future__ import annotations

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import Array, apply, extents, spread_sample
from trivoc_ros.matching.attempts import THRESHOLD
from trivoc_ros.matching.candidates import APART, PROBES
from trivoc_ros.matching.corners import slid_poses
from trivoc_ros.matching.correspond import UNSIGNED, as_pairs, nearest_rows
from trivoc_ros.matching.evidence import measure
from trivoc_ros.native import kernels
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.fast import MatchGraph

KEYPOINTS, ANCHORS, HYPOTHESES = 800, 160, 4
# A twin explains this share of what the winner does. One period along a row of like things it
# explains less, being farther off; the second share will do if nothing more speaks against it.
TWIN_SHARE, PERIODIC_SHARE, SAME_CONTRADICTION = 0.93, 0.75, 0.02


def find_twins(alignment: Alignment, known: Array, watch: Stopwatch) -> Array:
    """Settled poses, other than the `known`, that might fit as well as the first of those."""
    winner = known[0]
    starts = np.concatenate([_rematched(alignment, winner, watch), slid_poses(alignment, winner)])
    if not len(starts):
        return starts
    poses = np.concatenate([known, alignment.settle(alignment.settle(starts))])
    points = alignment.small.surface.probes(PROBES)[:, :3]
    order = np.arange(len(poses), 0, -1)
    rows = kernels.distinct(
        packed(poses), order, points.T @ points / len(points), APART, len(poses)
    )
    twins: Array = poses[rows[rows >= len(known)]]
    return twins


def _rematched(alignment: Alignment, pose: Array, watch: Stopwatch) -> Array:
    """Poses that put the smaller cloud, or half of it, somewhere other than `pose` does.

    Each descriptor has one nearest partner, so the winner can take every match from an equally
    good place. Matching again without the winner's place brings that place out.
    """
    small, large = alignment.small, alignment.large
    queries = small.surface.planar_rows
    if len(large) < 1.5 * len(small):  # no room for a second place, but there may be a symmetry
        along = small.surface.points[queries, extents(small.surface.points).argmax()]
        queries = queries[along <= np.median(along)]
    taken = kernels.Tree(apply(pose, small.surface.points.take(queries, 0)), alignment.threads)
    others = alignment.in_region(large.surface.planar_rows)
    points = large.surface.points.take(others, 0)
    others = others[taken.nearest(points, THRESHOLD, alignment.threads) < 0]
    if min(len(others), len(queries)) < 3:
        return np.empty((0, 4, 4))
    queries = queries[spread_sample(len(queries), KEYPOINTS)]
    rows = nearest_rows(small, large, queries, others, UNSIGNED, alignment.threads)
    graph = MatchGraph(as_pairs(small, large, rows), THRESHOLD, alignment.threads)
    return graph.search(HYPOTHESES, lambda best: best / 2, ANCHORS, watch)[0]


def compare_to_winner(
    alignment: Alignment, winner: Array, poses: Array, strictness: float
) -> tuple[Array, Array]:
    """What each pose explains, as a share of what the winner does, and a mask of its twins."""
    flush = alignment.flush(np.vstack([winner[None], poses]))
    likeness = flush[1:] / max(flush[0], 1e-9)
    twins = likeness > TWIN_SHARE ** max(strictness, 1)
    rows = np.flatnonzero(twins | (likeness > PERIODIC_SHARE))
    if len(rows):
        evidence = measure(alignment, np.vstack([winner[None], poses[rows]]), PROBES)
        held, short, hovering = (
            np.exp(evidence[f"{name}_distinctive"]) for name in ("overlap", "short", "hovering")
        )
        against = np.maximum(short[1:] - short[0], hovering[1:] - hovering[0])
        alike, unopposed = held[1:] > PERIODIC_SHARE * held[0], against < SAME_CONTRADICTION
        # Ground lies flush on any ground, so even a pose that explains as much needs one of these.
        twins[rows] = np.where(twins[rows], alike | unopposed, alike & unopposed)
    return likeness, twins
