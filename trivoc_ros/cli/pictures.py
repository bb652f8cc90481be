"""Pictures that need no display."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.errors import require
from trivoc_ros.files.writing import whole_file
from trivoc_ros.geometry import Array, apply, middle, spread_sample
from trivoc_ros.result import Registration

SOURCE, TARGET, INLIER, OUTLIER = "#e69f00", "#2f7fc1", "#009e2f", "#e02020"
MOST_POINTS, MOST_INLIERS, MOST_OUTLIERS = 20_000, 50, 150
MOST_SCENE_POINTS = 300_000
DPI = 110


def new_figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "A picture").Figure(
        (width, height), constrained_layout=True
    )


def save_figure(figure: Any, path: Path) -> None:
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=DPI)


def plain_text(text: str) -> str:
    """Matplotlib would read what is between dollar signs as a formula."""
    return text.replace("$", r"\$")


def save_registration(path: Path, result: Registration, source: Array, target: Array) -> None:
    """Before, side by side with the matches between them, and after."""
    source, target = (c[spread_sample(len(c), MOST_POINTS)].astype(float) for c in (source, target))
    inliers, outliers = result.split_matches(MOST_INLIERS, MOST_OUTLIERS)
    axes = _widest_view(target)
    views = [_flatten(cloud, axes) for cloud in (source, target)]
    extents = [_extent(view(cloud)) for view, cloud in zip(views, (source, target), strict=True)]
    apart = np.array([1.1 * (extents[0][1, 0] - extents[1][0, 0]), 0])
    figure = new_figure(13, 5.2)
    before, after = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1.6, 1)})

    def dots(panel: Any, points: Array, colour: str, label: str) -> None:
        size = float(np.clip(6000 / max(len(points), 1), 0.5, 8))
        panel.scatter(*points.T, s=size, c=colour, linewidths=0, label=label, rasterized=True)

    dots(before, views[0](source) - apart, SOURCE, "source")
    dots(before, views[1](target), TARGET, "target")
    for matches, colour, label, weight in (
        (outliers, OUTLIER, "outliers", 0.25),
        (inliers, INLIER, "inliers", 0.9),
    ):
        ends = [views[0](matches[:, :3]) - apart, views[1](matches[:, 3:])]
        breaks = np.full_like(ends[0], np.nan)
        before.plot(
            *np.hstack([*ends, breaks]).reshape(-1, 2).T,
            c=colour,
            lw=weight,
            alpha=0.7,
            label=label,
        )
    moved = views[1](apply(result.transform, source))
    dots(after, views[1](target), TARGET, "")
    dots(after, moved, SOURCE, "")
    _frame(before, "Before, set side by side", [extents[0] - apart, extents[1]])
    _frame(
        after, "After" if result.ok else "Best estimate, not trusted", [_extent(moved), extents[1]]
    )
    legend = before.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncol=4, frameon=False, markerscale=4
    )
    for line in legend.get_lines():
        line.set_linewidth(2)
    figure.suptitle(plain_text(textwrap.fill(f"{result.status}: {result.reason}", 140)))
    save_figure(figure, path)


def _widest_view(points: Array) -> Array:
    """(3, 2): the two axes along which the cloud spreads most."""
    if len(points) < 3:
        return np.eye(3)[:, :2]
    arms = points - middle(points)
    sizes = np.abs(arms).max(axis=1)
    arms = arms[sizes <= np.quantile(sizes, 0.98)]
    axes: Array = np.linalg.eigh(arms.T @ arms)[1][:, :0:-1]
    return axes


def _flatten(points: Array, axes: Array) -> Any:
    centre = middle(points) if len(points) else np.zeros(3)
    return lambda values: (values - centre) @ axes


def _extent(flat: Array) -> Array:
    """Low and high corners that leave out wild points."""
    if not len(flat):
        return np.array([[-1.0, -1.0], [1.0, 1.0]])
    corners: Array = np.quantile(flat, [0.005, 0.995], axis=0)
    return corners


def _frame(panel: Any, title: str, extents: Sequence[Array]) -> None:
    low, high = np.min(extents, axis=(0, 1)), np.max(extents, axis=(0, 1))
    margin = 0.08 * (high - low).max() or 1.0
    limits = np.column_stack([low - margin, high + margin])
    panel.set(title=title, aspect="equal", xlim=limits[0], ylim=limits[1])
    panel.set_axis_off()


def save_path(
    path: Path, title: str, times: Array, positions: Array, statuses: Sequence[str]
) -> None:
    """The trusted positions seen from above, and each input's status against time."""
    figure = new_figure(8, 7.5)
    top, bottom = figure.subplots(2, 1, gridspec_kw={"height_ratios": (4, 1)})
    trusted = np.array([status == "ok" for status in statuses], bool)
    track = positions[trusted]
    # z is up, unless the path shows that this is an optical frame, which moves along z.
    spans = np.ptp(track, axis=0) if len(track) else np.zeros(3)
    second = 2 if spans[2] > max(spans[1], spans[0] / 4) else 1
    top.plot(track[:, 0], track[:, second], ".-", c=INLIER, ms=4, lw=1, label="ok")
    top.plot(track[:1, 0], track[:1, second], "ko", label="start")
    held = np.maximum.accumulate(np.where(trusted, np.arange(len(trusted)), -1))[~trusted]
    gaps = positions[held[held >= 0]]
    top.plot(gaps[:, 0], gaps[:, second], "x", c=OUTLIER, ms=9, label="last pose before a refusal")
    top.set(title=plain_text(title), xlabel="x (m)", ylabel=f"{'xyz'[second]} (m)")
    top.axis("equal")
    top.legend()
    kinds = sorted(set(statuses) | {"ok"}, key=lambda kind: (kind != "ok", kind))
    rows = [kinds.index(status) for status in statuses]
    bottom.scatter(times, rows, c=np.where(trusted, INLIER, OUTLIER), marker="|", s=120)
    bottom.set(
        xlabel="Time (s)",
        yticks=range(len(kinds)),
        yticklabels=kinds,
        ylim=(len(kinds) - 0.5, -0.5),
    )
    save_figure(figure, path)


def save_scene(path: Path, points: Array, colours: Array, cameras: Array) -> None:
    """A coloured cloud from behind its cameras and from above. Poses are of optical frames."""
    across, forward = cameras[:, :3, 0], cameras[:, :3, 2].mean(axis=0)
    # Hand-held cameras pitch and turn but hardly roll, so their x axes span the level plane.
    down = np.linalg.eigh(across.T @ across + 0.001 * np.outer(forward, forward))[1][:, 0]
    down = down * np.sign(down @ cameras[:, :3, 1].mean(axis=0) or 1)
    right = np.cross(down, forward if np.linalg.norm(forward) > 0.1 else cameras[0, :3, 2])
    right /= np.linalg.norm(right) or 1
    ahead = np.cross(right, down)
    figure = new_figure(14, 6)
    for panel, tilt, title in zip(
        figure.subplots(1, 2), (0.45, np.pi / 2), ("From the front", "From above"), strict=True
    ):
        sight = np.cos(tilt) * ahead + np.sin(tilt) * down
        axes = np.column_stack([right, np.cross(right, sight)])
        rows = spread_sample(len(points), MOST_SCENE_POINTS)
        rows = rows[np.argsort(-points[rows] @ sight)]
        flat = points[rows] @ axes
        panel.scatter(
            *flat.T, s=1.5, c=colours[rows] / 255, marker="s", linewidths=0, rasterized=True
        )
        panel.plot(*(cameras[:, :3, 3] @ axes).T, ".", c=OUTLIER, ms=4)
        _frame(panel, f"{title}; cameras in red", [_extent(flat)])
    save_figure(figure, path)
