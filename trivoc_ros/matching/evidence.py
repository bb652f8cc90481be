"""What two clouds say for and against each of some poses: the inputs of the verdict's model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trivoc_ros.alignment.icp import SAME_SURFACE_COSINE
from trivoc_ros.alignment.pair import FLUSH, NEAR, OFF_SURFACE, ON_SURFACE, TOUCHING, Alignment
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import Array, spread_sample
from trivoc_ros.native import kernels

# Lengths are in voxels.
TIGHT, PARALLEL = 0.1, 0.98  # a height above the other cloud, and a cosine of the normals
FLOOR = 0.01  # a share under this is noise
PARTS = ("all", "distinctive")
LIMITS = np.array(
    [NEAR, TOUCHING, ON_SURFACE, SAME_SURFACE_COSINE, FLUSH, TIGHT, OFF_SURFACE, PARALLEL],
    np.float32,
)
MARKS = (
    "on",
    "touching",
    "flush",  # on, and these three besides
    "tight",
    "parallel",
    "opposed",  # on, and facing the other way
    "hovering",  # off the surface, and straight above a point of it
    "violation",  # short, and in empty space
    "short",  # off the surface, where the other's ray went on
    "unlike",  # how far apart the descriptors are where the clouds touch
    "shuffled",  # and would be if they were shuffled there
    "signed_unlike",
)

Evidence = dict[str, Array]


class Side(NamedTuple):
    """One cloud's probes on the other under K poses: an even sample, and a distinctive one."""

    counts: dict[str, Array]  # (K, 2): means over each sample, in units of the smaller cloud
    # (4, K, 3, 3), on the fixed cloud's axes: the mean outer product of the normals of the probes
    # that are on it, against it, exactly on it, and in violation.
    facing: Array


def measure(alignment: Alignment, poses: Array, probes: int) -> Evidence:
    """Each value is (K,). Shares are logarithms, and most are for each point in contact."""
    small, large, threads = alignment.small, alignment.large, alignment.threads
    ones = np.ones((len(poses), 2))
    forward = _meet(small, large, _probe_rows(small, probes), ones, poses, threads)
    rows, weights = _probe_rows(large, probes), ones
    if alignment.lopsided:
        rows, weights = _rows_around(alignment, poses, probes)
    backward = _meet(large, small, rows, weights, np.linalg.inv(poses), threads)
    sides = forward.counts, backward.counts
    total = {name: sides[0][name] + sides[1][name] for name in sides[0]}
    on = total["on"] + FLOOR
    pairs = {
        "overlap": np.log(np.maximum(sides[0]["on"], sides[1]["on"]) + FLOOR),
        "lesser_overlap": np.log(np.minimum(sides[0]["on"], sides[1]["on"]) + FLOOR),
        "coherence": total["on"] / (total["touching"] + FLOOR / 2),
        **{
            name: np.log(total[name] / on + FLOOR)
            for name in ("flush", "tight", "parallel", "opposed", "hovering", "violation", "short")
        },
        **{
            name: np.log((total[name] + FLOOR) / (total["shuffled"] + FLOOR))
            for name in ("unlike", "signed_unlike")
        },
        "variety": np.log((total["shuffled"] + FLOOR) / (total["touching"] + FLOOR)),
    }
    evidence = {
        f"{name}_{part}": values[:, index]
        for name, values in pairs.items()
        for index, part in enumerate(PARTS)
    }
    return evidence | _directions(forward, backward, poses)


def circumstances(alignment: Alignment) -> dict[str, float]:
    """What is the same for every pose."""
    clouds = alignment.small, alignment.large
    visible = sorted(0.0 if cloud.sight is None else cloud.sight.visible for cloud in clouds)
    return {
        "voxels": float(np.log(len(clouds[0]))),
        "size_ratio": float(np.log(len(clouds[1]) / len(clouds[0]))),
        "less_visible": visible[0],
        "more_visible": visible[1],
        "certain": float(all(cloud.certain for cloud in clouds)),
        "flat": float(clouds[0].surface.flat.mean()),
    }


def _samples(cloud: PreparedCloud) -> tuple[Array, Array]:
    return cloud.surface.solid_rows, cloud.distinctive_rows


def _probe_rows(cloud: PreparedCloud, probes: int) -> Array:
    half = probes // 2
    return np.array([[np.resize(r[spread_sample(len(r), half)], half) for r in _samples(cloud)]])


def _rows_around(alignment: Alignment, poses: Array, probes: int) -> tuple[Array, Array]:
    """Most of a map is nowhere near the scan, so each pose gets probes of its own."""
    rows, weights = [], []
    for own, other in zip(_samples(alignment.small), _samples(alignment.large), strict=True):
        wanted = alignment.in_region(other)
        chosen, worth = alignment.rows_around(poses, wanted if len(wanted) else other, probes // 2)
        rows.append(chosen)
        weights.append(worth * (probes // 2) / len(own))
    return np.stack(rows, axis=1), np.column_stack(weights)


def _meet(
    moving: PreparedCloud,
    fixed: PreparedCloud,
    rows: Array,
    weights: Array,
    poses: Array,
    threads: int,
) -> Side:
    """`rows` are (K, 2, M) of the moving cloud, or (1, 2, M) for all the poses."""
    own, other = ((c.surface.points, c.surface.normals, c.shapes) for c in (moving, fixed))
    image = None if fixed.sight is None else fixed.sight.image
    signed = moving.sight is not None and image is not None
    sums = kernels.meet(
        fixed.surface.tree, own, other, image, signed, rows, packed(poses), LIMITS, threads
    )
    means = sums.transpose(2, 0, 1).astype(np.float64) / rows.shape[2]
    facing = means[len(MARKS) :].mean(axis=2).reshape(4, 3, 3, -1).transpose(0, 3, 1, 2)
    return Side(dict(zip(MARKS, means[: len(MARKS)] * weights, strict=True)), facing)


def _directions(forward: Side, backward: Side, poses: Array) -> Evidence:
    """How much contact faces the less faced ways, and how the worst of the ways agrees."""
    turns = poses[:, :3, :3]
    turned = turns @ backward.facing @ turns.transpose(0, 2, 1)
    held, against, exact, violation = (forward.facing + turned) / 2
    hold, exact_hold = (
        np.log(np.maximum(kernels.eigen(s)[0], 0) + FLOOR / 5) for s in (held, exact)
    )
    few = FLOOR / 5 * np.eye(3)
    return {
        "least_hold": hold[:, 0],
        "second_hold": hold[:, 1],
        "least_exact_hold": exact_hold[:, 0],
        "second_exact_hold": exact_hold[:, 1],
        "worst_direction": kernels.least_shares(held + few, held + against + 2 * few),
        "worst_violation": kernels.least_shares(held + few, held + violation + 2 * few),
    }
