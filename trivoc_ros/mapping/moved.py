"""What moved through the scene: one keyframe has it where others saw straight through."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from trivoc_ros.alignment.pair import TOUCHING, Alignment, on_surface
from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, invert, squared_norms
from trivoc_ros.mapping.drawing import Placed
from trivoc_ros.mapping.loops import LEAST_LOOP, NEARBY
from trivoc_ros.mapping.views import Views
from trivoc_ros.native import kernels

# Lengths are in voxels.
SAME_POINT = 0.5
# Rays skim the ground, so a thing's foot cannot be seen through, and goes with what is above it.
# Other keyframes fill in the ground there.
MARGIN = 1.75
WITNESS_RANKS = (0, 1, 3, 5, 8, 12, 17, 23)  # among the nearest keyframes; a lorry spans several


def without_moved(
    views: Views, placed: Placed, visits: Array, size: float
) -> Iterator[tuple[Array, Cloud, Array]]:
    """The pose, the points and the mask to keep, of each keyframe. `visits` are `LoopCloser`'s.

    Its own visit is heard, and a later one, which need not outvote that. An earlier one has no say.
    """
    places, marks = np.array([pose[:3, 3] for _, pose in placed]), visits[[n for n, _ in placed]]
    for row, (node, pose) in enumerate(placed):
        distances = np.sqrt(squared_norms(places - places[row]))
        order = distances.argsort(kind="stable")
        order = order[order != row]
        later, least = (
            marks[order] - marks[row],
            np.maximum(2 * distances[order] / (LEAST_LOOP * size), 1),
        )
        own, newer = order[np.abs(later) <= least], order[later > least]
        newer = newer[distances[newer] < NEARBY * size]
        cloud, view = views.cloud(node), views.prepared(node, size)
        kept = np.ones(len(cloud.points), bool)
        for others in filter(len, (own, newer)):
            chosen = [placed[others[rank]] for rank in WITNESS_RANKS if rank < len(others)]
            witnesses = [(views.prepared(n, size), invert(at) @ pose) for n, at in chosen]
            kept &= staying(cloud.points, view, witnesses, views.settings.thread_count)
        yield pose, cloud, kept


def staying(
    points: Array,
    view: PreparedCloud,
    witnesses: Sequence[tuple[PreparedCloud, Array]],
    threads: int,
) -> Array:
    """Mask of a keyframe's `points` to keep. Each witness has the keyframe's pose in its frame."""
    surface = view.surface
    probes = np.hstack([surface.points, surface.normals])
    lead = np.zeros(len(probes), int)  # of the witnesses that saw a point over those that saw none
    for index, (witness, pose) in enumerate(witnesses):
        assert witness.sight is not None
        rows = np.flatnonzero(lead < min(len(witnesses) - index, 2))
        alignment = Alignment(view, witness, threads, may_swap=False)
        local = alignment.to_local(pose)
        found = alignment.touch(probes[rows], local[None])[0]
        seen = on_surface(found) | (found[:, 0] < SAME_POINT)
        lead[rows[seen]] += 1
        rows, alone, local = rows[~seen], found[~seen, 0] >= TOUCHING, local.astype(np.float32)
        passed, all_through = witness.sight.look(
            apply(local, probes[rows, :3]), probes[rows, 3:] @ local[:3, :3].T
        )
        lead[rows[all_through | (passed & alone & surface.flat[rows])]] -= 1
    moved = kernels.Tree(surface.points[lead < -1])
    kept: Array = moved.nearest((points - surface.origin) / surface.voxel_size, MARGIN, threads) < 0
    return kept
