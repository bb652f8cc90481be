"""A map server's YAML file with its image, as Nav2 reads and writes them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from trivoc_ros.errors import InputError
from trivoc_ros.files.drafts import whole_file
from trivoc_ros.files.grids.grid_images import open_image
from trivoc_ros.files.text import existing_file, open_narrow, read_yaml_text
from trivoc_ros.geometry import Array, rigid, rotation_by
from trivoc_ros.grid import FREE, LEAST_OCCUPIED, MOST_FREE, OCCUPIED, UNKNOWN, Grid

GRID_SUFFIXES = (".yaml", ".yml")
KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
MODES = ("trinary", "scale", "raw")
FREE_SHADE, UNKNOWN_SHADE = 254, 205
LUMA = np.array([0.299, 0.587, 0.114])  # the shares of red, green and blue in grey


@dataclass(frozen=True)
class MapNotes:
    """What the YAML file says."""

    image: Path
    mode: str
    resolution: float
    origin: Array
    negate: bool
    free: float
    occupied: float


def read_grid(path: str | Path) -> Grid:
    """The occupancy grid that a map server would publish for this file."""
    notes = read_notes(existing_file(path))
    return Grid(_read_cells(notes)[::-1], notes.resolution, notes.origin)


def read_notes(path: Path) -> MapNotes:
    text = read_yaml_text(path)
    try:
        notes: Any = yaml.safe_load(text)
        if not isinstance(notes, dict):
            raise ValueError("it is empty" if notes is None else "it has no keys")
        if lacking := [key for key in KEYS if notes.get(key) in (None, "")]:
            raise ValueError(f"it lacks {', '.join(lacking)}")
        image, mode = Path(notes["image"]).expanduser(), str(notes.get("mode", "trinary")).lower()
        resolution, free, occupied = (
            float(notes[key]) for key in ("resolution", "free_thresh", "occupied_thresh")
        )
        x, y, yaw = map(float, notes["origin"])
        negate = bool(int(notes["negate"]))
        if mode not in MODES or not np.isfinite([x, y, yaw, resolution]).all() or resolution <= 0:
            raise ValueError("the mode, origin or resolution is out of range")
    except (TypeError, ValueError, OverflowError, yaml.YAMLError) as error:
        raise InputError(
            f"{path} is not a map server's file ({' '.join(str(error).split())}); save the map"
            f" again, or give it {', '.join(KEYS[:-1])} and {KEYS[-1]}."
        ) from error
    origin = rigid(rotation_by([0, 0, yaw]), (x, y, 0))
    return MapNotes(path.parent / image, mode, resolution, origin, negate, free, occupied)


def _read_cells(notes: MapNotes) -> Array:
    """With the image's top row first."""
    with open_narrow(notes.image) as file:
        image, done = open_image(file, notes.image), 0
        cells, values = np.empty(image.rows * image.columns, np.int8), _values_of_greys(notes)
        by_level = values[np.rint(np.linspace(0, 255, image.white + 1)).astype(int)]
        for pixels in image.strips:
            levels = pixels[:, 0]
            if pixels.shape[1] > 2:
                levels = np.rint((pixels[:, :3] * LUMA).sum(axis=1)).astype(int)
            strip = by_level.take(levels, mode="clip")
            if pixels.shape[1] in (2, 4) and notes.mode != "raw":
                strip[pixels[:, -1] < image.white] = UNKNOWN
            cells[done : done + len(strip)] = strip
            done += len(strip)
    return cells.reshape(image.rows, image.columns)


def _values_of_greys(notes: MapNotes) -> Array:
    """A cell's value for each of 256 greys. In float32, as Nav2 has it, so that ties fall alike."""
    greys = np.arange(256, dtype=np.float32)
    if notes.mode == "raw":
        return np.where(greys <= OCCUPIED, greys, UNKNOWN).astype(np.int8)
    free, occupied = np.clip([notes.free, notes.occupied], -1e9, 1e9).astype(np.float32)
    chance = greys / 255 if notes.negate else 1 - greys / 255
    values = np.full(256, UNKNOWN, np.int8)
    if notes.mode == "scale":
        between = (free < chance) & (chance < occupied)
        values[between] = (chance[between] - free) / (occupied - free) * OCCUPIED + 0.5
    values[chance >= occupied] = OCCUPIED
    values[chance <= free] = FREE
    return values


def image_beside(path: Path) -> Path:
    return path.with_suffix(".pgm")


def save_grid(path: Path, grid: Grid) -> None:
    cells, image = grid.cells[::-1], image_beside(path)
    shades = np.full(cells.shape, UNKNOWN_SHADE, np.uint8)
    shades[(cells >= FREE) & (cells <= MOST_FREE)], shades[cells >= LEAST_OCCUPIED] = FREE_SHADE, 0
    yaw = float(np.arctan2(grid.origin[1, 0], grid.origin[0, 0]))
    notes = {
        "image": image.name,
        "mode": "trinary",
        "resolution": float(grid.resolution),
        "origin": [round(value, 9) for value in (*grid.origin[:2, 3].tolist(), yaw)],
        "negate": 0,
        "occupied_thresh": LEAST_OCCUPIED / 100,
        "free_thresh": 0.196,  # any higher, and the grey of the unknown would be read as free
    }
    with whole_file(path) as text, whole_file(image) as pixels:
        pixels.write_bytes(b"P5\n%d %d\n255\n" % cells.shape[::-1] + shades.tobytes())
        text.write_text(
            yaml.safe_dump(notes, sort_keys=False, default_flow_style=None, allow_unicode=True),
            "utf-8",
        )
