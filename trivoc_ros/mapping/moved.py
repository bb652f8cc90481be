"""What moved through the scene: one keyframe has it where others saw straight through."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.alignment import TOUCHING, Alignment, on_surface
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, invert
from trivoc_ros.mapping.views import Views
from trivoc_ros.native import kernels

# Lengths are in voxels.
SAME_POINT, PASSED = 0.5, 0.75
# Rays skim the ground, so a thing's foot cannot be seen through, and goes with what is above it.
# Other keyframes fill in the ground there.
MARGIN = 1.75
WITNESS_RANKS = (1, 2, 4, 6, 9, 13, 18, 24)  # among the nearest keyframes; a lorry spans several


def without_moved(views: Views, poses: Array, size: float) -> Iterator[tuple[Array, Cloud, Array]]:
    """The pose, the points and the mask to keep, of each keyframe whose pose is not NaN."""
    from scipy.spatial import KDTree

    nodes = np.flatnonzero(np.isfinite(poses[:, 0, 0]))
    tree = KDTree(poses[nodes, :3, 3])
    ranks = [1 + rank for rank in WITNESS_RANKS if rank < len(nodes)]
    for node in nodes.tolist():
        others = nodes[tree.query(poses[node, :3, 3], ranks)[1]] if ranks else []
        witnesses = [(views.prepared(n, size), invert(poses[n]) @ poses[node]) for n in others]
        cloud, view = views.cloud(node), views.prepared(node, size)
        kept = staying(cloud.points, view, witnesses, views.settings.thread_count)
        yield poses[node], cloud, kept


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
        behind, all_through = witness.sight.look(
            apply(local, probes[rows, :3]), probes[rows, 3:] @ local[:3, :3].T
        )
        lead[rows[all_through | ((behind > PASSED) & alone & surface.flat[rows])]] -= 1
    moved = kernels.Tree(surface.points[lead < -1])
    kept: Array = moved.nearest((points - surface.origin) / surface.voxel_size, MARGIN, threads) < 0
    return kept
