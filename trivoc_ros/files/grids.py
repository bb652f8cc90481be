"""A map server's YAML file with its image, as Nav2 reads and writes them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from trivoc_ros.errors import InputError
from trivoc_ros.files.drafts import whole_file
from trivoc_ros.files.images import decode_pixels
from trivoc_ros.files.records import read_exactly
from trivoc_ros.files.text import (
    cut_off,
    existing_file,
    open_narrow,
    peek,
    read_bytes,
    read_yaml_text,
)
from trivoc_ros.geometry import Array, rigid, rotation_by
from trivoc_ros.grid import (
    FREE,
    LEAST_OCCUPIED,
    MOST_CELLS,
    MOST_FREE,
    OCCUPIED,
    UNKNOWN,
    Grid,
    check_cell_count,
)

GRID_SUFFIXES = (".yaml", ".yml")
MODES = ("trinary", "scale", "raw")
FREE_SHADE, UNKNOWN_SHADE = 254, 205
_GAP = rb"(?:\s|#[^\n\r]*[\n\r])+"
_PNM = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,9})") * 3 + rb"\s")


def read_grid(path: str | Path) -> Grid:
    """The occupancy grid that a map server would publish for this file."""
    path = existing_file(path)
    try:
        notes: Any = yaml.safe_load(read_yaml_text(path))
        image, mode = Path(notes["image"]).expanduser(), str(notes.get("mode", "trinary")).lower()
        resolution, free, occupied = (
            float(notes[key]) for key in ("resolution", "free_thresh", "occupied_thresh")
        )
        x, y, yaw = map(float, notes["origin"])
        negate = bool(int(notes["negate"]))
        if mode not in MODES or not np.isfinite([x, y, yaw, resolution]).all() or resolution <= 0:
            raise ValueError("the mode, origin or resolution is out of range")
    except InputError:
        raise
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        OverflowError,
        yaml.YAMLError,
    ) as error:
        raise InputError(
            f"{path} is not a map server's file ({' '.join(str(error).split())}); it needs image,"
            " resolution, origin, negate, occupied_thresh and free_thresh."
        ) from error
    pixels, white = _read_pixels(path.parent / image)
    colours = (
        pixels[..., :3]
        if pixels.shape[2] > 2
        else pixels[..., :1].repeat(3 if pixels.shape[2] == 2 else 1, 2)
    )
    alpha = pixels[..., -1] if pixels.shape[2] in (2, 4) else None
    # Every sum of the channels has its value in a table, so that no image of floats is made.
    total, channels = colours.sum(axis=2, dtype=np.uint32), colours.shape[2]
    if alpha is not None and mode == "trinary":
        total, channels = total + alpha, channels + 1
    shade = np.arange(channels * white + 1) / (channels * white)
    chance = shade if negate else 1 - shade
    between = (
        np.rint((chance - free) / max(occupied - free, 1e-9) * 100) if mode == "scale" else UNKNOWN
    )
    values = np.where(chance > occupied, OCCUPIED, np.where(chance < free, FREE, between))
    if mode == "raw":
        values = np.where(np.rint(shade * 255) <= OCCUPIED, np.rint(shade * 255), UNKNOWN)
    cells = values.astype(np.int8).take(total, mode="clip")
    if alpha is not None and mode == "scale":
        cells[alpha < white] = UNKNOWN
    return Grid(cells[::-1], resolution, rigid(rotation_by([0, 0, yaw]), (x, y, 0)))


def _read_pixels(path: Path) -> tuple[Array, int]:
    """(rows, columns, channels), and the value of white. PGM and PPM need no OpenCV."""
    with open_narrow(path) as file:
        header = _PNM.match(peek(file, 4096))
        if header is None:
            pixels = decode_pixels(read_bytes(path), str(path), MOST_CELLS)
            return pixels.reshape(*pixels.shape[:2], -1), np.iinfo(pixels.dtype).max
        form, columns, rows, white = map(int, header.groups())
        shape, kind = (
            (rows, columns, 3 if form in (3, 6) else 1),
            np.dtype("u1" if white < 256 else ">u2"),
        )
        check_cell_count(rows * columns, str(path))
        if not (0 < white < 2**16 and rows and columns):
            raise InputError(f"{path} has a damaged header; save the map again.")
        file.seek(header.end(), 1)
        count = rows * columns * shape[2]
        if form > 3:
            return np.frombuffer(read_exactly(file, count * kind.itemsize, path), kind).reshape(
                shape
            ), white
        words = re.findall(rb"\d{1,5}", re.sub(rb"#.*", b"", file.read()))
        if len(words) < count:
            raise cut_off(path, f"it has {len(words)} of its {count} values")
        return np.minimum(np.array(words[:count]).astype(int), white).astype(kind).reshape(
            shape
        ), white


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
