"""A localiser's map: it is given, and no scan changes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trivoc_ros.alignment.scan_on_map import Map
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array
from trivoc_ros.tracking.click import other_heights
from trivoc_ros.tracking.map_source import MapSource
from trivoc_ros.tracking.prediction import NEARBY
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.track_map import Attempt, MapUpdate, Search
from trivoc_ros.tracking.trail import Trail


class FixedMap:
    grows = False

    def __init__(self, source: MapSource, settings: CloudOptions) -> None:
        self._settings = settings
        self._cloud: PreparedCloud | None = None  # until the voxel size is known
        self._trail = Trail()
        self.replace(source)

    def replace(self, source: MapSource) -> None:
        size = self._settings.voxel_size or self._size or source.usual_size
        self._cloud = source.described(size, self._settings) if size else None
        self._source = source

    def configure(self, settings: CloudOptions) -> None:
        size = settings.voxel_size or self._size
        if size and settings.preparation != self._settings.preparation:
            self._cloud, self._trail = self._source.described(size, settings), Trail()
        self._settings = settings

    def forget_scans(self) -> None:
        self._trail = Trail()

    def check_kind(self, scan: Scan) -> None:
        if self._source.take_kind_of(scan) and self._size:
            self._cloud = self._source.described(self._size, self._settings)

    def voxel_size(self, scan: Scan) -> float:
        return self._size or scan.sensor.usual_voxel_size(scan.points, self._source.points)

    def begin(self, query: Query, may_bridge: bool) -> None:
        return None

    def attempts(self, query: Query) -> Iterator[Attempt]:
        """What one scan cannot settle, the recent unplaced ones may settle together."""
        if self._cloud is None:
            self._cloud = self._source.described(query.cloud.voxel_size, self._settings)
        target = Map(self._cloud)
        everywhere = Search(partial(_search_everywhere, query, target), is_costly=True)
        if query.prediction is None:
            yield Attempt(query, (), [everywhere])
        else:
            followed = _on_each_floor(query, query.follow_prediction(target))
            nearby, gated = Search(partial(_search_nearby, query, followed)), self._settings.gated
            yield Attempt(query, _follows(query, followed), [nearby, *[everywhere] * (not gated)])
            if gated:
                return
        with query.watch.stage("join"):
            joined = self._trail.join(query)
        if joined is not None:
            query = replace(query, cloud=joined)
            found = query.search(target.cloud, query.prior(None), thorough=True)
            if found.ok:
                whole = query.follow_search(target, found)[0]
                reason = f"{found.reason} {len(self._trail.views)} scans were joined by odometry."
                whole = replace(whole, result=replace(whole.result, reason=reason))
                yield Attempt(query, [[whole]])

    def reference(
        self, scan: Scan, placed: Proposal, twist: Array, order: int
    ) -> tuple[PreparedCloud, Array] | None:
        return placed.alignment.large, np.eye(4)

    def straightened(self, scan: Scan, placed: Proposal, twist: Array, switched: bool) -> Map:
        return placed.alignment.target

    def forget_first_path(self) -> None:
        """No part of it was deskewed."""

    def attempt_on_guesses(self, query: Query, placed: Proposal) -> None:
        return None

    def rejoin(self, found: Array, on_guesses: Proposal | None, guessed: Array) -> None:
        """No part of it rests on guesses."""

    def update(
        self, query: Query, placed: Proposal | None, pose: Array, covariance: Array
    ) -> MapUpdate:
        if placed is not None:
            self.forget_scans()
        return MapUpdate(query.cloud.voxel_size)

    @property
    def _size(self) -> float | None:
        return None if self._cloud is None else self._cloud.voxel_size


def _follows(query: Query, followed: list[Proposal]) -> Iterator[list[Proposal]]:
    assert query.prediction is not None
    yield followed
    if query.prediction.height_axis is None:  # a click is searched for in any case
        yield query.follow_turned(followed[0])


def _search_nearby(query: Query, followed: list[Proposal]) -> list[Proposal]:
    """Gates say what is near, and that nothing else is on the map."""
    prediction, target, near = query.prediction, followed[0].alignment.target, query.gates
    assert prediction is not None
    if not (gated := query.settings.gated):
        start = prediction.pose
        if prediction.height_axis is not None:
            start = max(followed, key=lambda proposal: proposal.agreement).pose
        near = replace(near, guess=start, max_translation=NEARBY * prediction.voxel_size)
    found = query.search(target.cloud, near)
    return _on_each_floor(query, query.follow_search(target, found, anywhere=gated))


def _search_everywhere(query: Query, target: Map) -> list[Proposal]:
    found = query.search(target.cloud, query.prior(None), thorough=True)
    return query.follow_search(target, found)


def _on_each_floor(query: Query, proposals: list[Proposal]) -> list[Proposal]:
    """After a click, the first proposal's place at the other heights where the scan fits."""
    assert query.prediction is not None
    up, alignment = query.prediction.height_axis, proposals[0].alignment
    if up is None or query.scan.sensor.in_plane:
        return proposals
    with query.watch.stage("follow"):
        starts = other_heights(alignment, proposals[0].pose, up)
    return proposals + [query.follow(alignment.target, start) for start in starts]
