"""Points with all that a file or a message says of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from trivoc_ros.geometry import Array, apply, in_range, usable_rows

COLOURS, NORMALS, INTENSITY = ("red", "green", "blue"), ("nx", "ny", "nz"), "intensity"
INTENSITY_NAMES = (INTENSITY, "scalar_intensity", "reflectivity", "reflectance", "remission", "i")


class Unit(NamedTuple):
    name: str
    metres: float | None  # None for an angle


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Array
    fields: dict[str, Array] = field(default_factory=dict)  # a row for each point
    faces: Array | None = None  # (M, 3) rows of points
    height: int = 1  # the rows of an organised cloud
    unread: tuple[str, ...] = ()  # what else its file holds, in words
    units: tuple[Unit | None, ...] = ()  # of each coordinate, where its file declares any

    def stacked(self, names: tuple[str, ...]) -> Array | None:
        """The fields as columns, if it has them all."""
        if not all(n in self.fields and self.fields[n].dtype.kind in "fiu" for n in names):
            return None
        return np.column_stack([self.fields[name] for name in names])

    @property
    def colours(self) -> Array | None:
        """(N, 3) uint8."""
        colours = self.stacked(COLOURS)
        return None if colours is None else as_bytes(colours)

    @property
    def intensity(self) -> Array | None:
        named = {
            name.lower(): values
            for name, values in self.fields.items()
            if values.ndim == 1 and values.dtype.kind in "fiu"
        }
        return next((named[name] for name in INTENSITY_NAMES if name in named), None)

    def looks(self) -> Cloud:
        """With only the fields that a mean over several points keeps true."""
        return painted(self.points, self.intensity, self.colours)

    def taken(self, rows: Array) -> Cloud:
        return Cloud(self.points[rows], {name: v[rows] for name, v in self.fields.items()})

    def within(self, nearest: float, farthest: float | None) -> Cloud:
        """The usable points whose distance from the origin is in this range."""
        return self.taken(in_range(self.points, nearest, farthest or math.inf))

    def moved(self, transform: Array, scale: float = 1.0) -> Cloud:
        """Scaled first. Normals turn too. A row that marks a missing return stays that mark."""
        usable = usable_rows(self.points)
        if self.faces is not None or np.count_nonzero(~self.points.any(axis=1)) == 1:
            usable |= ~self.points.any(axis=1)  # such a (0, 0, 0) is a point
        points = self.points.astype(np.float64)
        points[usable] = apply(transform, scale * points[usable])
        fields = dict(self.fields)
        if (normals := self.stacked(NORMALS)) is not None:
            turned = (normals @ transform[:3, :3].T).astype(np.result_type(np.float32, normals))
            fields |= dict(zip(NORMALS, turned.T, strict=True))
        return replace(self, points=points, fields=fields)


def painted(points: Array, intensity: Array | None, colours: Array | None) -> Cloud:
    fields = {} if colours is None else dict(zip(COLOURS, colours.T, strict=True))
    return Cloud(points, fields if intensity is None else fields | {INTENSITY: intensity})


def as_bytes(colours: Array) -> Array:
    """Colours from 0 to 1, 255 or 65535, as uint8."""
    if colours.dtype == np.uint8:
        return colours
    values = np.nan_to_num(colours.astype(np.float32), posinf=0, neginf=0)
    most = values.max(initial=0)
    scale = 255 if most <= 1 and colours.dtype.kind == "f" else 1 if most <= 255 else 1 / 257
    scaled: Array = np.clip(np.rint(values * scale), 0, 255).astype(np.uint8)
    return scaled


def packed_colours(colours: Array) -> Array:
    words: Array = (colours @ np.array([1 << 16, 1 << 8, 1])).astype("<u4")
    return words


def unpacked_colours(packed: Array, alpha: bool = False) -> dict[str, Array]:
    """From PCL's `rgb`: four bytes, of any type, that hold blue, green, red and alpha."""
    words = np.ascontiguousarray(packed).view(f"{packed.dtype.str[0]}u4")
    shifts = zip((*COLOURS, "alpha"), (16, 8, 0, 24)[: 3 + alpha], strict=False)
    return {name: (words >> shift).astype(np.uint8) for name, shift in shifts}
