"""A pose graph. It says whether a new edge can be believed, and GTSAM optimises it."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trivoc_ros.covariance import invert_covariance, move_covariance, turn_covariance
from trivoc_ros.errors import require
from trivoc_ros.geometry import Array, displacement, invert, orthonormalised

USUAL_STRAIN = 3.0  # deviations by which each edge of a cycle may give, so that it closes
ROBUST_SIGMAS = 3.0
LEAST_NOISE = np.array([0.02, 5e-4])  # of any edge, in voxels and radians
_TURN_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])


@dataclass(frozen=True, eq=False)
class Edge:
    first: int
    second: int
    transform: Array  # the second's pose in the first's frame
    covariance: Array  # on the first's axes
    steps: int = 1  # the measurements that it is composed of

    def reversed(self) -> Edge:
        covariance = invert_covariance(self.covariance, self.transform)
        return Edge(self.second, self.first, invert(self.transform), covariance, self.steps)

    def then(self, other: Edge) -> Edge:
        rotation = self.transform[:3, :3]
        covariance = move_covariance(self.covariance, rotation @ other.transform[:3, 3])
        covariance += turn_covariance(other.covariance, rotation)
        transform = self.transform @ other.transform
        return Edge(self.first, other.second, transform, covariance, self.steps + other.steps)

    def strain(self, other: Edge) -> float:
        """The deviations by which each step must give, all one way, for two routes to agree.

        Errors along a drive share their causes, so they add up and do not average out.
        """
        error = displacement(other.transform, self.transform)
        squares = error @ np.linalg.solve(self.covariance + other.covariance, error)
        return math.sqrt(abs(squares) / (self.steps + other.steps))


class PoseGraph:
    def __init__(self) -> None:
        require("gtsam", "Mapping and stitching")  # now, rather than after the last scan
        self.poses: list[Array] = []
        self.edges: list[Edge] = []
        self._pieces: list[int] = []  # for each node, an earlier one of its piece, or itself
        self._doubtful: set[Edge] = set()
        self._around: dict[int, list[Edge]] = defaultdict(list)

    def add_node(self, pose: Array) -> int:
        self.poses.append(pose)
        self._pieces.append(len(self._pieces))
        return len(self.poses) - 1

    def piece_of(self, node: int) -> int:
        """The first of the nodes that edges join this one to."""
        while self._pieces[node] != node:
            self._pieces[node] = node = self._pieces[self._pieces[node]]
        return node

    def pieces(self) -> list[list[int]]:
        found = defaultdict(list)
        for node in range(len(self.poses)):
            found[self.piece_of(node)].append(node)
        return list(found.values())

    def add_edge(self, edge: Edge, doubtful: bool = False) -> None:
        """An edge between two pieces brings the later one into the frame of the earlier."""
        kept, moving = self.piece_of(edge.first), self.piece_of(edge.second)
        if kept > moving:
            return self.add_edge(edge.reversed(), doubtful)
        if kept != moving:
            motion = self.poses[edge.first] @ edge.transform @ invert(self.poses[edge.second])
            for node in range(moving, len(self.poses)):
                if self.piece_of(node) == moving:
                    self.poses[node] = orthonormalised(motion @ self.poses[node])
            self._pieces[moving] = kept
        self.edges.append(edge)
        self._around[edge.first].append(edge)
        self._around[edge.second].append(edge)
        if doubtful:
            self._doubtful.add(edge)
        return None

    def route(self, start: int, end: int) -> Edge | None:
        """The edges between two nodes, composed, by the way that has the fewest."""
        if self.piece_of(start) != self.piece_of(end):
            return None
        route = Edge(start, start, np.eye(4), np.zeros((6, 6)), 0)
        for edge in self._way(start, end):
            route = route.then(edge if edge.first == route.second else edge.reversed())
        return route

    def loosen(self, start: int, end: int, strain: float) -> None:
        """A loop has shown that the odometry between two nodes is less exact than it claimed."""
        for edge in self._way(start, end):
            if edge not in self._doubtful:
                edge.covariance[:] *= max(strain, 1) ** 2

    def optimise(self) -> None:
        """Each piece's first node keeps its pose."""
        gtsam = require("gtsam", "Mapping and stitching")
        values = gtsam.Values()
        for node, pose in enumerate(self.poses):
            values.insert(node, gtsam.Pose3(pose))
        # Far from the answer, the second loss would take a true loop for a wrong one.
        for loss in (gtsam.noiseModel.mEstimator.Huber, gtsam.noiseModel.mEstimator.Cauchy):
            factors = gtsam.NonlinearFactorGraph()
            for factor in self._factors(gtsam, loss.Create(ROBUST_SIGMAS)):
                factors.add(factor)
            values = gtsam.LevenbergMarquardtOptimizer(factors, values).optimize()
        self.poses = [np.array(values.atPose3(node).matrix()) for node in range(len(self.poses))]

    def _factors(self, gtsam: Any, loss: Any) -> Iterator[Any]:
        models = gtsam.noiseModel
        fixed = models.Isotropic.Sigma(6, 1e-6)
        for first in {self.piece_of(node) for node in range(len(self.poses))}:
            yield gtsam.PriorFactorPose3(first, gtsam.Pose3(self.poses[first]), fixed)
        for edge in self.edges:
            noise = _noise(models, edge)
            noise = models.Robust.Create(loss, noise) if edge in self._doubtful else noise
            yield gtsam.BetweenFactorPose3(
                edge.first, edge.second, gtsam.Pose3(edge.transform), noise
            )

    def _way(self, start: int, end: int) -> Iterator[Edge]:
        """The fewest edges that lead from one node to another of its piece."""
        onward: dict[int, Edge | None] = {end: None}
        queue = deque([end])
        while start not in onward:
            node = queue.popleft()
            for edge in self._around[node]:
                if (other := edge.first + edge.second - node) not in onward:
                    onward[other] = edge
                    queue.append(other)
        while (step := onward[start]) is not None:
            yield step
            start = step.first + step.second - start


def _noise(models: Any, edge: Edge) -> Any:
    """GTSAM has errors on the moving frame's axes, with the turn first."""
    covariance = turn_covariance(edge.covariance, edge.transform[:3, :3].T)[_TURN_FIRST]
    root = np.linalg.inv(np.linalg.cholesky((covariance + covariance.T) / 2))
    return models.Gaussian.SqrtInformation(np.linalg.qr(root, "r"), False)


def agreeing_cycles(edges: Sequence[Edge]) -> list[int]:
    """For each edge, the triangles with others that close, less those that do not."""
    links: dict[int, dict[int, Edge]] = defaultdict(dict)
    for edge in edges:
        links[edge.first][edge.second], links[edge.second][edge.first] = edge, edge.reversed()
    return [
        sum(
            1 if edge.strain(leg.then(links[via][edge.second])) < USUAL_STRAIN else -1
            for via, leg in links[edge.first].items()
            if edge.second in links[via]
        )
        for edge in edges
    ]
