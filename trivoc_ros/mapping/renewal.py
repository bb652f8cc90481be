"""Lets a later visit's keyframes take the place of an earlier one's, so that a map of the same
ground does not grow, and shows it as it is now."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from trivoc_ros.alignment.scan_on_map import ScanAlignment
from trivoc_ros.geometry import Array, invert, squared_norms
from trivoc_ros.mapping.graph import PoseGraph
from trivoc_ros.mapping.loops import LoopCloser
from trivoc_ros.mapping.sighting import Station
from trivoc_ros.mapping.views import Views
from trivoc_ros.tracking.local_map import KEYFRAME_DISTANCE

LAG = 4  # keyframes: until then the old ones are wanted for loops, and the new see too little
NEAR_SHARE, MOST_UNSEEN = 0.75, 0.05  # of its points the farthest are seen better from elsewhere


class Renewal:
    def __init__(self, graph: PoseGraph, views: Views, closer: LoopCloser) -> None:
        self._graph, self._views, self._closer = graph, views, closer
        self.heirs: dict[int, int] = {}  # for each keyframe that was replaced, the one at its place
        self.done = 0

    def replace_older(self, stations: Sequence[Station], finished: bool) -> Iterator[int]:
        """Those that the newest keyframes have made needless."""
        while self.done < len(stations) - LAG * (not finished):
            node, self.done = self.done, self.done + 1
            for old in self._replaced_by(node, stations[node].voxel_size, len(stations)):
                self.heirs[old] = node
                self._closer.forget(old)
                self._views.drop(old)
                yield old
        if len(self.heirs) - len(self._graph.carried) > len(stations) - len(self.heirs):
            self._graph.contract(self.heirs)  # or a patrol's graph would grow for ever

    def _replaced_by(self, node: int, size: float, count: int) -> list[int]:
        closer, poses = self._closer, self._graph.poses
        if not any(abs(loop.second - node) <= LAG for loop in closer.loops[-2 * LAG - 1 :]):
            return []  # nothing has just shown that the two visits are laid on each other
        older = [
            old
            for old in closer.earlier_visits(node, size, KEYFRAME_DISTANCE)
            if self._graph.piece_of(old) == self._graph.piece_of(node)
        ]
        if not older:
            return []
        around = range(max(node - LAG, closer.runs[node]), min(node + LAG + 1, count))
        back = invert(poses[node])
        newer = self._views.joined(
            [(n, back @ poses[n]) for n in around if self._views.has(n)], size
        )
        threads = self._views.settings.thread_count
        return [
            old
            for old in older
            if _is_covered(
                ScanAlignment(self._views.prepared(old, size), newer, threads), back @ poses[old]
            )
        ]


def _is_covered(alignment: ScanAlignment, pose: Array) -> bool:
    """Whether the newer views have seen nearly all of an old one's points, or seen through them."""
    scan = alignment.small
    assert scan.viewpoint is not None
    ranges = squared_norms(scan.surface.points - scan.viewpoint)
    near = scan.surface.points[ranges <= np.quantile(ranges, NEAR_SHARE)]
    return bool(alignment.unexplored(alignment.to_local(pose), near).mean() < MOST_UNSEEN)
