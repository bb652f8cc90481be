"""Finding where a drive has been before, and deciding whether to believe it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trivoc_ros.alignment.placement import NARROW_VIEW
from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment, Schedule
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, invert, squared_norms
from trivoc_ros.mapping.graph import LEAST_NOISE, Edge, PoseGraph
from trivoc_ros.mapping.options import loop_strictness
from trivoc_ros.mapping.places import Places, signature
from trivoc_ros.mapping.views import Views
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.belief import Belief
from trivoc_ros.tracking.hearing import Hearing
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.prediction import RESOLUTION, Prediction, spherical
from trivoc_ros.tracking.proposal import follow
from trivoc_ros.verdict_model import model, track_kind

# Lengths are in voxels.
NEARBY, LEAST_LOOP = 40.0, 50.0  # a place that the poses put this near, after this much travel
FOLLOWED_DEVIATION = 3.0  # from a prediction this exact, ICP needs no search
SUBMAP_VOXELS, MOST_EITHER_SIDE = 8_000, 10
LOOK_BACK = 2  # a place is promising if it looks more alike than the keyframe this far back
PATIENCE = 8  # keyframes between the tries of a place that is not
KNOWN_OVERLAP = 0.6  # a keyframe that has this much on an older place is no new one
NEIGHBOURS = 20  # loops whose ends are this few keyframes apart can agree


class LoopCloser:
    def __init__(self, graph: PoseGraph, views: Views) -> None:
        self._graph, self._views = graph, views
        self.loops: list[Edge] = []
        self._places = Places()
        self.travel: list[float] = []
        self.runs: list[int] = []  # for each node, the first of those that odometry joins it to
        self._looks: deque[Array] = deque(maxlen=LOOK_BACK)
        self._unconfirmed: deque[Edge] = deque(maxlen=2 * NEIGHBOURS)
        self._known = False  # the last keyframe was at an older place

    def add(
        self, node: int, cloud: PreparedCloud, up: Array, step: Edge | None, searched: int = -1
    ) -> None:
        """Take the next keyframe, to which odometry leads by `step`.

        The piece `searched` is left to a search of all of it, which would see any twin.
        """
        distance = 0.0 if step is None else float(np.linalg.norm(step.transform[:3, 3]))
        self.travel.append(distance + (self.travel[-1] if node else 0))
        self.runs.append(node if step is None else self.runs[-1])
        look, size = signature(cloud), cloud.voxel_size
        # Every other keyframe holds a known road well enough.
        is_skipped, self._known = self._known and step is not None, False
        for old in () if is_skipped else dict.fromkeys(self._candidates(node, look, size)):
            if self._graph.piece_of(old) == searched:
                continue
            found = self._check(old, node, cloud, up)
            if found is not None and self._offer(found[0], size, up):
                self._known = found[1] > KNOWN_OVERLAP
                break
        self._looks.append(look)
        self._places.add(node, look)

    def restore(self, cloud: PreparedCloud, travel: float, run: int) -> None:
        """Take the next keyframe of a saved map."""
        self._places.add(len(self.runs), signature(cloud))
        self.travel.append(travel)
        self.runs.append(run)

    def forget(self, node: int) -> None:
        self._places.remove(node)

    def join(self, old: int, pose: Array, node: int, cloud: PreparedCloud, up: Array) -> None:
        """A search of the whole map has put a keyframe of another piece at this pose in `old`."""
        spread = spherical(RESOLUTION * [cloud.voxel_size, 1])
        if found := self._check(old, node, cloud, up, Edge(old, node, pose, spread)):
            self._accept([found[0]])

    def visits(self, size: float) -> Array:
        """Each node's travel, in units of the least after which a place is visited anew."""
        runs = np.cumsum(np.diff(self.runs, prepend=0) != 0)
        visits: Array = np.array(self.travel) / (LEAST_LOOP * size) + 1e6 * runs
        return visits

    def earlier_visits(self, node: int, size: float, reach: float) -> list[int]:
        """The places within `reach` voxels that the drive has come back to, nearest first."""
        nodes, poses = np.array(self._places.nodes, int), self._graph.poses
        if not len(nodes):
            return []
        offsets = np.array([poses[old][:3, 3] for old in nodes]) - poses[node][:3, 3]
        apart = np.sqrt(squared_norms(offsets)) / size
        near = (apart < reach) & (
            self._since(nodes, node) / size > np.maximum(LEAST_LOOP, 2 * apart)
        )
        found: list[int] = nodes[near][apart[near].argsort(kind="stable")].tolist()
        return found

    def _since(self, nodes: Array, node: int) -> Array:
        """The travel from each to `node`."""
        travel = self.travel[node] - np.array(self.travel)[nodes]
        return np.where(nodes < self.runs[node], np.inf, travel)

    def _candidates(self, node: int, look: Array, size: float) -> Iterator[int]:
        """The nearest older place by the poses, and then the one that looks most alike."""
        yield from self.earlier_visits(node, size, NEARBY)[:1]
        nodes = np.array(self._places.nodes, int)
        if (older := self._since(nodes, node) / size > 2 * LEAST_LOOP).any():
            distances = self._places.distances(look)[older]
            usual = np.sqrt(abs(1 - self._looks[0] @ look)) if self._looks else 0
            if distances.min() < usual or not (node - self.runs[node]) % PATIENCE:
                yield int(nodes[older][distances.argmin()])

    def _check(
        self, old: int, node: int, cloud: PreparedCloud, up: Array, route: Edge | None = None
    ) -> tuple[Edge, float] | None:
        """The edge and its overlap, as tracking would find them: by ICP, or else by a search."""
        settings, size = self._views.settings, cloud.voxel_size
        strict = replace(settings, strictness=loop_strictness(settings.strictness))
        route, prediction = route or self._graph.route(old, node), None
        if route is not None:
            spread = route.covariance
            prediction = Prediction(route.transform, spread, spread, size)
            if prediction.deviation(np.zeros((6, 6))) > FOLLOWED_DEVIATION:
                prediction = None
        belief = Belief() if prediction is None else Belief.given()
        weights = model().track[track_kind(cloud.in_plane, grows=True)]
        hearing = Hearing(prediction, Prior(), up, belief, weights, settings.strictness)
        schedule, is_settled = Schedule.of(settings.refine), False
        if prediction is not None:
            submap = self._submap(old, node, cloud, prediction.pose)
            alignment = ScanAlignment(cloud, submap, settings.thread_count)
            heard = hearing.hear([follow(alignment, prediction.pose, prediction, None, schedule)])
            is_settled = heard.decision.sure and heard.best[1].foreseen
        if not is_settled:
            target = self._views.prepared(old, size)
            if len(cloud) < NARROW_VIEW:
                target = self._submap(old, node, cloud, None).cloud
            watch = Stopwatch(settings.time_limit)
            found = register_prepared(cloud, target, Prior(), strict, watch, thorough=False)
            if not found.ok:
                return None
            submap = self._submap(old, node, cloud, found.transform)
            alignment = ScanAlignment(cloud, submap, settings.thread_count)
            followed = follow(alignment, found.transform, schedule=schedule)
            hearing.hear([replace(followed, search=found, anywhere=True)])
        result = hearing.result()
        if not result.ok:
            return None
        covariance = result.covariance + spherical(LEAST_NOISE * [size, 1])
        return Edge(old, node, result.transform, covariance), result.overlap or 0.0

    def _submap(self, old: int, node: int, cloud: PreparedCloud, pose: Array | None) -> Map:
        """The keyframes around `old`, as seen from a `pose` in its frame, but for `node`'s own."""
        side = min(max(SUBMAP_VOXELS // len(cloud), 1), MOST_EITHER_SIDE)
        around = range(max(old - side, 0), min(old + side, (old + node) // 2) + 1)
        poses, back = self._graph.poses, invert(self._graph.poses[old])
        kept = [n for n in around if self.runs[n] == self.runs[old] and self._views.has(n)]
        placed = [(n, back @ poses[n]) for n in kept]
        return self._views.joined(placed, cloud.voxel_size, None if pose is None else pose[:3, 3])

    def _offer(self, edge: Edge, size: float, up: Array) -> bool:
        """No number of loops overrules the graph, since a look-alike stretch gives many that agree.

        One that the graph allows, and that would move the map, needs a second all the same.
        """
        route, group = self._graph.route(edge.first, edge.second), []
        if route is not None and not route.bears_out(edge):
            return False
        if route is None or is_new_view(edge.transform, route.transform, size, 1 / 3):
            if not self._agreeing(edge):
                self._unconfirmed.extend(self._looking_back(edge, size, up))
            if not (group := self._agreeing(edge)):
                self._unconfirmed.append(edge)
                return False
        for loop in group:
            self._unconfirmed.remove(loop)
        self._accept([*group, edge])
        return True

    def _accept(self, loops: list[Edge]) -> None:
        for loop in loops:
            self._graph.add_edge(loop, doubtful=True)
        self.loops += loops
        self._graph.update()

    def _agreeing(self, edge: Edge) -> list[Edge]:
        found = []
        for other in self._unconfirmed:
            if (
                abs(other.first - edge.first) < NEIGHBOURS
                and 0 < edge.second - other.second < NEIGHBOURS
            ):
                there = self._graph.route(edge.first, other.first)
                back = self._graph.route(other.second, edge.second)
                around = there and back and there.then(other).then(back)
                if around and around.bears_out(edge):
                    found.append(other)
        return found

    def _looking_back(self, edge: Edge, size: float, up: Array) -> Iterator[Edge]:
        """Loops from the keyframes just before, since the drive may end or turn away here."""
        for node in range(edge.second - 1, max(edge.second - 3, self.runs[edge.second] - 1), -1):
            found = self._check(edge.first, node, self._views.prepared(node, size), up)
            if found is not None:
                yield found[0]
