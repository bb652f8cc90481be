"""Reading point clouds, matches and transforms from files of any supported format."""

from __future__ import annotations

import io
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.las import LAS_SUFFIXES, read_las
from trivoc_ros.files.meshes import MESH_SUFFIXES, read_mesh, sample_faces
from trivoc_ros.files.pcd import read_pcd
from trivoc_ros.files.ply import read_ply
from trivoc_ros.files.records import coordinate_fields
from trivoc_ros.files.tables import read_table
from trivoc_ros.files.text import cut_off, existing_file, read_bytes, read_text
from trivoc_ros.geometry import MAX_POINTS, Array, as_points, as_transform, check_point_count

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".asc", ".pts")
MOST_FILE_BYTES = 64 * MAX_POINTS


def read_cloud(path: str | Path) -> Array:
    """Every point of a file as (N, 3), non-finite ones included. For a mesh, its vertices."""
    path = _checked(path, tuple(READERS))
    return _not_empty(READERS[path.suffix.lower()](path), path)


def read_surface(path: str | Path, scale: float = 1.0) -> Array:
    """As `read_cloud`, but for a mesh gives points on its faces: a flat face has no vertices."""
    path = _checked(path, tuple(READERS))
    if path.suffix.lower() in MESH_SUFFIXES:
        points = sample_faces(*read_mesh(path))
    elif path.suffix.lower() == ".ply":
        points, has_faces = read_ply(path)
        points = sample_faces(*read_mesh(path)) if has_faces else _not_empty(points, path)
    else:
        points = read_cloud(path)
    return points if scale == 1 else points.astype(np.float64) * scale


def read_matches(path: str | Path) -> Array:
    """(N, 6): source x, y, z, then target x, y, z."""
    path = _checked(path, (".npy", *TABLE_SUFFIXES))
    if path.suffix.lower() != ".npy":
        return read_table(path, 6)
    matches = _load_array(path)
    if matches.ndim != 2 or matches.shape[1] != 6 or matches.dtype.kind not in "fiu":
        raise InputError(f"{path} has shape {matches.shape}; give (N, 6) numbers, or two files.")
    return _not_empty(matches, path)


def read_numbers(path: Path) -> Array:
    """Every number in a small text file, in order."""
    lines = [line for line in read_text(path).split("\n") if not cells.is_comment(line)]
    separator = cells.find_separator(lines)
    found = [
        cell for line in lines for cell in cells.split(line, separator) if cells.is_number(cell)
    ]
    return cells.to_numbers(found, [1], path)


def read_transform(path: str | Path) -> Array:
    """A 4x4 or 3x4 transform as text or .npy, or the `transform` of a JSON result."""
    path = existing_file(path)
    if path.suffix.lower() == ".npy":
        values = _load_array(path)
    elif path.suffix.lower() == ".json":
        try:
            values = np.array(json.loads(read_text(path))["transform"], np.float64)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is not JSON with a 'transform' of 16 numbers.") from error
    else:
        values = read_numbers(path)
    if values.size not in (12, 16):
        raise InputError(f"{path} holds {values.size} numbers, but a transform has 12 or 16.")
    return as_transform(np.append(values, [0, 0, 0, 1])[:16].reshape(4, 4), str(path))


def _checked(path: str | Path, suffixes: tuple[str, ...]) -> Path:
    path = existing_file(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} has an unknown extension; use one of {' '.join(suffixes)}.")
    size = path.stat().st_size
    if not size:
        raise InputError(f"{path} is empty; export it again.")
    if size > MOST_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {MOST_FILE_BYTES / 1e9:g} GB; thin it first."
        )
    return path


def _not_empty(points: Array, path: Path) -> Array:
    if not len(points):
        raise InputError(f"{path} holds no points; export it again.")
    return points


def _load_array(path: Path) -> Array:
    data = read_bytes(path)
    if not data.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is not a NumPy array file; give it the extension of its format.")
    try:
        return np.asarray(np.load(io.BytesIO(data)))
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(f"{path} is cut off or holds no plain numbers ({error}).") from error


def _read_npy(path: Path) -> Array:
    values = _load_array(path)
    if names := values.dtype.names:
        values = np.stack([values[names[i]] for i in coordinate_fields(names, path)], axis=-1)
    if values.ndim == 3:  # an organised cloud
        values = values.reshape(-1, values.shape[2])
    # Columns past z are intensity, colour or normals, unless the array is transposed.
    extra_columns = values.ndim == 2 and 3 < values.shape[1] <= max(len(values), 16)
    return as_points(values[:, :3] if extra_columns else values, str(path))


def _read_bin(path: Path) -> Array:
    """KITTI's float32 x, y, z and intensity. nuScenes's .pcd.bin adds the ring."""
    columns = 5 if path.name.lower().endswith(".pcd.bin") else 4
    check_point_count(path.stat().st_size // (4 * columns), str(path))
    data = read_bytes(path)
    if data[:256].isascii() and b"\0" not in data[:256] and b"\n" in data[:256]:
        raise InputError(f"{path} starts with text, so it is no KITTI scan; fix its extension.")
    if len(data) % (4 * columns):
        raise cut_off(path, f"its size is not a multiple of {4 * columns} bytes, one KITTI point")
    values = np.frombuffer(data, "<f4").reshape(-1, columns)
    if np.mean(values[:, 3] < 0) > 0.02:  # another layout puts coordinates in every column
        raise InputError(f"{path} is not float32 x, y, z, intensity: save it as .npy or .pcd.")
    return values[:, :3].copy()


READERS: dict[str, Callable[[Path], Array]] = {
    ".pcd": read_pcd,
    ".ply": lambda path: read_ply(path)[0],
    ".bin": _read_bin,
    ".npy": _read_npy,
    **dict.fromkeys(LAS_SUFFIXES, read_las),
    **dict.fromkeys(TABLE_SUFFIXES, lambda path: read_table(path, 3)),
    **dict.fromkeys(MESH_SUFFIXES, lambda path: read_mesh(path)[0]),
}
