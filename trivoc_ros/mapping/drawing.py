"""A map from keyframes and their poses, in the order in which they were seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.geometry import Array, apply, spread_sample
from trivoc_ros.grid import Grid
from trivoc_ros.mapping.rays import traced_grid
from trivoc_ros.mapping.views import Views

Placed = Sequence[tuple[int, Array]]


def grid_of(
    views: Views,
    placed: Placed,
    resolution: float,
    progress: Callable[[], object] = lambda: None,
    visits: Sequence[float] = (),
) -> Grid:
    return traced_grid(
        lambda: ((pose, views.cloud(node).points) for node, pose in placed),
        resolution,
        progress,
        lambda: ((pose, views.empty_rays(node)) for node, pose in placed),
        visits,
    )


def sketch_of(views: Views, placed: Placed, resolution: float, most: int) -> Array:
    """Quickly, from at most so many points, and with whatever moved through the scene."""
    merger = Merger(resolution)
    for node, pose in placed:
        points = views.cloud(node).points
        merger.add(Cloud(apply(pose, points[spread_sample(len(points), most // len(placed) + 1)])))
    return merger.cloud().points
