"""The tuned search: layer 1 and its stopping rule here, layers 2 and 3 in the kernel.

docs/algorithm.md lists the departures from the paper.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trivoc_ros.geometry import Array, squared_norms
from trivoc_ros.native import kernels
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.paper import max_iterations

# Lengths below are in units of the inlier threshold.
TOLERANCE = 0.5  # the paper's 2 is the worst case; it lets in four times the false edges
SHORTEST_EDGE = 1.0  # closer points agree under any rotation, so their votes say nothing
SAME_START = 1.0  # poses closer than this (RMS over the matches) refit to the same one
DISTINCT = 2.0  # refitted poses closer than this are one hypothesis
SECOND_PICKS, THIRD_PICKS = 4, 3  # later picks rarely win, and other anchors get their turn
SAME_TURN = 0.94  # a cosine, which allows for noisy normals
MOST_RANKED = 1024  # bounds the cost of one anchor when nearly everything is an inlier
SURE_SHARE = 0.7  # a pose that holds this share of a pick's voters leaves no room for a better one
ANCHOR_REFITS, FINAL_REFITS = 2, 6
FIRST_BATCH, LARGEST_BATCH = 32, 512  # fixed, so that threads cannot change what is tried
CLOSE_KNIT, VOTERS_TRIED = 8, 4
RIVAL_SAMPLES = 16  # how many of an equal rival's matches the sample is to hold
CLEAR_LEAD = 1.5  # a best pose with less lead may be chance, so the search goes on for longer
UNCLEAR_EFFORT = 3
# float32 resolves lengths to about this share of the extent, with room for squaring them.
RESOLUTION = 1e-5
CHANCE_PAIRS = 150_000  # enough to see dozens of coincidences on the paper's case
NEAR_MISS = 3.0
LEAST_RESIDUAL = 1 / 6  # smaller ones count as no better against chance: it is one sigma
LEAST_PLACES = 2.5  # with fewer independent inliers there are not three, to within rounding


class Standing(NamedTuple):
    """What the matches say of one pose. Lengths are in thresholds, but for the last two."""

    rows: Array  # the inliers, best first
    supports: Array  # its score, and then each rival's on the matches that it is not near
    places: float  # how many inliers they are worth, where twins share one
    twins: float  # the mean number that an inlier has, itself included
    residual: float  # their mean
    near: int  # how many matches are within NEAR_MISS
    hit_rate: float  # how often a moved source lands within 1 of some other match's target
    exponent: float  # -log10 of how many poses this good one expects of shuffled matches
    variances: Array  # of the inliers' sources along their own axes, ascending
    centre: Array  # the inliers' medians, since a turn about a patch can sweep up a far stray
    radius: float  # two thirds of their sources are this near to it


class MatchGraph:
    """The consistency graph of finite (N, 6) matches, and the search on it."""

    def __init__(self, pairs: Array, threshold: float, threads: int) -> None:
        self.pairs, self.threshold = pairs, threshold
        sample = pairs[:: len(pairs) // 64 + 1]
        self._origin = np.sort(sample, axis=0)[len(sample) // 2]
        arms = sample[:, :3] - self._origin[:3]
        sizes = squared_norms(arms)
        radius = math.sqrt(np.sort(sizes)[len(sizes) * 3 // 4])
        self.unit = max(threshold, RESOLUTION * radius)  # the threshold that the search uses
        self.extent = max(2 * radius / self.unit, 1.0)  # in thresholds
        arms = arms[sizes <= (10 * radius) ** 2] / self.unit  # without wild points
        self._scatter = (arms.T @ arms / len(arms)).astype(np.float32)
        self._threads = threads
        self._graph = kernels.Graph(
            pairs, self._origin, self.unit, TOLERANCE, SHORTEST_EDGE, threads
        )
        self._admits: Callable[[Array], Array] | None = None
        self._third_picks = THIRD_PICKS
        # However many matches repeat each other, together they count for under two.
        self._graph.weigh(2 / (self._graph.twins() + 1))

    def restrict(
        self, allowed: Array, rises: Array, slope: float, admits: Callable[[Array], Array]
    ) -> None:
        """Prune the search by a prior. Scores and chance still count every match."""
        self._graph.prune(allowed, rises / self.unit, 2 * TOLERANCE, slope, self._threads)
        self.admit_only(admits)

    def admit_only(self, admits: Callable[[Array], Array]) -> None:
        self._admits = admits

    def keep_turns(self, turns: Array) -> None:
        """For matches in the plane, each with the complex turn that it implies.

        Two layers then fix a pose, which is never a mirror image.
        """
        self._graph.keep_turns(np.column_stack([turns.real, turns.imag]), SAME_TURN, self._threads)
        self._third_picks = 0

    def search(
        self,
        keep: int,
        weakest: Callable[[float], float],
        max_anchors: int,
        watch: Stopwatch,
        guess: Array | None = None,
    ) -> tuple[Array, Array]:
        """Up to `keep` distinct (4, 4) poses, best first, and their scores.

        Poses that score under `weakest(best score)` may be missed.
        """
        votes = self._graph.votes()
        order = np.argsort(~np.minimum(votes, 2**16 - 1).astype(np.uint16), kind="stable")
        waiting = order[: np.count_nonzero(votes >= 2)]
        poses, scores = np.empty((0, 4, 3), np.float32), np.empty(0, np.float32)
        if guess is not None:
            poses, scores = self._polish(self._pack(guess[None]))
        tried, needed, batch, best = 0, max_anchors, FIRST_BATCH, 0.0
        while len(waiting) and tried < needed and not (tried and watch.out_of_time()):
            size = min(batch, needed - tried)
            found, found_scores = self._expand(waiting[:size], weakest(best))
            poses, scores = np.concatenate([poses, found]), np.concatenate([scores, found_scores])
            waiting, tried, batch = waiting[size:], tried + size, min(4 * batch, LARGEST_BATCH)
            leaders = kernels.distinct(poses, scores, self._scatter, DISTINCT, 2)
            if len(leaders):
                best = float(scores[leaders[0]])
                explained = self._graph.inliers(poses[leaders[0]])
                waiting = waiting[~explained[waiting]]  # they would find the same pose again
                if tried == size:
                    waiting = self._close_knit_first(waiting, votes, int(explained.sum()))
                clear = len(leaders) == 1 or best > CLEAR_LEAD * scores[leaders[1]]
                inliers = np.count_nonzero(explained) / (1 if clear else UNCLEAR_EFFORT)
                enough = max(max_iterations(inliers, len(votes)), 2 * FIRST_BATCH)
                # In the plane a place that looks alike has as much support, and is wanted too.
                needed = int(min(enough, max_anchors)) if self._third_picks else max_anchors
        leaders = kernels.distinct(poses, scores, self._scatter, SAME_START, 2 * keep)
        poses, scores = self._polish(poses[leaders])
        leaders = kernels.distinct(poses, scores, self._scatter, DISTINCT, keep)
        return self._unpack(poses[leaders]), scores[leaders]

    def agreement(self, transforms: Array) -> Array:
        """(poses, matches): what each match adds to each pose's score."""
        return self._graph.agreement(self._pack(transforms))

    def distinct(self, transforms: Array, scores: Array, apart: float) -> Array:
        """Rows of the poses, best first, that are `apart` (RMS) from every better one."""
        poses = self._pack(transforms)
        return kernels.distinct(poses, scores, self._scatter, apart / self.unit, len(poses))

    def standing(self, transforms: Array) -> Standing:
        """Of the first of (K, 4, 4) poses, with the others as its rivals."""
        found = self._graph.standing(
            self.pairs,
            transforms[0],
            self._pack(transforms),
            self.threshold,
            self.unit,
            self.extent,
            len(self.pairs) ** 2 // CHANCE_PAIRS + 1,
            NEAR_MISS,
            LEAST_RESIDUAL,
            LEAST_PLACES,
        )
        return Standing(**found)

    def _close_knit_first(self, waiting: Array, votes: Array, inliers: int) -> Array:
        """A rival away from the bulk of the matches gets few chance votes, and so ranks low.

        Its voters vote for each other, though, which chance voters do not.
        """
        places = np.arange(FIRST_BATCH, len(waiting), inliers // RIVAL_SAMPLES + 1)
        rows = waiting[places]
        knit = self._graph.shared_votes(rows, VOTERS_TRIED) ** 2 / votes[rows]
        chosen = places[np.argsort(-knit, kind="stable")[:CLOSE_KNIT]]
        return np.concatenate([waiting[chosen], np.delete(waiting, chosen)])

    def _expand(self, anchors: Array, to_beat: float) -> tuple[Array, Array]:
        found = self._graph.expand(
            anchors,
            second_picks=SECOND_PICKS,
            third_picks=self._third_picks,
            most_ranked=MOST_RANKED,
            refits=ANCHOR_REFITS,
            to_beat=to_beat,
            sure_share=SURE_SHARE,
            threads=self._threads,
        )
        return self._admitted(*found)

    def _polish(self, poses: Array) -> tuple[Array, Array]:
        return self._admitted(*self._graph.polish(poses, FINAL_REFITS, self._threads))

    def _admitted(self, poses: Array, scores: Array) -> tuple[Array, Array]:
        return poses, scores if self._admits is None else scores * self._admits(self._unpack(poses))

    def _pack(self, transforms: Array) -> Array:
        poses = transforms[:, :3].transpose(0, 2, 1).copy()
        poses[:, 3] = (poses[:, 3] + self._origin[:3] @ poses[:, :3] - self._origin[3:]) / self.unit
        return poses

    def _unpack(self, poses: Array) -> Array:
        transforms = np.zeros((len(poses), 4, 4))
        transforms[:, :3] = poses.transpose(0, 2, 1)
        transforms[:, 3, 3] = 1
        rotations, shifts = transforms[:, :3, :3], transforms[:, :3, 3]
        # One Newton step makes a float32 rotation orthonormal in float64.
        rotations[:] = 1.5 * rotations - 0.5 * rotations @ rotations.transpose(0, 2, 1) @ rotations
        shifts[:] = shifts * self.unit + self._origin[3:] - rotations @ self._origin[:3]
        return transforms
