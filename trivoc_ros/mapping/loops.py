"""Finding where a drive has been before, and deciding whether to believe it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trivoc_ros.clouds.placement import NARROW_VIEW
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map, ScanAlignment
from trivoc_ros.geometry import Array, invert, squared_norms
from trivoc_ros.mapping.graph import LEAST_NOISE, USUAL_STRAIN, Edge, PoseGraph
from trivoc_ros.mapping.places import Places, signature
from trivoc_ros.mapping.views import Views
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.contest import Contest
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.prediction import Prediction, spherical
from trivoc_ros.tracking.proposal import follow

# Lengths are in voxels.
NEARBY, LEAST_LOOP = 40.0, 50.0  # a place that the poses put this near, after this much travel
FOLLOWED_DEVIATION = 3.0  # from a prediction this exact, ICP needs no search
SUBMAP_VOXELS, MOST_EITHER_SIDE = 8_000, 10
STRICTER = 2.0
LOOK_BACK = 2  # a place is promising if it looks more alike than the keyframe this far back
PATIENCE = 8  # keyframes between the tries of a place that is not
KNOWN_OVERLAP = 0.6  # a keyframe that has this much on an older place is no new one
NEIGHBOURS, MOST_WITNESSES = 20, 4  # loops whose ends are this few keyframes apart can agree


class LoopCloser:
    def __init__(self, graph: PoseGraph, views: Views) -> None:
        self._graph, self._views = graph, views
        self.loops: list[Edge] = []
        self._places = Places()
        self._travel: list[float] = []
        self._runs: list[int] = []  # for each node, the first of those that odometry joins it to
        self._looks: deque[Array] = deque(maxlen=LOOK_BACK)
        self._unconfirmed: deque[Edge] = deque(maxlen=2 * NEIGHBOURS)
        self._known = False  # the last keyframe was at an older place

    def add(self, node: int, cloud: PreparedCloud, up: Array, step: Edge | None) -> None:
        """Take the next keyframe, to which odometry leads by `step`."""
        distance = 0.0 if step is None else float(np.linalg.norm(step.transform[:3, 3]))
        self._travel.append(distance + (self._travel[-1] if node else 0))
        self._runs.append(node if step is None else self._runs[-1])
        if self._known and step is not None and self.loops[-1].second == node - 1:
            return  # every other keyframe holds a known road well enough
        look, self._known = signature(cloud), False
        for old in dict.fromkeys(self._candidates(node, look, cloud.voxel_size)):
            found = self._check(old, node, cloud, up)
            if found is not None and self._offer(found[0], cloud.voxel_size, up):
                self._known = found[1] > KNOWN_OVERLAP
                break
        self._looks.append(look)
        if not self._known:
            self._places.add(node, look)

    def _candidates(self, node: int, look: Array, size: float) -> Iterator[int]:
        """The nearest older place by the poses, and then the one that looks most alike."""
        graph, nodes = self._graph, np.array(self._places.nodes, int)
        if not len(nodes):
            return
        offsets = np.array([graph.poses[old][:3, 3] for old in nodes]) - graph.poses[node][:3, 3]
        apart = np.sqrt(squared_norms(offsets)) / size
        travel = (self._travel[node] - np.array([self._travel[old] for old in nodes])) / size
        parted = nodes < self._runs[node]
        returned = parted | (travel > np.maximum(LEAST_LOOP, 2 * apart))
        if (near := returned & (apart < NEARBY)).any():
            yield int(nodes[near][apart[near].argmin()])
        if (older := parted | (travel > 2 * LEAST_LOOP)).any():
            distances = self._places.distances(look)[older]
            usual = np.sqrt(abs(1 - self._looks[0] @ look))
            if distances.min() < usual or not (node - self._runs[node]) % PATIENCE:
                yield int(nodes[older][distances.argmin()])

    def _check(
        self, old: int, node: int, cloud: PreparedCloud, up: Array
    ) -> tuple[Edge, float] | None:
        """The edge and its overlap, as tracking would find them: by ICP, or else by a search."""
        settings, size = self._views.settings, cloud.voxel_size
        strict = replace(settings, strictness=min(STRICTER * settings.strictness, 10))
        route, prediction = self._graph.route(old, node), None
        if route is not None:
            spread = route.covariance
            prediction = Prediction(route.transform, spread, spread, size)
            if prediction.deviation(np.zeros((6, 6))) > FOLLOWED_DEVIATION:
                prediction = None
        contest = Contest(prediction, Prior(), up, (), settings.strictness)
        submap = None
        if prediction is not None:
            submap = self._submap(old, node, cloud)
            alignment = ScanAlignment(cloud, submap, settings.thread_count)
            contest.enter([follow(alignment, prediction.pose, prediction)])
        if prediction is None or not contest.is_decided:
            target = self._views.prepared(old, size)
            if len(cloud) < NARROW_VIEW:
                submap = submap or self._submap(old, node, cloud)
                target = submap.cloud
            watch = Stopwatch(settings.time_limit)
            found = register_prepared(cloud, target, Prior(), strict, watch, thorough=False)
            if not found.ok:
                return None
            submap = submap or self._submap(old, node, cloud)
            alignment = ScanAlignment(cloud, submap, settings.thread_count)
            contest.enter([replace(follow(alignment, found.transform), search=found)])
        result = contest.verdict()[1]
        if not result.ok:
            return None
        covariance = result.covariance + spherical(LEAST_NOISE * [size, 1])
        return Edge(old, node, result.transform, covariance), result.overlap or 0.0

    def _submap(self, old: int, node: int, cloud: PreparedCloud) -> Map:
        """The keyframes around `old`, in its frame. Those that lead up to `node` are left out."""
        side = min(max(SUBMAP_VOXELS // len(cloud), 1), MOST_EITHER_SIDE)
        around = range(max(old - side, 0), min(old + side, (old + node) // 2) + 1)
        poses, back = self._graph.poses, invert(self._graph.poses[old])
        placed = [(n, back @ poses[n]) for n in around if self._runs[n] == self._runs[old]]
        return self._views.joined(placed, cloud.voxel_size)

    def _offer(self, edge: Edge, size: float, up: Array) -> bool:
        """A loop that would move the map needs others that agree, and more the more it strains."""
        graph = self._graph
        route = graph.route(edge.first, edge.second)
        strain = 0.0 if route is None else route.strain(edge)
        expected = route is not None and not is_new_view(
            edge.transform, route.transform, size, 1 / 3
        )
        group = [edge]
        if not expected or strain > USUAL_STRAIN:
            if not self._agreeing(edge, strain):
                self._unconfirmed.extend(self._looking_back(edge, size, up))
            group += self._agreeing(edge, strain)
            if len(group) < 2 or strain > USUAL_STRAIN * min(len(group), MOST_WITNESSES):
                self._unconfirmed.append(edge)
                return False
        if route is not None:
            graph.loosen(edge.first, edge.second, strain)
        for loop in reversed(group):
            graph.add_edge(loop, doubtful=True)
            self.loops.append(loop)
            if loop is not edge:
                self._unconfirmed.remove(loop)
        if expected:
            graph.poses[edge.second] = graph.poses[edge.first] @ edge.transform
        else:
            graph.optimise()
        return True

    def _agreeing(self, edge: Edge, strain: float) -> list[Edge]:
        found = []
        for other in self._unconfirmed:
            if (
                abs(other.first - edge.first) < NEIGHBOURS
                and 0 < edge.second - other.second < NEIGHBOURS
            ):
                there = self._graph.route(edge.first, other.first)
                back = self._graph.route(other.second, edge.second)
                around = there and back and there.then(other).then(back)
                if around and around.strain(edge) < USUAL_STRAIN + strain:
                    found.append(other)
        return found

    def _looking_back(self, edge: Edge, size: float, up: Array) -> Iterator[Edge]:
        """Loops from the keyframes just before, since the drive may end or turn away here."""
        for node in range(edge.second - 1, max(edge.second - 3, self._runs[edge.second] - 1), -1):
            found = self._check(edge.first, node, self._views.prepared(node, size), up)
            if found is not None:
                yield found[0]
