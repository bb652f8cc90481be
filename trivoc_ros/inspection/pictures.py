"""Pictures that need no display."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import require
from trivoc_ros.files.writing import whole_file
from trivoc_ros.geometry import Array, apply, middle, spread_sample
from trivoc_ros.result import Registration

SOURCE, TARGET, INLIER, OUTLIER = "#e69f00", "#2f7fc1", "#009e2f", "#e02020"
MOST_POINTS, MOST_INLIERS, MOST_OUTLIERS = 20_000, 50, 150
MOST_SCENE_POINTS = 300_000
FARTHEST_SHOWN = 100  # times the cloud's size
DPI = 110
USUAL_FONT = "DejaVu Sans"
TIPPED = 0.5  # a cloud whose thinnest axis has a smaller z is not seen from above


def new_figure(width: float, height: float, margin: float = 0.04) -> Any:
    return require("matplotlib.figure", "A picture").Figure(
        (width, height), constrained_layout={"h_pad": margin}
    )


def save_figure(figure: Any, path: Path) -> None:
    choose_fonts(figure)
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=DPI)


def choose_fonts(figure: Any) -> None:
    """A character that no font has is written as its number."""
    for text in figure.findobj(require("matplotlib.text", "A picture").Text):
        if not text.get_text().isascii():
            fonts = _fonts_for(text.get_text())
            text.set_text(
                "".join(
                    c if c.isascii() or c in fonts else f"<U+{ord(c):04X}>" for c in text.get_text()
                )
            )
            text.set_fontfamily(list(dict.fromkeys([USUAL_FONT, *fonts.values()])))


def _fonts_for(text: str) -> dict[str, str]:
    manager = require("matplotlib.font_manager", "A picture")
    fonts = [f for f in manager.fontManager.ttflist if (f.style, f.weight) == ("normal", 400)]
    found: dict[str, str] = {}
    for font in sorted(fonts, key=lambda font: (font.name != USUAL_FONT, font.name)):
        if (wanted := set(text) - found.keys() - {"\n"}) and not font.name.startswith(
            "Last Resort"
        ):
            with suppress(OSError, RuntimeError):
                face = manager.get_font(font.fname)
                found |= {
                    c: font.name for c in wanted if face.scalable and face.get_char_index(ord(c))
                }
    return found


def plain_text(text: str) -> str:
    """Matplotlib would read what is between dollar signs as a formula."""
    return text.replace("$", r"\$")


def save_registration(path: Path, result: Registration, source: Array, target: Array) -> None:
    """Before, side by side with the matches between them, and after."""
    source, target = (c[spread_sample(len(c), MOST_POINTS)].astype(float) for c in (source, target))
    source, to_scale = result.scale * source, np.repeat([result.scale, 1.0], 3)
    inliers, outliers = (m * to_scale for m in result.split_matches(MOST_INLIERS, MOST_OUTLIERS))
    axes = _widest_view(target)
    views = [_flatten(cloud, axes) for cloud in (source, target)]
    extents = [extent(view(cloud)) for view, cloud in zip(views, (source, target), strict=True)]
    apart = np.array([1.1 * (extents[0][1, 0] - extents[1][0, 0]), 0])
    figure = new_figure(13, 5.2)
    before, after = figure.subplots(1, 2, gridspec_kw={"width_ratios": (1.6, 1)})

    def dots(panel: Any, points: Array, colour: str, label: str) -> None:
        size = float(np.clip(6000 / max(len(points), 1), 0.5, 8))
        panel.scatter(*points.T, s=size, c=colour, linewidths=0, label=label, rasterized=True)

    dots(
        before,
        views[0](source) - apart,
        SOURCE,
        "source" + f" x {result.scale:.3g}" * (result.scale != 1),
    )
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
    frame(before, "Before, set side by side", [extents[0] - apart, extents[1]])
    frame(
        after, "After" if result.ok else "Best estimate, not trusted", [extent(moved), extents[1]]
    )
    legend = before.legend(loc="lower right", ncol=4, frameon=False, markerscale=4)
    for line in legend.get_lines():
        line.set_linewidth(2)
    figure.suptitle(plain_text(textwrap.fill(f"{result.status}: {result.reason}", 140)))
    save_figure(figure, path)


def _widest_view(points: Array) -> Array:
    """(3, 2): from above if z is up, or else along its thinnest axis. Never a mirror image."""
    if len(points) < 3:
        return np.eye(3)[:, :2]
    arms = points - middle(points)
    sizes = np.abs(arms).max(axis=1)
    arms = arms[sizes <= np.quantile(sizes, 0.98)]
    thinnest, _, widest = np.linalg.eigh(arms.T @ arms)[1].T
    if abs(thinnest[2]) > TIPPED:
        return np.eye(3)[:, :2]
    return np.column_stack([widest, np.cross(thinnest, widest)])


def _flatten(points: Array, axes: Array) -> Any:
    centre = middle(points) if len(points) else np.zeros(3)
    return lambda values: (values - centre) @ axes


def extent(flat: Array) -> Array:
    """Low and high corners that leave out wild points."""
    if not len(flat):
        return np.array([[-1.0], [1.0]]).repeat(flat.shape[1], 1)
    corners: Array = np.quantile(flat, [0.005, 0.995], axis=0)
    return corners


def frame(panel: Any, title: str, extents: Sequence[Array], unit: str = "") -> None:
    """Show the extents, with a scale bar."""
    low, high = np.min(extents, axis=(0, 1)), np.max(extents, axis=(0, 1))
    margin = 0.08 * (high - low).max() or 1.0
    limits = np.column_stack([low - margin, high + margin])
    panel.set(title=title, aspect="equal", xlim=limits[0], ylim=limits[1])
    panel.set_axis_off()
    quarter = float(np.ptp(limits[0])) / 4
    decade = 10.0 ** math.floor(math.log10(quarter))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= quarter * (1 + 1e-9))
    left, level = low - margin * np.array([0, 0.8])
    panel.plot([left, left + length], [level, level], "k|-", lw=1.5)
    panel.annotate(f"{length:g}{unit}", (left + length, level), (5, -3), textcoords="offset points")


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
    if len(gaps):
        top.plot(*gaps[:, [0, second]].T, "x", c=OUTLIER, ms=9, label="last pose before a refusal")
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


def save_scene(path: Path, cloud: Cloud, sensors: Array, optical: bool) -> None:
    """A stitched cloud from the front and from above, with the poses of its sensors."""
    right, ahead, up = camera_axes(sensors) if optical else np.eye(3)
    cloud = cloud.taken(spread_sample(len(cloud.points), MOST_SCENE_POINTS))
    centre = middle(cloud.points)
    points, places, colours = cloud.points - centre, sensors[:, :3, 3] - centre, cloud.colours
    # The origin of a georeferenced scan is no sensor.
    places = places[np.abs(places).max(axis=1) < FARTHEST_SHOWN * np.abs(points).max()]
    figure = new_figure(14, 6)
    views = ((0.45, "From the front"), (np.pi / 2, "From above"))
    for panel, (tilt, title) in zip(figure.subplots(1, 2), views, strict=True):
        sight = np.cos(tilt) * ahead - np.sin(tilt) * up
        axes = np.column_stack([right, np.cross(right, sight)])
        rows = np.argsort(-points @ sight)
        flat, spots = points[rows] @ axes, places @ axes
        shades = points[rows] @ up if colours is None else colours[rows] / 255
        panel.scatter(*flat.T, s=1.5, c=shades, marker="s", linewidths=0, rasterized=True)
        panel.plot(*spots.T, ".", c=OUTLIER, ms=6)
        extents = [extent(flat), *(np.array([spot, spot]) for spot in spots)]
        frame(
            panel, f"{title}; {'cameras' if optical else 'origins'} in red", extents, " m" * optical
        )
    save_figure(figure, path)


def camera_axes(cameras: Array) -> Array:
    """Right, ahead and up, from the poses of optical frames."""
    across, forward = cameras[:, :3, 0], cameras[:, :3, 2].mean(axis=0)
    # Hand-held cameras pitch and turn but hardly roll, so their x axes span the level plane.
    down = np.linalg.eigh(across.T @ across + 0.001 * np.outer(forward, forward))[1][:, 0]
    down = down * np.sign(down @ cameras[:, :3, 1].mean(axis=0) or 1)
    right = np.cross(down, forward if np.linalg.norm(forward) > 0.1 else cameras[0, :3, 2])
    right /= np.linalg.norm(right) or 1
    return np.array([right, np.cross(right, down), -down])
