"""A map that is one file, a map server's grid, or a folder of tiles in one frame."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import READERS, TABLE_SUFFIXES, read_surface
from trivoc_ros.files.grids import GRID_SUFFIXES, read_grid
from trivoc_ros.files.sequences import NOT_SCANS
from trivoc_ros.files.text import natural_order
from trivoc_ros.geometry import Array, check_point_count
from trivoc_ros.grid import Grid

POINTS_ACROSS_VOXEL = 4


def read_map(path: str | Path, voxel_size: float | None = None) -> Array | Grid:
    """Tiles are thinned as they are read, if the voxel size is known, so that any number fit."""
    path = Path(path).expanduser()
    if path.suffix.lower() in GRID_SUFFIXES:
        return read_grid(path)
    if path.suffix.lower() == ".pgm":
        raise InputError(f"{path} has no scale or origin; give the YAML file that names it.")
    if not path.is_dir():
        return read_surface(path)
    tiles = [
        file
        for file in sorted(path.rglob("*"), key=lambda file: natural_order(str(file)))
        if file.suffix.lower() in READERS
        and file.is_file()
        and not any(NOT_SCANS.fullmatch(part) for part in file.relative_to(path).parts)
    ]
    # Beside tiles of a cloud format, a table is their index or a note.
    tiles = [file for file in tiles if file.suffix.lower() not in TABLE_SUFFIXES] or tiles
    if not tiles:
        raise InputError(f"{path} holds no tiles; give a folder of {' '.join(READERS)} files.")
    merger, parts = Merger((voxel_size or 1) / POINTS_ACROSS_VOXEL), []
    for tile in tiles:
        points = read_surface(tile, may_be_empty=True)
        merger.add(Cloud(points)) if voxel_size else parts.append(points)
        check_point_count(sum(map(len, parts)), f"{path}, with no voxel_size,")
    return merger.cloud().points if voxel_size else np.vstack(parts)
