"""A pose graph. It says whether a new edge can be believed, and GTSAM optimises it."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trivoc_ros.covariance import invert_covariance, move_covariance, turn_covariance
from trivoc_ros.errors import require
from trivoc_ros.geometry import Array, invert, orthonormalised, twist_of_pose
from trivoc_ros.mapping.incremental import Incremental, poses_of

USUAL_STRAIN = 3.0  # deviations by which each edge of a cycle may give, so that it closes
# A chi-square that six freedoms pass one time in 3,000, and what each step adds for shared errors.
MOST_MISFIT, SHARED_ERROR = 25.0, 0.25
ROBUST_SIGMAS = 3.0
LEAST_NOISE = np.array([0.02, 5e-4])  # of any edge, in voxels and radians
_CERTAIN = np.zeros((6, 6))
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
        return math.sqrt(self._misfit(other) / (self.steps + other.steps))

    def bears_out(self, other: Edge) -> bool:
        """Whether two routes, whose covariances are taken at their word, can both be right."""
        return self._misfit(other) < MOST_MISFIT + SHARED_ERROR * (self.steps + other.steps)

    def _misfit(self, other: Edge) -> float:
        # As a twist, since an error of heading swings the end on an arc.
        twist = twist_of_pose(invert(self.transform) @ other.transform)
        error = (twist.reshape(2, 3) @ self.transform[:3, :3].T).ravel()
        return float(abs(error @ np.linalg.solve(self.covariance + other.covariance, error)))


class PoseGraph:
    def __init__(self) -> None:
        require("gtsam", "Mapping and stitching")  # now, rather than after the last scan
        self.poses: list[Array] = []
        self.edges: list[Edge] = []
        self._pieces: list[int] = []  # for each node, an earlier one of its piece, or itself
        self.doubtful: set[Edge] = set()
        self._around: dict[int, list[Edge]] = defaultdict(list)
        self.carried: dict[int, Edge] = {}  # nodes that are fixed to another, and not solved for
        self._solver: Incremental | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": None}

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

    def add_edge(self, edge: Edge, doubtful: bool = False, moves: bool = True) -> None:
        """An edge between two pieces `moves` the later one into the frame of the earlier."""
        kept, moving = self.piece_of(edge.first), self.piece_of(edge.second)
        if kept > moving:
            return self.add_edge(edge.reversed(), doubtful, moves)
        if kept != moving:
            motion = self.poses[edge.first] @ edge.transform @ invert(self.poses[edge.second])
            for node in range(moving, len(self.poses) if moves else 0):
                if self.piece_of(node) == moving:
                    self.poses[node] = orthonormalised(motion @ self.poses[node])
            self._pieces[moving] = kept
            if self._solver is not None and moving < self._solver.nodes:
                self._solver = None
        self.edges.append(edge)
        self._around[edge.first].append(edge)
        self._around[edge.second].append(edge)
        if doubtful:
            self.doubtful.add(edge)
        return None

    def route(self, start: int, end: int) -> Edge | None:
        """The edges between two nodes, composed, by the way that has the fewest."""
        if self.piece_of(start) != self.piece_of(end):
            return None
        route = Edge(start, start, np.eye(4), _CERTAIN, 0)
        for edge in self._way(start, end):
            route = route.then(edge if edge.first == route.second else edge.reversed())
        return route

    def update(self) -> None:
        """Take in what was added since the last call, at a cost that follows what it moves."""
        # There is none if the graph is new or has been copied, or if two pieces have joined.
        solver = self._solver = self._solver or Incremental()
        try:
            nodes, edges = solver.nodes, solver.edges
            solver.nodes, solver.edges = len(self.poses), len(self.edges)
            factors = self._factors_since(nodes, edges, "Huber")
            if (values := solver.update(factors, self._values_since(nodes))) is not None:
                self._take(values)
        except RuntimeError:  # a step too far from the answer can leave it singular
            self.optimise()

    def covariance(self, node: int) -> Array:
        """Of its pose, given the first of its piece."""
        self.update()
        if self._solver is None:
            route = self.route(self.piece_of(node), node)
            assert route is not None
            return turn_covariance(route.covariance, self.poses[route.first][:3, :3])
        own = self._solver.covariance(node)[_TURN_FIRST]
        return turn_covariance(own, self.poses[node][:3, :3])

    def optimise(self) -> None:
        """From scratch. Each piece's first node keeps its pose."""
        gtsam, self._solver = require("gtsam", "Mapping and stitching"), None
        values = self._values_since(0)
        # Far from the answer, the second loss would take a true loop for a wrong one.
        for loss in ("Huber", "Cauchy"):
            factors = self._factors_since(0, 0, loss)
            values = gtsam.LevenbergMarquardtOptimizer(factors, values).optimize()
        self._take(values)

    def contract(self, heirs: Mapping[int, int]) -> None:
        """Fix these nodes to their heirs, which take their edges. A pair keeps its best one."""

        def inherited(node: int) -> Edge:
            heir = node
            while heir in heirs:
                heir = heirs[heir]
            return Edge(heir, node, invert(self.poses[heir]) @ self.poses[node], _CERTAIN, 0)

        best: dict[frozenset[int], tuple[Edge, bool]] = {}
        for edge in self.edges:
            is_loop = edge in self.doubtful
            if edge.first in heirs or edge.second in heirs:
                edge = inherited(edge.first).then(edge).then(inherited(edge.second).reversed())
                is_loop = True
            if len(ends := frozenset((edge.first, edge.second))) == 2:
                rivals = [(edge, is_loop), *([best[ends]] if ends in best else [])]
                best[ends] = min(rivals, key=lambda one: (one[1], one[0].covariance.trace()))
        self.edges = [edge for edge, _ in best.values()]
        self.doubtful = {edge for edge, is_loop in best.values() if is_loop}
        self.carried, self._solver = {node: inherited(node) for node in heirs}, None
        self._around.clear()
        for edge in (*self.edges, *self.carried.values()):
            self._around[edge.first].append(edge)
            self._around[edge.second].append(edge)

    def _values_since(self, first: int) -> Any:
        gtsam = require("gtsam", "Mapping and stitching")
        values = gtsam.Values()
        for node in range(first, len(self.poses)):
            if node not in self.carried:
                values.insert(node, gtsam.Pose3(self.poses[node]))
        return values

    def _take(self, values: Any) -> None:
        solved = (node for node in range(len(self.poses)) if node not in self.carried)
        for node, pose in zip(solved, poses_of(values), strict=True):
            self.poses[node] = pose
        for node, edge in self.carried.items():
            self.poses[node] = self.poses[edge.first] @ edge.transform

    def _factors_since(self, first_node: int, first_edge: int, loss: str) -> Any:
        gtsam = require("gtsam", "Mapping and stitching")
        models, factors = gtsam.noiseModel, gtsam.NonlinearFactorGraph()
        fixed = models.Isotropic.Sigma(6, 1e-6)
        for node in range(first_node, len(self.poses)):
            if self.piece_of(node) == node:
                held = self.carried[node].first if node in self.carried else node
                factors.add(gtsam.PriorFactorPose3(held, gtsam.Pose3(self.poses[held]), fixed))
        robust = getattr(models.mEstimator, loss).Create(ROBUST_SIGMAS)
        for edge in self.edges[first_edge:]:
            noise = _noise(models, edge)
            noise = models.Robust.Create(robust, noise) if edge in self.doubtful else noise
            pose = gtsam.Pose3(edge.transform)
            factors.add(gtsam.BetweenFactorPose3(edge.first, edge.second, pose, noise))
        return factors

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
