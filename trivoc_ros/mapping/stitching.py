"""Placing a set of RGB-D frames in one frame, and merging them into a coloured cloud."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from trivoc_ros.clouds.options import RgbdOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame
from trivoc_ros.clouds.scan_alignment import Map, ScanAlignment
from trivoc_ros.geometry import Array, apply
from trivoc_ros.matching.rgbd import match_keypoints, register_frames
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.contest import LEAST_MATCHED_IF_CERTIFIED
from trivoc_ros.tracking.proposal import follow

PARTNERS = 3  # placed frames that a frame is tried against, after the last one placed
MERGED_PIXELS = 320_000  # all of a VGA image


@dataclass
class Stitch:
    poses: dict[int, Array] = field(default_factory=dict)  # in the first placed frame's
    reasons: dict[int, str] = field(default_factory=dict)  # why the others were not placed


def place_frames(
    frames: Sequence[RgbdFrame],
    settings: RgbdOptions,
    progress: Callable[[], object] = lambda: None,
) -> Stitch:
    """The largest group of frames that join up. They need not be in order."""
    best, left = Stitch(), list(range(len(frames)))
    while len(left) > len(best.poses):
        group = _grow(frames, left, settings, progress)
        best = group if len(group.poses) > len(best.poses) else best
        left = [index for index in left if index not in group.poses]
    for index in set(range(len(frames))) - best.poses.keys():
        best.reasons.setdefault(index, "It joins none of the placed frames.")
    return best


def _grow(
    frames: Sequence[RgbdFrame],
    indices: list[int],
    settings: RgbdOptions,
    progress: Callable[[], object],
) -> Stitch:
    """Start from the first of `indices`, and pass over the rest until no more can be placed."""
    stitch = Stitch({indices[0]: np.eye(4)})
    model: PreparedCloud = frames[indices[0]]
    tried: dict[int, set[int]] = {index: set() for index in indices}
    placed = 0
    while placed < len(stitch.poses):
        placed = len(stitch.poses)
        for index in (index for index in indices if index not in stitch.poses):
            frame = frames[index]
            pose = _find(frames, index, tried[index], stitch, settings)
            if pose is None:
                continue
            # Fitting to all that is placed, rather than to one frame, keeps errors from adding up.
            fitted = follow(ScanAlignment(frame, Map(model), settings.thread_count), pose)
            fits = fitted.result.ok and fitted.matched >= LEAST_MATCHED_IF_CERTIFIED
            stitch.poses[index] = pose = fitted.pose if fits else pose
            stitch.reasons.pop(index, None)
            points = np.vstack([model.points, apply(pose, frame.points)])
            model = PreparedCloud.build_map(points, frame.voxel_size, settings)
            progress()
    return stitch


def _find(
    frames: Sequence[RgbdFrame], index: int, tried: set[int], stitch: Stitch, settings: RgbdOptions
) -> Array | None:
    """Try the last frame placed, and then those whose images look most alike."""
    frame, untried = frames[index], [other for other in stitch.poses if other not in tried]

    def likeness(other: int) -> int:
        return len(match_keypoints(frame.images, frames[other].images, settings.thread_count))

    for attempt in range(min(1 + PARTNERS, len(untried))):
        if attempt == 1:
            untried.sort(key=likeness)
        other = untried.pop()
        prior, watch = Prior.around(None, settings), Stopwatch(settings.time_limit)
        result = register_frames(frame, frames[other], prior, settings, watch)
        if result.ok:
            pose: Array = stitch.poses[other] @ result.transform
            return pose
        tried.add(other)
        stitch.reasons[index] = f"{result.status}: {result.reason}"
    return None


def merge(
    views: Sequence[tuple[Images, Array]], resolution: float, reach: tuple[float, float]
) -> tuple[Array, Array]:
    """The mean point and colour in each cell, from images with their poses. `reach` gates range."""
    keys, sums = np.empty(0, np.int64), np.empty((0, 7))
    for images, pose in views:
        points, colours = images.cloud(MERGED_PIXELS)
        ranges = np.linalg.norm(points, axis=1)
        kept = (reach[0] <= ranges) & (ranges <= reach[1])
        points = apply(pose, points[kept])
        cells = np.floor(points / resolution).astype(np.int64) @ np.array([1, 1 << 21, 1 << 42])
        values = np.vstack([sums, np.column_stack([points, colours[kept], np.ones(len(points))])])
        keys, rows = np.unique(np.append(keys, cells), return_inverse=True)
        sums = np.column_stack([np.bincount(rows, column) for column in values.T])
    means = sums[:, :6] / sums[:, 6:]
    return means[:, :3], np.rint(means[:, 3:]).astype(np.uint8)
