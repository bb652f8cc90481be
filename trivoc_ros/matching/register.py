"""`register`: raw clouds in, a pose and a verdict out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import as_points, usable_rows
from trivoc_ros.matching.open3d_front_end import describe, match
from trivoc_ros.matching.options import RegisterOptions
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.options import SearchOptions
from trivoc_ros.solver.solve import solve


def register(
    source: ArrayLike, target: ArrayLike, voxel_size: float | None = None, **options: Any
) -> Registration:
    """Find T_target_source between two (N, 3) clouds of any lengths."""
    settings = RegisterOptions.of({"voxel_size": voxel_size, **options})
    if settings.voxel_size is None:
        raise InputError("Give voxel_size, such as 0.05 indoors or 0.5 outdoors.")
    clouds = [as_points(source, "source"), as_points(target, "target")]
    clouds = [points[usable_rows(points)] for points in clouds]
    if min(map(len, clouds)) < 3:
        return Registration(Status.TOO_FEW_POINTS, "A cloud has fewer than three usable points.")
    (source, features), (target, candidates) = (describe(c, settings.voxel_size) for c in clouds)
    search = settings.subset(SearchOptions)
    search["inlier_threshold"] = settings.inlier_threshold or 2 * settings.voxel_size
    result = solve(source, target[match(features, candidates, settings.thread_count)], **search)
    return replace(result, voxel_size=settings.voxel_size)
