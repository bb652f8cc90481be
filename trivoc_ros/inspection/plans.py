"""Pictures of a map, or of stitched clouds, from above."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.geometry import Array, spread_sample
from trivoc_ros.inspection.pictures import OUTLIER, SOURCE, extent, frame, new_figure, save_figure

PIXELS, MOST_POINTS = 900, 5_000_000


def save_map(path: Path, cloud: Cloud, places: Array, loops: Sequence[tuple[int, int]]) -> None:
    """`places` are the positions along the path, NaN where there is none."""
    figure = new_figure(10, 10)
    panel = figure.subplots()
    corners = _draw_plan(panel, cloud, places[np.isfinite(places[:, 0])])
    panel.plot(*places[:, :2].T, c=SOURCE, lw=1.5, label="path")
    panel.plot(*corners[2], "o", c=SOURCE, mec="k", label="start")
    ends = np.full((len(loops), 3, 2), np.nan)
    ends[:, :2] = places[np.array(loops, int).reshape(-1, 2), :2]
    panel.plot(*ends.reshape(-1, 2).T, ".-", c=OUTLIER, ms=4, lw=1, label=f"{len(loops)} loops")
    panel.legend(loc="upper right")
    frame(panel, "From above: x to the right, y up", [corners], " m")
    save_figure(figure, path)


def _draw_plan(panel: Any, cloud: Cloud, places: Array) -> Array:
    """A pixel is darker the more points stand over it, so walls show under a ceiling too."""
    points = cloud.points[spread_sample(len(cloud.points), MOST_POINTS), :2]
    seen = np.vstack([extent(points), places[:, :2]])
    low, high = seen.min(axis=0), seen.max(axis=0)
    margin = 0.08 * (high - low).max() + 1e-9
    pixel = max((high - low).max() / PIXELS, margin / 100)
    edges = [np.arange(a - margin, b + margin, pixel) for a, b in zip(low, high, strict=True)]
    shades = np.log1p(np.histogram2d(points[:, 0], points[:, 1], edges)[0].T)
    bounds = (edges[0][0], edges[0][-1], edges[1][0], edges[1][-1])
    darkest = np.quantile(shades[shades > 0], 0.97) if shades.any() else 1
    panel.imshow(shades, "gray_r", origin="lower", extent=bounds, vmax=darkest)
    return np.vstack([low, high, places[:1, :2]])
