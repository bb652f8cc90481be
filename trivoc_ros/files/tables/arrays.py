"""Clouds that are bare arrays: NumPy's files, and KITTI's."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import INTENSITY, Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.records import cloud_of
from trivoc_ros.files.tables.columns import guessed_names
from trivoc_ros.files.text import cut_off, open_file, peek, read_bytes
from trivoc_ros.geometry import Array, as_points, check_point_count


def load_array(path: Path) -> Array:
    with open_file(path) as file:
        if peek(file, 6) != b"\x93NUMPY":
            raise InputError(
                f"{path} is not a NumPy array file; give it the extension of its format."
            )
        try:
            npy = np.lib.format
            old = npy.read_magic(file) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
            rows = shape if kind.names or len(shape) < 2 else shape[:-1]
            check_point_count(max(math.prod(rows), *shape, 0), str(path))
            if math.prod(shape) * kind.itemsize > path.stat().st_size:
                raise ValueError("its data ends early")
            file.seek(0)
            return np.asarray(np.load(file))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a damaged header can raise nearly anything
            raise InputError(f"{path} is cut off or holds no plain numbers ({error}).") from error


def read_npy(path: Path, whole: bool) -> Cloud:
    values = load_array(path)
    if names := values.dtype.names:
        columns = [values.reshape(-1)[name] for name in names]
        if any(
            c.dtype.kind not in "fiu"
            for n, c in zip(names, columns, strict=True)
            if n.lower() in "xyz"
        ):
            raise InputError(f"{path} has coordinates that are no numbers; export it again.")
        return cloud_of(names, columns, path, whole)
    if values.ndim == 3:  # an organised cloud
        values = values.reshape(-1, values.shape[2])
    # Columns past z are intensity, colour or normals, unless the array is transposed.
    if values.ndim != 2 or not 3 < values.shape[1] <= max(len(values), 16):
        return Cloud(as_points(values, str(path)))
    points, others = as_points(values[:, :3], str(path)), list(values.T[3:]) * whole
    return Cloud(points, dict(zip(guessed_names(others), others, strict=True)))


def read_bin(path: Path, _whole: bool) -> Cloud:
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
    return Cloud(values[:, :3].copy(), dict(zip((INTENSITY, "ring"), values.T[3:], strict=False)))
