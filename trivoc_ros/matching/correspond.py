"""Matches between two prepared clouds, by nearest descriptor."""

from __future__ import annotations

import numpy as np

from trivoc_ros.clouds.alignment import Alignment
from trivoc_ros.clouds.open3d_front_end import nearest_features
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, spread_sample
from trivoc_ros.native import kernels
from trivoc_ros.solver.prior import Prior

KEYPOINTS = 2_500  # in each of two passes; more cost time and find no more poses
# When one cloud is this many times the other, most of its points have no partner to find.
LOPSIDED = 3
SIGNED, UNSIGNED = 0, -1


def match_clouds(alignment: Alignment, prior: Prior) -> Array:
    """(N, 6) matches in local units, from two passes.

    Signed descriptors are sharper, but only right if both viewpoints are. So unless those were
    given, the second pass ignores the signs, and a wrong guess spoils only half of the matches.
    """
    small, large, threads = alignment.small, alignment.large, alignment.threads
    have_viewpoints = small.viewpoint is not None and large.viewpoint is not None
    first = SIGNED if have_viewpoints else UNSIGNED
    second = SIGNED if small.certain and large.certain else UNSIGNED
    own, other = small.surface.planar_rows, large.surface.planar_rows
    if prior.restricts and not alignment.swapped:
        other = other[prior.within_reach(small.points, large.points[other])]
        if not len(other):
            return np.empty((0, 6))
    if len(other) < LOPSIDED * len(own):
        forward = nearest_rows(small, large, _keypoints(own), other, first, threads)
        backward = nearest_rows(large, small, _keypoints(other), own, second, threads)[:, ::-1]
    else:
        own = own[spread_sample(len(own), 2 * KEYPOINTS)]
        halves = (own[::2], own[1::2]) if len(own) > KEYPOINTS or first == second else (own, own)
        forward = nearest_rows(small, large, halves[0], other, first, threads)
        backward = nearest_rows(small, large, halves[1], other, second, threads)
    keys = np.sort(np.vstack([forward, backward]) @ np.array([len(large), 1]))
    keys = keys[np.append(True, keys[1:] != keys[:-1])]  # a mutual match counts once
    return as_pairs(small, large, np.column_stack(np.divmod(keys, len(large))))


def nearest_rows(
    asking: PreparedCloud,
    offering: PreparedCloud,
    queries: Array,
    candidates: Array,
    kind: int,
    threads: int,
) -> Array:
    """(N, 2): each of the rows `queries`, and its nearest among the rows `candidates`."""
    asked, offered = asking.descriptors[kind][queries], offering.descriptors[kind][candidates]
    if asking.front_end == "open3d":
        nearest = nearest_features(asked, offered, threads)
    else:
        nearest = kernels.nearest_descriptors(asked, offered, threads)
    return np.column_stack([queries, candidates[nearest]])


def as_pairs(small: PreparedCloud, large: PreparedCloud, rows: Array) -> Array:
    ends = small.surface.points[rows[:, 0]], large.surface.points[rows[:, 1]]
    return np.concatenate(ends, axis=1, dtype=np.float64)


def _keypoints(rows: Array) -> Array:
    # An even sample finds more poses than one that prefers corners.
    keypoints: Array = rows[spread_sample(len(rows), KEYPOINTS)]
    return keypoints
