"""The body of a PCD or PLY file, whose header has said how many records there are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.cloud import COLOURS, NORMALS, Cloud, unpacked_colours
from trivoc_ros.errors import InputError
from trivoc_ros.files.cells import SAMPLE_LINES, ends_mid_number
from trivoc_ros.files.text import BLOCK, cut_off
from trivoc_ros.geometry import Array

SYNONYMS = (
    (COLOURS, ("r", "g", "b")),
    (COLOURS, ("diffuse_red", "diffuse_green", "diffuse_blue")),
    (COLOURS, COLOURS),
    (NORMALS, ("normal_x", "normal_y", "normal_z")),
    (NORMALS, ("normalx", "normaly", "normalz")),
    (NORMALS, ("normals:0", "normals:1", "normals:2")),
    (NORMALS, NORMALS),
)
PADDING = "_"


@dataclass(frozen=True)
class Field:
    name: str
    kind: str  # a NumPy type
    repeat: int = 1

    @property
    def size(self) -> int:
        return np.dtype(self.kind).itemsize * self.repeat


def coordinate_fields(names: Sequence[str], path: Path) -> list[int]:
    lowered = [name.lower() for name in names]
    if not {"x", "y", "z"} <= set(lowered):
        raise InputError(f"{path} needs the fields x, y and z, but has: {' '.join(names)}.")
    return [lowered.index(axis) for axis in "xyz"]


def cloud_of(names: Sequence[str], columns: Sequence[Array], path: Path, whole: bool) -> Cloud:
    """Coordinates in their own precision, and if `whole` every other column too."""
    axes = coordinate_fields(names, path)
    kind = np.result_type(np.float32, *(columns[axis] for axis in axes)).newbyteorder("=")
    points = np.empty((len(columns[0]), 3), kind)
    with np.errstate(invalid="ignore"):
        for index, axis in enumerate(axes):
            points[:, index] = columns[axis] if columns[axis].ndim == 1 else columns[axis][:, 0]
    others = [
        pair for index, pair in enumerate(zip(names, columns, strict=True)) if index not in axes
    ]
    return Cloud(points, usual_names(others) if whole else {})


def usual_names(columns: Sequence[tuple[str, Array]]) -> dict[str, Array]:
    """Copies of the columns, with colours and normals under one set of names."""
    fields: dict[str, Array] = {}
    for name, values in columns:
        if name.lower() in ("rgb", "rgba") and values.ndim == 1 and values.itemsize == 4:
            fields |= unpacked_colours(values, alpha=name.lower() == "rgba")
        elif name != PADDING:
            while name in fields or name in tuple("xyz"):
                name += "_2"
            fields[name] = values.astype(values.dtype.newbyteorder("="))
    lowered = {name.lower(): name for name in fields}
    renamed: dict[str, str] = {}
    for usual, given in SYNONYMS:
        if lowered.keys() >= set(given) and not (fields.keys() - set(given)) & set(usual):
            renamed |= {lowered[old]: new for old, new in zip(given, usual, strict=True)}
    return {renamed.get(name, name): values for name, values in fields.items()}


def binary_columns(
    body: bytes | Array, count: int, fields: Sequence[Field], by_field: bool = False
) -> list[Array]:
    """Views of whole records, or with `by_field` of one field after another."""
    columns, start, step = [], 0, sum(field.size for field in fields)
    for field in fields:
        strides = (field.size if by_field else step, field.size // field.repeat)
        column: Array = np.ndarray(
            (count, field.repeat), field.kind, body, start * bool(count), strides
        )
        columns.append(column[:, 0] if field.repeat == 1 else column)
        start += field.size * (count if by_field else 1)
    return columns


def read_exactly(file: BinaryIO, size: int, path: Path) -> bytes:
    start = file.tell()
    left = file.seek(0, 2) - start
    if left < size:
        raise cut_off(path, f"it has {left} of its {size} bytes of data")
    file.seek(start)
    return file.read(size)


class TextBody:
    """Data lines, a block at a time."""

    def __init__(self, file: BinaryIO, count: int, path: Path) -> None:
        self._file, self._count, self._path = file, count, path
        self._lines: list[str] = []
        self._rest, self._taken = "", 0
        start = file.tell()
        self._most = (file.seek(0, 2) - start + 1) // 2  # lines that there is room for
        file.seek(start)

    def take(self, count: int) -> Iterator[list[str]]:
        while count:
            if not self._lines and not self._refill():
                raise cut_off(self._path, f"it has {self._taken} of its {self._count} lines")
            lines, self._lines = self._lines[:count], self._lines[count:]
            count, self._taken = count - len(lines), self._taken + len(lines)
            yield lines

    def columns(
        self, count: int, fields: Sequence[Field], whole: bool
    ) -> tuple[list[str], list[Array]]:
        """The names and values of the next `count` records: if not `whole`, only x, y and z."""
        starts = np.cumsum([0] + [field.repeat for field in fields])
        chosen = (
            range(len(fields)) if whole else coordinate_fields([f.name for f in fields], self._path)
        )
        wanted = [starts[i] + k for i in chosen for k in range(fields[i].repeat if whole else 1)]
        if starts[-1] > 2 * self._most or count * starts[-1] > 3 * self._most:
            raise cut_off(self._path, f"it is too short for its {self._count} lines")
        table, row = np.empty((count, len(wanted))), 0
        for lines in self.take(count):
            try:
                table[row : row + len(lines)] = np.loadtxt(
                    lines, usecols=wanted, ndmin=2, comments=None
                )
            except (ValueError, IndexError) as error:
                raise InputError(
                    f"{self._path} has a damaged data line ({error}); export it again."
                ) from error
            row += len(lines)
        names = [fields[i].name for i in chosen]
        if not whole:
            return names, list(table.T)
        return names, [_typed(table[:, starts[i] : starts[i + 1]], fields[i]) for i in chosen]

    def finish(self) -> None:
        extra = 0
        while self._lines or self._refill():
            extra, self._lines = extra + len(self._lines), []
        if extra:
            raise InputError(
                f"{self._path} has {self._count + extra} data lines but its header says"
                f" {self._count}; fix that."
            )

    def _refill(self) -> bool:
        while not self._lines:
            block = self._file.read(BLOCK)
            text = self._rest + block.decode("latin-1").replace("\r", "\n")
            last = len(block) < BLOCK
            if not text:
                return False
            text, _, self._rest = (text.rstrip("\x1a\0"), "", "") if last else text.rpartition("\n")
            self._lines = [line for line in text.split("\n") if line.strip() and line[0] != "#"]
            if last and self._lines and not text.endswith("\n"):
                tail = [line.split() for line in self._lines[-SAMPLE_LINES:]]
                short = len(tail) > 1 and len(tail[-1]) < min(map(len, tail[:-1]))
                if short or ends_mid_number(text, tail):
                    raise cut_off(self._path, "its last line is unfinished")
        return True


def _typed(values: Array, field: Field) -> Array:
    """Coordinates keep every digit that was written. PCL prints packed colours as whole numbers."""
    values = values[:, 0] if field.repeat == 1 else values
    packed = field.name.lower() in ("rgb", "rgba") and (values == np.rint(values)).all()
    with np.errstate(invalid="ignore", over="ignore"):
        if packed:
            return values.astype(np.int64).astype(np.uint32)
        return values if field.name.lower() in tuple("xyz") else values.astype(field.kind)
