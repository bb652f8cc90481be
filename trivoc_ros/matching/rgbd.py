"""`register_rgbd`: image keypoints and shape together propose poses, and depth verifies them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import unusable
from trivoc_ros.clouds.options import CloudOptions, RgbdOptions
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame
from trivoc_ros.geometry import Array
from trivoc_ros.matching import verdict
from trivoc_ros.matching.attempts import HYPOTHESES, Searcher
from trivoc_ros.matching.candidates import NO_POSES, PROBES, rank_candidates
from trivoc_ros.matching.correspond import Matcher
from trivoc_ros.matching.evidence import measure
from trivoc_ros.matching.register import conclude
from trivoc_ros.native import kernels
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.solve import finish, solve_matches

# Log odds for each doubling of the image matches' support over what chance gives them.
ODDS_PER_DOUBLING, CHANCE_SUPPORT = 4.0, 5.0
IMAGE_HYPOTHESES = 4
# Image matches alone fix a pose on a flat wall only if the depth does not contradict it.
LEAST_OVERLAP, MOST_VIOLATION = 0.15, 0.11


def register_rgbd(
    source_color: ArrayLike,
    source_depth: ArrayLike,
    target_color: ArrayLike,
    target_depth: ArrayLike,
    intrinsics: ArrayLike,
    voxel_size: float | None = None,
    *,
    initial_guess: ArrayLike | None = None,
    **options: Any,
) -> Registration:
    """Find T_target_source, in metres, between the optical frames of two RGB-D images.

    Colour is uint8, RGB or grey. Depth is aligned to it, in millimetres if it holds whole numbers
    and otherwise in metres. `intrinsics` is a 3x3 camera matrix, or fx, fy, cx, cy. The keywords
    are the fields of `RgbdOptions`.
    """
    settings = RgbdOptions.of({"voxel_size": voxel_size, **options})
    prior = Prior.of(initial_guess, settings)
    watch = Stopwatch(settings.time_limit)
    with watch.stage("prepare"):
        source, target = (
            RgbdFrame.of(Images(color, depth, intrinsics, settings.depth_scale), settings)
            for color, depth in ((source_color, source_depth), (target_color, target_depth))
        )
    result = register_frames(source, target, prior, settings, watch)
    return finish(result, settings, watch, prior.notes(result.ok))


def register_frames(
    source: RgbdFrame, target: RgbdFrame, prior: Prior, settings: CloudOptions, watch: Stopwatch
) -> Registration:
    problem = unusable(source, "source depth") or unusable(target, "target depth")
    if problem:
        return Registration(*problem, voxel_size=source.voxel_size)
    alignment = Alignment(source, target, settings.thread_count)
    with watch.stage("keypoints"):
        seen = match_keypoints(source.images, target.images, alignment.threads)
    with watch.stage("match"):
        shaped, local = Matcher(alignment).matches(), alignment.local_matches(seen)
    searcher = Searcher(alignment, prior, settings, watch)
    by_shape, by_image = (searcher.attempt(pairs, HYPOTHESES) for pairs in (shaped, local))

    def image_odds(poses: Array) -> Array:
        if not by_image:
            return np.zeros(len(poses))
        support = by_image[0].graph.agreement(poses).sum(axis=1, dtype=np.float64)
        odds: Array = ODDS_PER_DOUBLING * np.log2(np.maximum(support / CHANCE_SUPPORT, 1))
        return odds

    with watch.stage("verify"):
        starts = by_image[0].starts[:IMAGE_HYPOTHESES] if by_image else NO_POSES
        found = rank_candidates(alignment, by_shape, prior, starts, image_odds)
    result = conclude(alignment, np.vstack([local, shaped]), found, prior, settings, watch)
    result = verdict.blame_shape(result, source, target)
    if result.status in (Status.DEGENERATE, Status.AMBIGUOUS) and len(seen) >= 3:
        textured = _by_texture(alignment, seen, prior, settings, watch)
        return result if textured is None else textured
    return result


def register_by_texture(
    source: RgbdFrame, target: RgbdFrame, prior: Prior, settings: CloudOptions, watch: Stopwatch
) -> Registration | None:
    """The pose from the images alone, if it can be trusted."""
    alignment = Alignment(source, target, settings.thread_count)
    with watch.stage("keypoints"):
        seen = match_keypoints(source.images, target.images, alignment.threads)
    return _by_texture(alignment, seen, prior, settings, watch) if len(seen) >= 3 else None


def match_keypoints(source: Images, target: Images, threads: int) -> Array:
    """(N, 6): the keypoints that are each other's nearest."""
    (own, features), (other, offered) = source.keypoints, target.keypoints
    if not len(own) or not len(other):
        return np.empty((0, 6))
    forward = kernels.nearest_descriptors(features, offered, threads)
    mutual = kernels.nearest_descriptors(offered, features, threads)[forward] == np.arange(len(own))
    return np.hstack([own[mutual], other[forward[mutual]]])


def _by_texture(
    alignment: Alignment, seen: Array, prior: Prior, settings: CloudOptions, watch: Stopwatch
) -> Registration | None:
    """The pose from the images alone, for a scene whose shape does not fix one."""
    size = alignment.small.voxel_size
    result = solve_matches(seen, settings.inlier_threshold or size, prior, settings, watch)
    if not result.ok:
        return None
    evidence = measure(alignment, alignment.to_local(result.transform)[None], PROBES)
    overlap = min(math.exp(evidence["overlap_all"][0]), 1.0)
    if overlap < LEAST_OVERLAP or math.exp(evidence["violation_all"][0]) > MOST_VIOLATION:
        return None
    reason = f"{result.reason} The scene's shape fixes no pose, so its texture does."
    return replace(result, reason=reason, matches=seen, voxel_size=size, overlap=overlap)
