"""E57 and PTX files. Each holds any number of scans, which are joined by their stored poses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cloud import COLOURS, INTENSITY, NORMALS, Cloud
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.text import count_lines, cut_off, text_blocks
from trivoc_ros.geometry import MAX_POINTS, Array, as_transform, check_point_count, from_quaternion

CHUNK = 100_000  # lines
CARTESIAN = tuple(f"cartesian{axis}" for axis in "XYZ")
SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
E57_NAMES = dict(
    zip(
        ("colorRed", "colorGreen", "colorBlue", "nor:normalX", "nor:normalY", "nor:normalZ"),
        (*COLOURS, *NORMALS),
        strict=True,
    )
)


def read_e57(path: Path, whole: bool) -> Cloud:
    pye57 = require("pye57", "Reading E57")
    try:
        with pye57.E57(str(path)) as file:
            headers = [file.get_header(index) for index in range(file.scan_count)]
            check_point_count(sum(header.point_count for header in headers), str(path))
            return joined(
                [_e57_scan(pye57.libe57, file, h, whole) for h in headers if h.point_count]
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # libE57Format has an error type of its own
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{path} is cut off or is not an E57 file ({cause}); copy it again."
        ) from error


def _e57_scan(library: Any, file: Any, header: Any, whole: bool) -> Cloud:
    """Every row. pye57's own `read_scan` leaves out the invalid ones, and knows few fields."""
    stored, count = header.point_fields, header.point_count
    axes = CARTESIAN if set(CARTESIAN) <= set(stored) else SPHERICAL
    state = "cartesianInvalidState" if axes is CARTESIAN else "sphericalInvalidState"
    columns = {name: np.empty(count) for name in stored if whole or name in (*axes, state)}
    buffers = library.VectorSourceDestBuffer()
    for name, values in columns.items():
        buffers.append(library.SourceDestBuffer(file.image_file, name, values, count, True, True))
    reader = header.points.reader(buffers)
    reader.read()
    reader.close()
    points = np.column_stack([columns.pop(name) for name in axes])
    if axes is SPHERICAL:
        reach, around, above = points.T
        rays = [np.cos(above) * np.cos(around), np.cos(above) * np.sin(around), np.sin(above)]
        points = (reach * rays).T
    if state in columns:
        points[columns.pop(state) != 0] = np.nan
    fields = {E57_NAMES.get(n, n): v for n, v in columns.items() if n not in SPHERICAL}
    for name in fields.keys() & set(COLOURS):
        fields[name] = fields[name].astype(np.uint8 if fields[name].max() < 256 else np.uint16)
    pose = (
        from_quaternion(np.roll(header.rotation, -1), header.translation)
        if header.has_pose()
        else np.eye(4)
    )
    return Cloud(points, fields).moved(pose)


def read_ptx(path: Path, whole: bool) -> Cloud:
    """A scan is two counts, a pose in four and again in four lines, and a line for each ray."""
    if path.stat().st_size > 6 * MAX_POINTS:
        check_point_count(count_lines(path), str(path))
    lines = (line for text in text_blocks(path) for line in text.split("\n") if line.strip())
    scans = []
    while header := list(islice(lines, 10)):
        try:
            count = int(header[0]) * int(header[1])
            matrix = np.array([line.split() for line in header[6:]], float).T
            check_point_count(count, str(path))
            table = _numbers(lines, count, whole, path)
            points = table[:, [0, 1, 2]]
        except InputError:
            raise
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{path} is cut off or is not a PTX file ({str(error)[:80]}); export it again."
            ) from error
        points[~points.any(axis=1)] = np.nan  # no return
        names = {1: (INTENSITY,), 3: COLOURS}.get(table.shape[1] - 3, (INTENSITY, *COLOURS))
        scan = Cloud(points, dict(zip(names, table.T[3:], strict=False)))
        scans.append(scan.moved(as_transform(matrix, f"The pose of a scan in {path}")))
    return joined(scans)


def _numbers(lines: Iterator[str], count: int, whole: bool, path: Path) -> Array:
    """(count, 3), or if `whole` as wide as the widest line: a miss may have no colour."""
    parts, width = [np.empty((0, 7 if whole else 3))], 3
    for start in range(0, count, CHUNK):
        chunk = list(islice(lines, min(CHUNK, count - start)))
        if len(chunk) < min(CHUNK, count - start):
            raise cut_off(path, f"a scan has {start + len(chunk)} of its {count} points")
        points = np.loadtxt(chunk, usecols=(0, 1, 2), ndmin=2, comments=None)
        if whole:
            others = [line.split()[3:7] for line in chunk]
            width = max(width, 3 + max(map(len, others)))
            padded = np.array([row + ["0"] * (4 - len(row)) for row in others], float)
            points = np.hstack([points, padded])
        parts.append(points)
    return np.vstack(parts)[:, :width]


def joined(scans: Sequence[Cloud]) -> Cloud:
    """A field that only some of them have is 0 in the others."""
    kinds = {name: values.dtype for scan in scans for name, values in scan.fields.items()}
    fields = {
        name: np.concatenate([s.fields.get(name, np.zeros(len(s.points), kind)) for s in scans])
        for name, kind in kinds.items()
    }
    if len(scans) > 1 and fields:
        fields["scan"] = np.repeat(
            np.arange(len(scans), dtype="u2"), [len(s.points) for s in scans]
        )
    return Cloud(np.vstack([np.empty((0, 3)), *(scan.points for scan in scans)]), fields)
