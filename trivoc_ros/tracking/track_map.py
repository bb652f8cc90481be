"""What a tracker asks of its map, which may grow or be fixed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from trivoc_ros.alignment.scan_on_map import Map
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.tracked_pose import TrackedPose


class Search(NamedTuple):
    propose: Callable[[], list[Proposal]]
    is_costly: bool = False  # so that a pose that is accepted meets it only now and then


class Attempt(NamedTuple):
    """Rounds of proposals, the cheapest first, whose evidence can be compared."""

    query: Query
    follows: Iterable[list[Proposal]]  # by ICP alone
    searches: Sequence[Search] = ()


@dataclass(frozen=True, eq=False)
class MapUpdate:
    """What a scan changed in the map, and how the map stands after it."""

    voxel_size: float  # the coarsest in use
    restart: str = ""  # why nothing measured the step to this scan
    provisional: bool = False  # the newest keyframe rests on a guess
    drift: Array = field(default_factory=lambda: np.zeros((6, 6)))  # the map's error, at the scan
    origin: Array = field(default_factory=lambda: np.eye(4))  # from its frame to the caller's
    # If the scan went from a new map back to the old one: from the former's poses to the latter's.
    reframing: Array | None = None


class TrackMap(Protocol):
    grows: bool  # if not, it should hold all that a scan sees

    def configure(self, settings: CloudOptions) -> None: ...

    def voxel_size(self, scan: Scan) -> float: ...

    def begin(self, query: Query, may_bridge: bool) -> TrackedPose | None:
        """The verdict on a scan as the origin of an empty map. None if the map is not empty."""

    def attempts(self, query: Query) -> Iterator[Attempt]:
        """Each is asked for only if those before it did not place the scan."""

    def reference(
        self, scan: Scan, placed: Proposal, twist: Array, order: int
    ) -> tuple[PreparedCloud, Array] | None:
        """What the scan should fit if sweeps run in that `order`, and its pose, if any is fair."""

    def straightened(self, scan: Scan, placed: Proposal, twist: Array, switched: bool) -> Map:
        """What `placed` lies on, now that the velocity is known or deskewing was `switched`."""

    def forget_first_path(self) -> None:
        """The IMU is in doubt. No scan has checked the path that it gave the first one."""

    def attempt_on_guesses(self, query: Query, placed: Proposal) -> Attempt | None:
        """Where a part that rests on guesses puts a scan that the trusted part has placed."""

    def rejoin(self, found: Array, on_guesses: Proposal | None, guessed: Array) -> None:
        """Correct that part, which has the scan at `guessed` and not at `found`."""

    def update(
        self, query: Query, placed: Proposal | None, pose: Array, covariance: Array
    ) -> MapUpdate:
        """Take a scan at the filter's pose, whether or not it was placed."""
