"""Similarities from matches: the three layers of votes, on ratios of lengths.

A similarity multiplies every length by its scale. So two matches propose a scale, the matches
whose lengths to both have that ratio vote for it, and those agree on a turn about their line.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trivoc_ros.geometry import Array, middle, spread_sample, squared_norms
from trivoc_ros.result import Stopwatch

SEEDS, MOST_VOTERS = 48, 2_500  # a round tries every pair of its seeds
# A ratio's logarithm is a byte of such steps. It wraps round, which adds a few chance votes.
STEP, STEPS_APART = 0.015, 3
SHORT_SHARE = 0.15  # seeds this near, among all pairs and at both ends, share their chance voters
MOST_PAIRS, MOST_VOTES = 160, 12_000  # that go on to the third layer
TURN_BINS, FITTED = 24, 6
OWN_REFITS, OPEN_REFITS = 2, 3  # on a pair's voters, and then on all matches
REACH = 2.0  # thresholds, as in the rigid search's score
LEAST_ROUNDS, MISS_RATE = 2, 0.01
FARTHEST = 1e6  # radii; keeps the squares of wild points within float32
_FIRST, _SECOND = np.triu_indices(SEEDS, 1)


@dataclass(frozen=True, eq=False)
class Similarity:
    """p_target = transform @ (scale * p_source)."""

    scale: float
    transform: Array
    support: float  # about the number of different places at which matches agree


def fit_similarities(pairs: Array, weights: Array) -> tuple[Array, Array]:
    """Least-squares scales and rigid transforms (Umeyama 1991), one for each row of weights."""
    centre = middle(pairs)
    pairs = pairs - centre
    shares = (weights + 1e-30) / (weights + 1e-30).sum(axis=1, keepdims=True)
    means = shares @ pairs
    moments = (shares[:, None] * pairs.T) @ pairs[:, :3] - means[:, :, None] * means[:, None, :3]
    left, sizes, right = np.linalg.svd(moments[:, 3:])
    mirrored = np.sign(np.linalg.det(left @ right))
    left[:, :, 2] *= mirrored[:, None]
    sizes[:, 2] *= mirrored
    scales = sizes.sum(axis=1) / np.maximum(moments[:, :3].trace(axis1=1, axis2=2), 1e-100)
    transforms, means = np.tile(np.eye(4), (len(weights), 1, 1)), means + centre
    transforms[:, :3, :3] = left @ right
    turned = (transforms[:, :3, :3] @ means[:, :3, None])[..., 0]
    transforms[:, :3, 3] = means[:, 3:] - scales[:, None] * turned
    return scales, transforms


def squared_misses(pairs: Array, scales: Array, transforms: Array) -> Array:
    """(similarities, matches): the squared residuals."""
    moved = (scales[:, None, None] * transforms[:, :3, :3]) @ pairs[:, :3].T
    moved += transforms[:, :3, 3:] - pairs[:, 3:].T
    squares: Array = np.einsum("kin,kin->kn", moved, moved)
    return squares


def find_similarities(
    pairs: Array,
    threshold: float,
    limits: tuple[float, float],
    most_rounds: int,
    watch: Stopwatch,
    admits: Callable[[Array], Array] | None = None,
) -> list[Similarity]:
    """The best supported first, with scales within `limits`. Many are copies of each other."""
    pairs = np.asfortranarray(pairs[spread_sample(len(pairs), MOST_VOTERS)])
    voters, rng = _Voters(pairs, threshold), np.random.default_rng(0)
    cells = np.floor((pairs[:, 3:] - middle(pairs[:, 3:])) / threshold)
    places = np.unique(cells @ (1, math.pi, math.e), return_inverse=True)[1]
    found: list[Similarity] = []
    for done in range(1, most_rounds + 1):
        members = voters.vote(rng.choice(len(pairs), SEEDS, replace=len(pairs) < SEEDS), limits)
        if len(members):
            scales, transforms, weights = _refit(pairs, members, threshold)
            kept = (limits[0] <= scales) & (scales <= limits[1])
            for row in np.flatnonzero(kept if admits is None else kept & admits(transforms)):
                # A place counts once, or shrinking the source would gather support.
                support = np.minimum(np.bincount(places, weights[row]), 1).sum()
                found.append(Similarity(float(scales[row]), transforms[row], float(support)))
        share = max((one.support for one in found), default=0.0) / len(pairs)
        missed = (1 - share) ** (SEEDS - 1) * (1 + (SEEDS - 1) * share)  # under two true seeds
        if (done >= LEAST_ROUNDS and missed**done < MISS_RATE) or watch.out_of_time():
            break
    return sorted(found, key=lambda one: -one.support)


def distinct_scales(found: list[Similarity], apart: float) -> list[Similarity]:
    """Those whose scale is over the share `apart` from that of each earlier one."""
    kept: list[Similarity] = []
    for one in found:
        if all(abs(math.log(one.scale / other.scale)) > apart for other in kept):
            kept.append(one)
    return kept


def _refit(pairs: Array, members: Array, threshold: float) -> tuple[Array, Array, Array]:
    weights = members.astype(np.float64)
    for step in range(OWN_REFITS + OPEN_REFITS):
        scales, transforms = fit_similarities(pairs, weights)
        squares = squared_misses(pairs, scales, transforms) / threshold**2
        if step < OWN_REFITS:
            weights = members / (1 + squares) ** 2
        else:
            weights = np.maximum(1 - squares / REACH**2, 0) ** 2
    return scales, transforms, weights


class _Voters:
    """Both ends of the matches, each about its middle and in units of its own radius."""

    def __init__(self, pairs: Array, threshold: float) -> None:
        arms = np.hsplit(pairs - middle(pairs), 2)
        radii = [math.sqrt(np.median(squared_norms(end))) or 1.0 for end in arms]
        self._ends = [
            np.clip(end / radius, -FARTHEST, FARTHEST).astype(np.float32, order="C")
            for end, radius in zip(arms, radii, strict=True)
        ]
        self._sizes = [squared_norms(end) for end in self._ends]
        self._unit, self._shortest = radii[1] / radii[0], threshold / radii[1]

    def vote(self, seeds: Array, limits: tuple[float, float]) -> Array:
        """(K, matches): masks of those that agree with the best pairs of `seeds`."""
        squares = [
            np.maximum(sizes[seeds, None] + sizes - 2 * end[seeds] @ end.T, 1e-12)
            for end, sizes in zip(self._ends, self._sizes, strict=True)
        ]
        first, second = self._proposals(seeds, limits)
        steps = np.floor(np.log(squares[1] / squares[0]) / (2 * STEP))
        steps = steps.astype(np.int16).astype(np.uint8)
        lowest = (steps[first, seeds[second]] - np.uint8(STEPS_APART))[:, None]
        agree = np.maximum(steps[first] - lowest, steps[second] - lowest) <= 2 * STEPS_APART
        votes = np.add.reduce(agree.view(np.uint8), axis=1, dtype=np.uint16).astype(np.int64)
        best = np.argsort(-votes, kind="stable")[:MOST_PAIRS]
        best = best[(np.cumsum(votes[best]) <= MOST_VOTES) & (votes[best] > 0)]
        if not len(best):
            return np.empty((0, agree.shape[1]), bool)
        return self._same_turn(seeds[first[best]], seeds[second[best]], agree[best])

    def _proposals(self, seeds: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
        """The pairs of seeds that are far enough apart to give a scale, and one within limits."""
        source, target = (
            np.sqrt(squared_norms(end[seeds[_FIRST]] - end[seeds[_SECOND]])) for end in self._ends
        )
        short = [np.sort(end)[int(SHORT_SHARE * len(end))] for end in (source, target)]
        good = (target > self._shortest) & ((source >= short[0]) | (target >= short[1]))
        good &= (limits[0] / self._unit * source < target) & (
            target < limits[1] / self._unit * source
        )
        return _FIRST[good], _SECOND[good]

    def _same_turn(self, first: Array, second: Array, agree: Array) -> Array:
        pair, voter = np.divmod(np.flatnonzero(agree), agree.shape[1])
        angles = []
        for end in self._ends:
            along = end[second] - end[first]
            along /= np.sqrt(squared_norms(along))[:, None]
            across = np.cross(along, np.eye(3, dtype=np.float32)[np.abs(along).argmin(axis=1)])
            arms = end.take(voter, 0) - end.take(first[pair], 0)
            x, y = (
                np.einsum("ij,ij->i", arms, axis.take(pair, 0))
                for axis in (across, np.cross(along, across))
            )
            angles.append(np.arctan2(y, x))
        bins = np.floor((angles[1] - angles[0]) * (TURN_BINS / math.tau)).astype(int) % TURN_BINS
        counts = np.bincount(pair * TURN_BINS + bins, minlength=len(first) * TURN_BINS)
        counts = counts.reshape(-1, TURN_BINS)
        counts = counts + np.roll(counts, -1, axis=1)
        peaks, chance = counts.argmax(axis=1), counts.mean(axis=1)
        best = np.argsort((chance - counts.max(axis=1)) / np.sqrt(chance + 1), kind="stable")
        agree[pair, voter] = (bins - peaks[pair]) % TURN_BINS < 2
        agree[np.arange(len(first)), first] = agree[np.arange(len(first)), second] = True
        members: Array = agree[best[:FITTED]]
        return members
