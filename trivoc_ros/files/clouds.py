"""Point-cloud files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array, as_points


def read_cloud(path: str | Path) -> Array:
    """The (N, 3) points of a .npy file, or of one that Open3D reads."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is not a file; check the path.")
    if path.suffix.lower() == ".npy":
        return as_points(np.load(path), str(path))
    return np.array(require("open3d", f"Reading {path}").io.read_point_cloud(str(path)).points)
