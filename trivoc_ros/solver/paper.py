"""TriVoC as Sun and Deng wrote it, Algorithms 1 to 5: the oracle and the baseline."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from trivoc_ros.geometry import Array, apply, squared_norms
from trivoc_ros.solver.fit import fit_svd, fit_triad

CONFIDENCE = 0.99


def build_consistency_matrix(source: Array, target: Array, tolerance: float) -> Array:
    """Algorithm 1. The paper's tolerance is 2 gamma."""
    matrix = np.empty((len(source), len(source)), bool)
    for i in range(len(source)):
        source_lengths = np.sqrt(squared_norms(source - source[i]))
        target_lengths = np.sqrt(squared_norms(target - target[i]))
        matrix[i] = np.abs(target_lengths - source_lengths) <= tolerance
    np.fill_diagonal(matrix, False)
    return matrix


def sort_correspondences(matrix: Array) -> Array:
    """Algorithm 2. Ties go to the lower row, so that the order is deterministic."""
    return np.argsort(-matrix.sum(axis=1), kind="stable")


def find_inlier_candidates(pick: int, matrix: Array) -> Array:
    """Algorithm 3."""
    return np.flatnonzero(matrix[pick])


def get_reduced_consistency(matrix: Array, candidates: Array) -> Array:
    """Algorithm 4."""
    reduced: Array = matrix[np.ix_(candidates, candidates)]
    return reduced


def max_iterations(inliers: float, candidates: int) -> float:
    """Equation 6, extended to where its logarithm is undefined."""
    if inliers <= 0:
        return math.inf
    if inliers >= candidates:
        return 1
    return math.log(1 - CONFIDENCE) / math.log(1 - inliers / candidates)


class PaperSearch:
    """Algorithm 5. It yields every triple's result, so that a caller can stop it or count."""

    def __init__(self, pairs: Array, gamma: float) -> None:
        self._source, self._target, self._gamma = pairs[:, :3], pairs[:, 3:], gamma
        self._matrix = build_consistency_matrix(self._source, self._target, 2 * gamma)
        self.best_consensus: Array = np.empty(0, np.int64)

    def triples(
        self, max_anchors: int, stop: Callable[[], bool] = lambda: False
    ) -> Iterator[tuple[list[int], Array, int]]:
        """Yield (triple, pose, consensus size), keeping `best_consensus` up to date."""
        m1 = self._matrix
        for a in self._layer(sort_correspondences(m1), picked=0, most=max_anchors):
            n2 = find_inlier_candidates(a, m1)
            m2 = get_reduced_consistency(m1, n2)
            for b in self._layer(sort_correspondences(m2), picked=1):
                n3 = n2[find_inlier_candidates(b, m2)]  # rows of M2, mapped back to rows of M
                m3 = get_reduced_consistency(m1, n3)
                for c in self._layer(n3[sort_correspondences(m3)], picked=2):
                    triple = [a, int(n2[b]), c]
                    pose = fit_triad(self._source[triple], self._target[triple])
                    if pose is not None:
                        yield triple, pose, self._count_consensus(pose)
                if stop():
                    return

    def fit(self) -> Array:
        """The answer: the SVD fit on the largest consensus."""
        return fit_svd(np.hstack([self._source, self._target])[self.best_consensus])

    def _layer(self, ranked: Array, picked: int, most: float = math.inf) -> Iterator[int]:
        """One layer's picks. Its limit follows its own size and the best consensus so far."""
        for done, pick in enumerate(ranked.tolist()):
            if done >= min(most, max_iterations(len(self.best_consensus) - picked, len(ranked))):
                return
            yield pick

    def _count_consensus(self, pose: Array) -> int:
        misses = squared_norms(apply(pose, self._source) - self._target)
        consensus = np.flatnonzero(misses <= self._gamma**2)
        if len(consensus) > len(self.best_consensus):
            self.best_consensus = consensus
        return len(consensus)
