"""Finding that two clouds differ in scale, as after photogrammetry or in another unit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import unusable
from trivoc_ros.alignment.stretch import APPROACHING, Stretch, fit_stretch
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, middle, spread_sample, squared_norms, usable_rows
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch

# Registers the source times a factor, and gives the clouds that it prepared for that.
Trial = Callable[[float], tuple[Registration, PreparedCloud, PreparedCloud]]

SUSPICIOUS_STRETCH = 0.2  # voxels, RMS: what the first step must find for the rest to be taken
LEAST_ERROR = 0.03  # depth cameras and SLAM maps are off by up to this share
LEAST_NAMED, SOME_CONTACT = 0.015, 1.03  # an error, and the gain in contact, that earn a remark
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
    """Refuse a result if the clouds register much better at another scale, and name that.

    A smaller error leaves the result `ok`, and is named in its reason.
    """
    stretch = _fit_scale(result, source, target)
    for guess in _guesses(result, _clear_factor(stretch), source, target):
        if watch.out_of_time():
            break
        scaled, *clouds = trial(guess)
        factor = guess * _clear_factor(_fit_scale(scaled, *clouds))
        if abs(math.log(factor / guess)) > LEAST_ERROR:
            scaled = trial(factor)[0]
        better = _agreeing(scaled) > MORE_INLIERS * _agreeing(result)
        if scaled.ok and better and abs(math.log(factor)) > LEAST_ERROR:
            reason = (
                f"The clouds differ in scale: they fit much better with the source {factor:.3g}"
                " times as large. Multiply it by that, or set source_scale or estimate_scale."
            )
            if result.ok:
                return replace(result, status=Status.NO_CONSENSUS, reason=reason)
            return replace(result, reason=f"{reason} As they are: {result.reason}")
    if result.ok and abs(math.log(stretch.factor)) > LEAST_NAMED and stretch.gain > SOME_CONTACT:
        note = (
            f"The scale seems off: the clouds fit better with the source {stretch.factor:.3f} times"
            f" as large, which moves points by {stretch.shift * source.voxel_size:.2g}; set"
            " estimate_scale if that matters."
        )
        return replace(result, reason=f"{result.reason} {note}")
    return result


def _guesses(
    result: Registration, fitted: float, source: PreparedCloud, target: PreparedCloud
) -> Iterator[float]:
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


def _fit_scale(result: Registration, source: PreparedCloud, target: PreparedCloud) -> Stretch:
    """The factor for the source that ICP with a scale finds, from the result's pose."""
    if result.overlap is None:
        return Stretch()
    alignment = Alignment(source, target, 1)
    # At a wrong scale the true pose fits badly, and may have lost; the matches still favour it.
    poses = [Alternative(result.transform, 1.0), *result.alternatives]
    start = result.transform if result.ok else max(poses, key=lambda pose: pose.score).transform
    pose = alignment.to_local(start)
    return fit_stretch(alignment, pose, APPROACHING, least_first_step=SUSPICIOUS_STRETCH)


def _clear_factor(stretch: Stretch) -> float:
    return stretch.factor if stretch.gain >= MORE_CONTACT else 1.0


def _size(points: Array) -> float:
    sample = points[spread_sample(len(points), 2048)]
    sample = sample[usable_rows(sample)]
    return math.sqrt(np.median(squared_norms(sample - middle(sample)))) if len(sample) else 0.0


def _agreeing(result: Registration) -> float:
    return len(result.inliers) / max(len(result.matches), 1)
