"""Matches between two prepared clouds, by nearest descriptor."""

from __future__ import annotations

import numpy as np

from trivoc_ros.alignment.pair import LOPSIDED, Alignment
from trivoc_ros.clouds.open3d_front_end import nearest_features
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, spread_sample
from trivoc_ros.native import kernels

KEYPOINTS = 2_500  # in each of two passes; more cost time and find no more poses
PARTS = 3
SIGNED, UNSIGNED = 0, -1


class Matcher:
    """Matches from two passes, of which a part can be had first.

    Signed descriptors are sharper, but only right if both viewpoints are. So unless those were
    given, the second pass ignores the signs, and a wrong guess spoils only half of the matches.
    """

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment
        self._keys = np.empty(0, np.int64)
        self._parts_done = 0

    def matches(self, parts: int = PARTS) -> Array:
        """(N, 6) matches in local units, for this many of the keypoints' PARTS."""
        small, large = self._alignment.small, self._alignment.large
        if len(other := self._alignment.in_region(large.surface.planar_rows)):
            rows = self._match(small.surface.planar_rows, other, range(self._parts_done, parts))
            keys = np.sort(np.append(self._keys, rows @ np.array([len(large), 1])))
            self._keys = keys[np.append(True, keys[1:] != keys[:-1])]  # a mutual match counts once
        self._parts_done = parts
        return as_pairs(small, large, np.column_stack(np.divmod(self._keys, len(large))))

    def _match(self, own: Array, other: Array, parts: range) -> Array:
        small, large, threads = (
            self._alignment.small,
            self._alignment.large,
            self._alignment.threads,
        )
        have_viewpoints = small.viewpoint is not None and large.viewpoint is not None
        first = SIGNED if have_viewpoints else UNSIGNED
        second = SIGNED if small.certain and large.certain else UNSIGNED

        def keypoints(rows: Array) -> Array:
            # An even sample finds more poses than one that prefers corners.
            rows = rows[spread_sample(len(rows), KEYPOINTS)]
            return np.concatenate([rows[part::PARTS] for part in parts])

        if len(other) < LOPSIDED * len(own):
            forward = nearest_rows(small, large, keypoints(own), other, first, threads)
            backward = nearest_rows(large, small, keypoints(other), own, second, threads)[:, ::-1]
        else:
            own = own[spread_sample(len(own), 2 * KEYPOINTS)]
            split = len(own) > KEYPOINTS or first == second
            halves = (own[::2], own[1::2]) if split else (own, own)
            forward = nearest_rows(small, large, keypoints(halves[0]), other, first, threads)
            backward = nearest_rows(small, large, keypoints(halves[1]), other, second, threads)
        return np.vstack([forward, backward])


def nearest_rows(
    asking: PreparedCloud,
    offering: PreparedCloud,
    queries: Array,
    candidates: Array,
    kind: int,
    threads: int,
) -> Array:
    """(N, 2): each of the rows `queries`, and its nearest among the rows `candidates`."""
    asked = asking.descriptors[kind].take(queries, 0)
    offered = offering.descriptors[kind].take(candidates, 0)
    if asking.front_end == "open3d":
        nearest = nearest_features(asked, offered, threads)
    else:
        nearest = kernels.nearest_descriptors(asked, offered, threads)
    return np.column_stack([queries, candidates[nearest]])


def as_pairs(small: PreparedCloud, large: PreparedCloud, rows: Array) -> Array:
    ends = small.surface.points.take(rows[:, 0], 0), large.surface.points.take(rows[:, 1], 0)
    return np.concatenate(ends, axis=1, dtype=np.float64)
