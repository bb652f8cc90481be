"""LAS and LAZ files, through laspy."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError, MissingDependencyError, require
from trivoc_ros.files.text import cut_off
from trivoc_ros.geometry import Array, check_point_count

LAS_SUFFIXES = (".las", ".laz")
CHUNK = 1_000_000  # points; only their coordinates are kept


def read_las(path: Path) -> Array:
    """float64, with the header's scale and offset applied."""
    laspy = require("laspy", "Reading LAS and LAZ")
    try:
        with laspy.open(path) as reader:
            header = reader.header
            check_point_count(header.point_count, str(path))
            end = header.offset_to_point_data + header.point_count * header.point_format.size
            if header.are_points_compressed:
                require("lazrs", "Reading LAZ")
            elif path.stat().st_size < end:
                raise cut_off(path, f"it has {path.stat().st_size} of at least {end} bytes")
            chunks = [np.column_stack([c.x, c.y, c.z]) for c in reader.chunk_iterator(CHUNK)]
    except (InputError, MissingDependencyError, MemoryError):
        raise
    except Exception as error:  # laspy and its decompressor each have errors of their own
        raise InputError(
            f"{path} is cut off or is not a LAS file ({error}); copy or export it again."
        ) from error
    return np.vstack([np.empty((0, 3)), *chunks])
