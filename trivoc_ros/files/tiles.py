"""A map that is one file, a map server's grid, or a folder of tiles in one frame."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import READERS, read_surface
from trivoc_ros.files.grids import GRID_SUFFIXES, read_grid
from trivoc_ros.files.notes import PLAIN_TABLES, is_cloud_name, left_out, without_notes
from trivoc_ros.files.text import natural_order
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import Array, check_point_count
from trivoc_ros.grid import Grid

POINTS_ACROSS_VOXEL = 4


def read_map(path: str | Path, voxel_size: float | None = None, scale: float = 1.0) -> Array | Grid:
    """Tiles are thinned as they are read, if the voxel size is known, so that any number fit."""
    path, scaling = Path(path).expanduser(), Scale(scale, "target_scale")
    if path.suffix.lower() in GRID_SUFFIXES:
        return _scaled(read_grid(path), scale)
    if path.suffix.lower() == ".pgm":
        raise InputError(f"{path} has no scale or origin; give the YAML file that names it.")
    if not path.is_dir():
        return read_surface(path, scaling)
    tiles = _tiles(path)
    if not tiles:
        raise InputError(f"{path} holds no tiles; give a folder of {' '.join(READERS)} files.")
    merger, parts = Merger((voxel_size or 1) / POINTS_ACROSS_VOXEL), []
    for tile in tiles:
        points = read_surface(tile, scaling, may_be_empty=True)
        merger.add(Cloud(points)) if voxel_size else parts.append(points)
        check_point_count(sum(map(len, parts)), f"{path}, with no voxel_size,")
    return merger.cloud().points if voxel_size else np.vstack(parts)


def files_below(folder: Path, seen: set[Path] | None = None) -> Iterator[Path]:
    """Through links too, each folder once. Hidden folders hold drafts and stray copies."""
    seen = set() if seen is None else seen
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir(), key=lambda path: natural_order(path.name)):
        if not path.is_dir():
            yield path
        elif path.resolve() not in seen and not path.name.startswith((".", "lost+found")):
            yield from files_below(path, seen)


def _tiles(folder: Path) -> list[Path]:
    files = without_notes([*filter(is_cloud_name, files_below(folder))], warnings.warn)
    # Beside tiles of a cloud format, a plain table is their index.
    tables = [file for file in files if file.suffix.lower() in PLAIN_TABLES]
    if len(tables) in (0, len(files)):
        return files
    warnings.warn(left_out(tables), stacklevel=3)
    return [file for file in files if file.suffix.lower() not in PLAIN_TABLES]


def _scaled(grid: Grid, scale: float) -> Grid:
    if scale == 1:
        return grid
    origin = grid.origin.copy()
    origin[:3, 3] *= scale
    return replace(grid, resolution=grid.resolution * scale, origin=origin)
