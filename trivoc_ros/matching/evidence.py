"""What two clouds say for and against each of some poses: the inputs of the verdict's model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trivoc_ros.alignment.constraint import least_share
from trivoc_ros.alignment.pair import FLUSH, NEAR, OFF_SURFACE, TOUCHING, Alignment, on_surface
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import Array, spread_sample
from trivoc_ros.native import kernels

# Lengths are in voxels.
TIGHT, PARALLEL = 0.1, 0.98  # a height above the other cloud, and a cosine of the normals
FLOOR = 0.01  # a share under this is noise
PARTS = ("all", "distinctive")

Evidence = dict[str, Array]


@dataclass(frozen=True)
class Side:
    """One cloud's probes on the other under K poses: an even sample, then a distinctive one."""

    counts: dict[str, Array]  # (K, 2): shares of each sample, in units of the smaller cloud
    normals: Array  # (K, M, 3), in the larger cloud's frame
    on: Array
    against: Array
    exact: Array
    violation: Array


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
    return np.concatenate(
        [np.resize(r[spread_sample(len(r), half)], half) for r in _samples(cloud)]
    )


def _rows_around(alignment: Alignment, poses: Array, probes: int) -> tuple[Array, Array]:
    """Most of a map is nowhere near the scan, so each pose gets probes of its own."""
    rows, weights = [], []
    for own, other in zip(_samples(alignment.small), _samples(alignment.large), strict=True):
        wanted = alignment.in_region(other)
        chosen, worth = alignment.rows_around(poses, wanted if len(wanted) else other, probes // 2)
        rows.append(chosen)
        weights.append(worth * (probes // 2) / len(own))
    return np.hstack(rows), np.column_stack(weights)


def _meet(
    moving: PreparedCloud,
    fixed: PreparedCloud,
    rows: Array,
    weights: Array,
    poses: Array,
    threads: int,
) -> Side:
    surface, motion = fixed.surface, packed(poses).astype(np.float32)
    probes = moving.surface.probes_of(rows)
    points = probes[..., :3] @ motion[:, :3] + motion[:, 3:]
    normals = probes[..., 3:] @ motion[:, :3]
    placed, still = (
        np.concatenate([points, normals], axis=2).reshape(-1, 6),
        packed(np.eye(4)[None]),
    )
    found, partners = surface.tree.partners(surface.normals, placed, still, NEAR, threads)
    found, partners = found.reshape(len(poses), -1, 6), partners.reshape(len(poses), -1)
    distance, height, on = found[..., 0], np.abs(found[..., 1]), on_surface(found)
    touching, signed = distance < TOUCHING, moving.sight is not None and fixed.sight is not None
    nothing = np.zeros_like(on)
    marks = {
        "on": on,
        "touching": touching,
        "flush": on & (height < FLUSH),
        "tight": on & (height < TIGHT),
        "parallel": on & (np.abs(found[..., 2]) > PARALLEL),
        "opposed": on & (found[..., 2] < 0) if signed else nothing,
        # Straight above a point, so past the surface's edge does not count.
        "hovering": (height > OFF_SURFACE) & (distance**2 - height**2 < 1),
        **dict.fromkeys(("violation", "short"), nothing),
        **_likeness(moving, fixed, np.broadcast_to(rows, on.shape), partners, touching, signed),
    }
    if fixed.sight is not None:
        passed, all_through = fixed.sight.look(points, normals)
        marks["short"] = passed & (distance > OFF_SURFACE) & ~on
        marks["violation"] = marks["short"] & all_through & ~touching
    stacked = np.array(list(marks.values()), np.float32).reshape(len(marks), len(poses), 2, -1)
    counts = dict(zip(marks, stacked.mean(axis=3) * weights, strict=True))
    return Side(
        counts,
        normals,
        on,
        marks["short"] | marks["hovering"],
        marks["flush"] & marks["parallel"],
        marks["violation"],
    )


def _likeness(
    moving: PreparedCloud,
    fixed: PreparedCloud,
    rows: Array,
    partners: Array,
    touching: Array,
    signed: bool,
) -> dict[str, Array]:
    """How far apart the descriptors are where the clouds touch, and would be if shuffled there."""
    at = np.flatnonzero(touching)
    rows, partners = rows.reshape(-1)[at], partners.reshape(-1)[at]
    # Within the probes of one pose and sample, each takes the partner half-way round.
    groups = at // (touching.shape[1] // 2)
    sizes = np.bincount(groups)
    first, size = (np.cumsum(sizes) - sizes)[groups], sizes[groups]
    shuffle = first + (np.arange(len(at)) - first + size // 2) % size
    own, other = moving.shapes[1].take(rows, axis=0), fixed.shapes[1].take(partners, axis=0)
    ends = {"unlike": (own, other), "shuffled": (own, other.take(shuffle, axis=0))}
    if signed:
        own, other = moving.shapes[0].take(rows, axis=0), fixed.shapes[0].take(partners, axis=0)
    ends["signed_unlike"] = own, other
    marks = {}
    for name, (one, two) in ends.items():
        apart = (one - two).view(np.int8).astype(np.float32)
        marks[name] = np.zeros(touching.shape, np.float32)
        marks[name].flat[at] = np.sqrt(np.einsum("ij,ij->i", apart, apart)) / 100
    return marks


def _directions(forward: Side, backward: Side, poses: Array) -> Evidence:
    """How much contact faces the less faced ways, and how the worst of the ways agrees."""
    turned = backward.normals @ packed(poses)[:, :3].astype(np.float32)
    normals = np.concatenate([forward.normals, turned], axis=1)

    def facing(*masks: Array) -> Array:
        chosen = normals * np.hstack(masks)[..., None]
        scatter: Array = (chosen.transpose(0, 2, 1) @ normals).astype(np.float64) / normals.shape[1]
        return scatter

    held, against = facing(forward.on, backward.on), facing(forward.against, backward.against)
    exact = facing(forward.exact, backward.exact)
    hold, exact_hold = (
        np.log(np.maximum(kernels.eigen(s)[0], 0) + FLOOR / 5) for s in (held, exact)
    )
    few = FLOOR / 5 * np.eye(3)

    def worst(others: Array) -> Array:
        return least_share(held + few, held + others + 2 * few)

    return {
        "least_hold": hold[:, 0],
        "second_hold": hold[:, 1],
        "least_exact_hold": exact_hold[:, 0],
        "second_exact_hold": exact_hold[:, 1],
        "worst_direction": worst(against),
        "worst_violation": worst(facing(forward.violation, backward.violation)),
    }
