"""The body of a PCD or PLY file, whose header has said how many records there are."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.cells import SAMPLE_LINES, ends_mid_number
from trivoc_ros.files.text import cut_off
from trivoc_ros.geometry import Array


def coordinate_fields(names: Sequence[str], path: Path) -> list[int]:
    lowered = [name.lower() for name in names]
    if not {"x", "y", "z"} <= set(lowered):
        raise InputError(f"{path} needs the fields x, y and z, but has: {' '.join(names)}.")
    return [lowered.index(axis) for axis in "xyz"]


def text_records(body: bytes, count: int, path: Path) -> list[str]:
    """The lines of a text body that must hold `count` of them."""
    text = body.decode("latin-1").replace("\r", "\n").rstrip("\x1a\0")
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    if len(lines) < count:
        raise cut_off(path, f"it has {len(lines)} of its {count} lines")
    if len(lines) > count:
        raise InputError(
            f"{path} has {len(lines)} data lines but its header says {count}; fix that."
        )
    if count and not text.endswith("\n"):
        tail = [line.split() for line in lines[-SAMPLE_LINES:]]
        short = len(tail) > 1 and len(tail[-1]) < min(map(len, tail[:-1]))
        if short or ends_mid_number(text, [row[-1] for row in tail]):
            raise cut_off(path, "its last line is unfinished")
    return lines


def text_points(lines: Sequence[str], columns: Sequence[int], path: Path) -> Array:
    if not lines:
        return np.empty((0, 3))
    try:
        return np.loadtxt(lines, usecols=columns, ndmin=2, comments=None)
    except (ValueError, IndexError) as error:
        raise InputError(f"{path} has a damaged data line ({error}); export it again.") from error


def binary_points(
    body: bytes | Array, count: int, fields: Sequence[tuple[str, int, int]], path: Path
) -> Array:
    """`fields` are the type, first offset and stride of x, y and z."""
    if not count:
        return np.empty((0, 3))
    needed = max(
        start + (count - 1) * step + np.dtype(kind).itemsize for kind, start, step in fields
    )
    if len(body) < needed:
        raise cut_off(path, f"it has {len(body)} of at least {needed} bytes of data")
    columns = [np.ndarray(count, kind, body, start, (step,)) for kind, start, step in fields]
    points = np.empty((count, 3), np.result_type(np.float32, *columns).newbyteorder("="))
    with np.errstate(invalid="ignore"):
        for axis, column in enumerate(columns):
            points[:, axis] = column
    return points
