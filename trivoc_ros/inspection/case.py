"""A scan that was not trusted, with what it met, and their picture."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.clouds.vertical import levelling
from trivoc_ros.geometry import Array, apply, squared_norms
from trivoc_ros.inspection import pictures
from trivoc_ros.inspection.labels import Label

COLOURS = {
    Label.ON_MAP: pictures.INLIER,
    Label.UNSEEN: pictures.TARGET,
    Label.SEES_THROUGH: pictures.OUTLIER,
    Label.MOVABLE: "#cc33cc",
}
MAP_COLOUR = "#b8b8b8"
MOST_RIVALS = 5
DART = np.array([1, -0.8 + 0.6j, -0.4, -0.8 - 0.6j, 1])  # a marker that points along x
NO_POINTS = np.empty((0, 3))


@dataclass(eq=False)
class Case:
    """One scan at its best pose, in the frame of the results."""

    pose: Array
    up: Array
    points: Array
    labels: Array
    things: list[Array]  # the points of each movable one
    predicted: Array | None
    map_points: Array = field(default_factory=NO_POINTS.copy)
    gone: Array = field(
        default_factory=lambda: np.empty(0, bool)
    )  # of those, the ones seen through
    rivals: list[Array] = field(default_factory=list)


def save_case(path: Path, case: Case, heading: str) -> None:
    level = levelling(case.up)
    points, sensor = apply(level, case.points), apply(level, case.pose[:3, 3])
    is_flat, figure = not np.ptp(points[:, 2]), pictures.new_figure(13, 9)
    layout = [["whole", "close"]] * 3 + [["seen", "seen"]] * (not is_flat)
    panels = figure.subplot_mosaic(layout)
    others = [
        pose[:3, 3] for pose in (case.predicted, *case.rivals[:MOST_RIVALS]) if pose is not None
    ]
    things = [apply(level, thing) for thing in case.things]
    whole = np.vstack([pictures.extent(points), apply(level, np.reshape(others, (-1, 3))), sensor])
    reach = math.sqrt(np.median(squared_norms(points - sensor))) / 2
    close = np.vstack([sensor - reach, sensor + reach, *things])
    _draw_plan(panels["whole"], case, level, "From above", whole, 4)
    _draw_plan(panels["close"], case, level, "Close up", close, 14)
    for thing in things:
        panels["close"].annotate(
            "movable: {:.1f} x {:.1f} x {:.1f} m".format(*np.ptp(thing, axis=0)),
            thing.mean(axis=0)[:2],
            (0, 55),
            textcoords="offset points",
            ha="center",
            arrowprops={"arrowstyle": "->", "color": COLOURS[Label.MOVABLE]},
            bbox={"fc": "w", "ec": COLOURS[Label.MOVABLE]},
        )
    handles, names = panels["close"].get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    panels["close"].legend(entries.values(), entries, **beside)
    if not is_flat:
        _draw_view(panels["seen"], points - sensor, case.labels, _heading(case, level @ case.pose))
    figure.suptitle(pictures.plain_text(textwrap.fill(heading, 140)))
    pictures.save_figure(figure, path)


def _heading(case: Case, pose: Array) -> complex:
    """An optical frame, whose up is not z, looks along z."""
    ahead = complex(*pose[:2, 0 if abs(case.up[2]) else 2])
    return ahead / abs(ahead) if ahead else 1


def _draw_plan(panel: Any, case: Case, level: Array, title: str, shown: Array, size: int) -> None:
    points, mapped = (apply(level, cloud)[:, :2] for cloud in (case.points, case.map_points))
    panel.scatter(*mapped.T, s=size, c=MAP_COLOUR, lw=0, label="map")
    panel.scatter(
        *mapped[case.gone].T, s=size, c="k", marker="x", lw=0.5, label="map, seen through"
    )
    for label, colour in COLOURS.items():
        own = points[case.labels == label]
        name = f"{label.name.lower().replace('_', ' ')}: {len(own)}"
        panel.scatter(*own.T, s=size, c=colour, lw=0, label=name)
    poses = [("rival", pose, "#8b4513", 22) for pose in case.rivals[:MOST_RIVALS]]
    poses += [] if case.predicted is None else [("prediction", case.predicted, pictures.SOURCE, 26)]
    for name, pose, colour, width in (*poses, ("best pose", case.pose, "k", 15)):
        dart = DART * _heading(case, level @ pose)
        marker = np.column_stack([dart.real, dart.imag])
        panel.plot(*(level @ pose)[:2, 3], marker=marker, ms=width, c=colour, ls="", label=name)
    centre, half = (shown.min(axis=0) + shown.max(axis=0))[:2] / 2, np.ptp(shown, axis=0)[:2] / 2
    pictures.frame(panel, title, [centre + np.array([[-1], [1]]) * half.max()], " m")


def _draw_view(panel: Any, rays: Array, labels: Array, heading: complex) -> None:
    flat = (rays[:, 0] + 1j * rays[:, 1]) / heading
    angles = np.degrees([np.angle(flat), np.arctan2(rays[:, 2], np.abs(flat))])
    for label, colour in COLOURS.items():
        panel.scatter(*angles[:, labels == label], s=8, c=colour, lw=0)
    panel.set(title="As the sensor saw it", xlabel="Degrees to the left", ylabel="Degrees up")
    panel.invert_xaxis()
