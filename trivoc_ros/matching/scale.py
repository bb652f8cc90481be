"""Finding that two clouds differ in scale, as after photogrammetry or in another unit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trivoc_ros.clouds.alignment import MEASURING_PROBES, Alignment
from trivoc_ros.clouds.constraint import plane_rows
from trivoc_ros.clouds.icp import SAME_SURFACE_COSINE
from trivoc_ros.clouds.placement import unusable
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import Surface, packed
from trivoc_ros.geometry import (
    Array,
    apply,
    middle,
    rotation_by,
    spread_sample,
    squared_norms,
    usable_rows,
)
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch

# Registers the source times a factor, and gives the clouds that it prepared for that.
Trial = Callable[[float], tuple[Registration, PreparedCloud, PreparedCloud]]

STEPS = (
    ((6.0, 2.0),) * 6 + ((3.0, 1.0),) * 6 + ((1.5, 0.4),) * 4
)  # reach and robust scale, in voxels
SUSPICIOUS_STRETCH = 0.2  # voxels, RMS: what the first step must find for the rest to be taken
LEAST_ERROR = 0.03  # depth cameras and SLAM maps are off by up to this share
# The factors by which a scale must raise the close contact, and the share of matches that agree.
MORE_CONTACT, MORE_INLIERS = 1.2, 1.3
# Ratios of sizes. Two views of a place differ by up to the first, and the second takes in feet.
ALIKE_SIZES, PART = 1.5, 4.0
MILLIMETRES = 1000.0


def blame_scale(
    result: Registration,
    source: PreparedCloud,
    target: PreparedCloud,
    trial: Trial,
    watch: Stopwatch,
) -> Registration:
    """Refuse a result if the clouds register much better at another scale, and name that."""
    for guess in _guesses(result, source, target):
        if watch.out_of_time():
            break
        scaled, *clouds = trial(guess)
        factor = guess * _fit_scale(scaled, *clouds)
        if abs(math.log(factor / guess)) > LEAST_ERROR:
            scaled = trial(factor)[0]
        better = _agreeing(scaled) > MORE_INLIERS * _agreeing(result)
        if scaled.ok and better and abs(math.log(factor)) > LEAST_ERROR:
            reason = (
                f"The clouds differ in scale: they fit much better with the source {factor:.3g}"
                " times as large. Multiply it by that, or set source_scale."
            )
            if result.ok:
                return replace(result, status=Status.NO_CONSENSUS, reason=reason)
            return replace(result, reason=f"{reason} As they are: {result.reason}")
    return result


def _guesses(result: Registration, source: PreparedCloud, target: PreparedCloud) -> Iterator[float]:
    fitted = _fit_scale(result, source, target)
    if abs(math.log(fitted)) > LEAST_ERROR:
        yield fitted
    if result.ok:
        return
    sizes = [_size(cloud.raw_points) for cloud in (source, target)]
    if not all(sizes):
        return
    ratio = sizes[1] / sizes[0]
    apart = max(ratio, 1 / ratio)
    # A cloud that is far the smaller and still has its shape is an object in a scene.
    shapeless = unusable(source, "source") or unusable(target, "target")
    if shapeless and apart > MILLIMETRES / 30:
        yield MILLIMETRES ** np.sign(math.log(ratio))
    if apart > ALIKE_SIZES and (shapeless or apart < PART):
        yield ratio


def _fit_scale(result: Registration, source: PreparedCloud, target: PreparedCloud) -> float:
    """The factor for the source that ICP with a scale finds, from the result's pose."""
    if result.overlap is None:
        return 1.0
    alignment = Alignment(source, target, 1)
    # At a wrong scale the true pose fits badly, and may have lost; the matches still favour it.
    poses = [Alternative(result.transform, 1.0), *result.alternatives]
    start = result.transform if result.ok else max(poses, key=lambda pose: pose.score).transform
    pose, surface = alignment.to_local(start), alignment.large.surface
    probes = alignment.small.surface.probes(MEASURING_PROBES)
    points, normals = apply(pose, probes[:, :3]), probes[:, 3:] @ pose[:3, :3].T
    rigid = _contact(surface, points, normals, *STEPS[-1])[1].sum()
    growth = 0.0
    for index, (reach, scale) in enumerate(STEPS):
        found, weights = _contact(surface, points, normals, reach, scale)
        if not weights.any():
            return 1.0
        centre = weights @ points / weights.sum()
        radius = math.sqrt(weights @ squared_norms(points - centre) / weights.sum()) or 1.0
        arms = (points - centre) / radius
        rows = np.column_stack([plane_rows(arms, found[:, 3:]), (arms * found[:, 3:]).sum(axis=1)])
        step = -np.linalg.solve(rows.T * weights @ rows + np.eye(7), rows.T * weights @ found[:, 1])
        if not index and abs(step[6]) < SUSPICIOUS_STRETCH:
            return 1.0
        turn, stretch = rotation_by(step[3:6] / radius), float(np.clip(step[6] / radius, -0.1, 0.1))
        points = centre + step[:3] + math.exp(stretch) * (points - centre) @ turn.T
        normals, growth = normals @ turn.T, growth + stretch
    if weights.sum() < MORE_CONTACT * rigid:
        return 1.0
    return math.exp(-growth if alignment.swapped else growth)


def _contact(
    surface: Surface, points: Array, normals: Array, reach: float, scale: float
) -> tuple[Array, Array]:
    """The contacts of points that are in place already, and their robust weights."""
    probes, still = np.hstack([points, normals]), packed(np.eye(4)[None])
    found = surface.tree.contacts(surface.normals, probes, still, reach, 1)[0]
    return found, (np.abs(found[:, 2]) > SAME_SURFACE_COSINE) / (
        1 + (found[:, 1] / scale) ** 2
    ) ** 2


def _size(points: Array) -> float:
    sample = points[spread_sample(len(points), 2048)]
    sample = sample[usable_rows(sample)]
    return math.sqrt(np.median(squared_norms(sample - middle(sample)))) if len(sample) else 0.0


def _agreeing(result: Registration) -> float:
    return len(result.inliers) / max(len(result.matches), 1)
