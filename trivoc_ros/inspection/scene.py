"""A report's views of scans that lie in one frame: a plan, side views and slices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from trivoc_ros.clouds.axes import snapped
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.vertical import Z, plumb
from trivoc_ros.geometry import Array, apply, middle, spread_sample, usable_rows
from trivoc_ros.inspection.page import WIDTH, Picture, Section, new_panel, picture_of
from trivoc_ros.inspection.pictures import OUTLIER, SOURCE, TARGET, extent, plain_text

MOST_POINTS, MOST_IN_SLICE, PIXELS, PATCHES = 600_000, 40_000, 640, 100
MOST_NAMED, LONGEST_NAME, LEGEND_WIDTH = 12, 26, 70  # stations, and characters
PALETTE = (TARGET, SOURCE, "#009e73", "#cc79a7", "#5b3c99", "#d55e00", "#56b4e9", "#7a7a00")
SLICE = 0.004  # of the scene's width: half a slice's thickness, unless a voxel is more
SQUARE, LEAST_SQUARE = 0.05, 0.35  # a sine, and the share of patches within it of plumb or level
FARTHEST_STATION = 1.0  # from the scene's middle, in its diagonals


@dataclass(frozen=True, eq=False)
class Station:
    name: str
    place: Array
    points: Array
    normals: Array = field(default_factory=lambda: np.empty((0, 3)))

    @classmethod
    def of(
        cls, name: str, pose: Array, points: Array, most: int, cloud: PreparedCloud | None = None
    ) -> Station:
        points = points[spread_sample(len(points), most)].astype(np.float64)
        points = apply(pose, points[usable_rows(points)])
        if cloud is None or cloud.in_plane:
            return cls(name, pose[:3, 3], points)
        return cls(
            name, pose[:3, 3], points, cloud.surface.patches(PATCHES)[:, 3:] @ pose[:3, :3].T
        )


@dataclass(frozen=True, eq=False)
class Scene:
    stations: Sequence[Station]
    voxel_size: float
    axes: Array = field(default_factory=lambda: np.eye(3))  # rows: right, ahead and up
    path: Array = field(default_factory=lambda: np.empty((0, 3)))  # NaN where it has a gap
    reference: Array = field(default_factory=lambda: np.empty((0, 3)))
    loops: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    merged: Array | None = None  # what the plan shows, if not all the stations' points

    def figures(self) -> dict[str, str]:
        """By how much its walls and floors lean, if it has enough of them."""
        normals = np.vstack([np.empty((0, 3)), *(station.normals for station in self.stations)])
        if len(normals) < PATCHES or not np.array_equal(self.axes, np.eye(3)):
            return {}
        up = plumb(normals, snapped(Z, normals))
        cosines = np.abs(normals @ up)
        if np.mean((cosines < SQUARE) | (1 - cosines**2 < SQUARE**2)) < LEAST_SQUARE:
            return {}
        return {"Off level": f"{math.degrees(math.acos(min(up[2], 1))):.1f} deg"}

    def sections(self) -> list[Section]:
        if len(self._points) < 3:
            return []
        views = [self._overview(0, 1, "From above. It is darker where more points stand.")]
        if self._is_flat:
            return [Section("Plan", "", views), self._slices([2])]
        views += [
            self._overview(across, 2, f"From the side, along {self._names[1 - across]}.")
            for across in (0, 1)
        ]
        return [Section("Plan and side views", "", views), self._slices([2, 1, 0])]

    @cached_property
    def _points(self) -> Array:
        return self._turned(np.vstack([np.empty((0, 3)), *(s.points for s in self.stations)]))

    @cached_property
    def _places(self) -> Array:
        """The origin of a georeferenced scan is no sensor, so its middle stands in."""
        corners = extent(self._points) @ self.axes
        reach = FARTHEST_STATION * math.dist(*corners)
        return self._turned(
            np.array(
                [
                    middle(s.points)
                    if len(s.points) and math.dist(s.place, corners.mean(axis=0)) > reach
                    else s.place
                    for s in self.stations
                ]
            )
        )

    @cached_property
    def _corners(self) -> Array:
        lines = self._turned(np.vstack([self.path, self.reference]))
        seen = np.vstack([extent(self._points), self._places, lines])
        low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
        margin = 0.04 * (high - low).max() + self.voxel_size
        return np.array([low - margin, high + margin])

    @property
    def _is_flat(self) -> bool:
        return bool(np.ptp(self._points[:, 2]) < self.voxel_size / 100)

    @property
    def _names(self) -> Sequence[str]:
        return "xyz" if np.array_equal(self.axes, np.eye(3)) else ("right", "ahead", "up")

    def _turned(self, points: Array) -> Array:
        turned: Array = points @ self.axes.T
        return turned

    def _panel(self, across: int, upward: int, corners: Array, legend: float = 0.0) -> Any:
        """It has one scale on both axes, so that angles are true."""
        width, height = np.ptp(corners, axis=0)[[across, upward]]
        panel = new_panel(float(np.clip(0.85 * WIDTH * height / width + 0.7, 1.8, WIDTH)) + legend)
        panel.set(xlabel=self._names[across], ylabel=self._names[upward], aspect="equal")
        panel.set(xlim=corners[:, across], ylim=corners[:, upward])
        panel.ticklabel_format(useOffset=False, style="plain")
        panel.locator_params(nbins=4 if np.abs(corners).max() > 1e4 else 6)
        return panel

    def _overview(self, across: int, upward: int, caption: str) -> Picture:
        axes, corners = [across, upward], self._corners
        points = self._points if self.merged is None else self._turned(self.merged)
        pixel = np.ptp(corners, axis=0).max() / min(PIXELS, 2 * math.sqrt(len(points)))
        shape = np.maximum(np.ptp(corners, axis=0)[axes] / pixel, 1).astype(int)
        cells = np.floor(
            (points[:, axes] - corners[0, axes]) / np.ptp(corners, axis=0)[axes] * shape
        )
        cells = cells[((cells >= 0) & (cells < shape)).all(axis=1)].astype(np.int64)
        counts = np.bincount(cells[:, 1] * shape[0] + cells[:, 0], minlength=shape.prod())
        shades, panel = np.log1p(counts.reshape(shape[::-1])), self._panel(across, upward, corners)
        darkest = np.quantile(shades[shades > 0], 0.97) if shades.any() else 1
        bounds = corners[:, axes].T.ravel()
        panel.imshow(shades, "gray_r", origin="lower", extent=bounds, vmax=darkest)
        loops = np.pad(self.loops, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)
        for line, label, style in (
            (self.reference, "reference", {"c": TARGET, "lw": 2.2}),
            (self.path, "path", {"c": SOURCE, "lw": 1.1}),
            (loops, "loops", {"c": OUTLIER, "lw": 1, "marker": ".", "ms": 3}),
        ):
            if len(known := line[np.isfinite(line[:, 0]) | (line is not self.reference)]):
                panel.plot(*self._turned(known)[:, axes].T, label=label, **style)
        if upward == 1 and len(self.path):
            panel.legend(loc="upper right", fontsize=8)
        return picture_of(panel, caption)

    def _slices(self, normals: Sequence[int]) -> Section:
        text = (
            "Scans take turns in eight colours. Where they agree, their colours lie on one line;"
            " a double wall shows an error."
        )
        return Section("Slices", text, [self._slice(normal) for normal in normals])

    def _slice(self, normal: int) -> Picture:
        points, axes = self._points, [axis for axis in range(3) if axis != normal]
        half = max(SLICE * np.ptp(self._corners, axis=0).max(), self.voxel_size / 2)
        level = middle(points)[normal]
        if normal == 2:  # above the floor, and thin enough to leave that out
            level = np.quantile(points[:, 2], 0.75)
            half = min(
                half, max((level - np.quantile(points[:, 2], 0.25)) / 3, self.voxel_size / 2)
            )
        rows = np.flatnonzero(np.abs(points[:, normal] - level) <= half)
        rows = np.random.default_rng(0).permutation(rows)[:MOST_IN_SLICE]  # so no scan is on top
        ends = np.cumsum([len(station.points) for station in self.stations])
        colours = np.searchsorted(ends, rows, "right") % len(PALETTE)
        corners = self._corners
        if normal != 2 and len(rows) > 2:
            low, high = extent(points[rows])
            margin = 0.05 * (high - low).max() + self.voxel_size
            corners = np.array([low - margin, high + margin])
        panel = self._panel(axes[0], axes[1], corners, legend=0.6 * (normal == 2))
        for part in np.array_split(np.arange(len(rows)), 4):
            for index, colour in enumerate(PALETTE[: len(self.stations)]):
                own = points[rows[part[colours[part] == index]]]
                panel.plot(*own[:, axes].T, "s", c=colour, ms=0.9, mew=0)
        if normal == 2:
            self._name_stations(panel)
        decimals = max(-math.floor(math.log10(half)), 0)
        where = f"At {self._names[normal]} = {level:.{decimals}f}, and {2 * half:.2g} thick."
        return picture_of(panel, "All of the scans." if self._is_flat else where)

    def _name_stations(self, panel: Any) -> None:
        """By numbers, since stations may stand too close for their names."""
        marks, names = [], []
        for number, index in enumerate(spread_sample(len(self.stations), MOST_NAMED), 1):
            spot, name = self._places[index, :2], self.stations[index].name
            colour = PALETTE[index % len(PALETTE)]
            marks += panel.plot(*spot, "o", c=colour, mec="w", ms=10, clip_on=False)
            panel.text(*spot, str(number), c="w", size=6.5, ha="center", va="center_baseline")
            name = name if len(name) <= LONGEST_NAME else f"...{name[3 - LONGEST_NAME :]}"
            names.append(plain_text(f"{number}: {name}"))
        columns = min(LEGEND_WIDTH // (max(map(len, names)) + 6), 4)
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncol": columns}
        panel.legend(marks, names, fontsize=8, frameon=False, markerscale=0.7, **above)


def share_of_points(stations: int) -> int:
    return MOST_POINTS // max(stations, 1)
