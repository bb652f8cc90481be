"""Writing outputs: whole or not at all, and never over an input."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.pcd import pcd_header
from trivoc_ros.files.ply import ply_header
from trivoc_ros.geometry import Array, float_type_for

CLOUD_SUFFIXES = (".ply", ".pcd", ".npy", ".xyz", ".txt", ".csv")
TRANSFORM_SUFFIXES = (".txt", ".npy", ".json")
PICTURE_SUFFIXES = (".png", ".jpg", ".svg", ".pdf")


def check_outputs(
    outputs: Iterable[tuple[Path | None, Sequence[str]]], inputs: Iterable[Path | str | None]
) -> None:
    """Refuse, before any work, a path that cannot or must not be written. () is any extension."""
    taken = [Path(path).expanduser().resolve() for path in inputs if path]
    for path, suffixes in outputs:
        if path is None:
            continue
        target = path.resolve()
        if any(_is_same(target, other) or _is_inside_bag(target, other) for other in taken):
            raise InputError(
                f"{path} is an input or another output of this command; use a new name."
            )
        if target.is_dir():
            raise InputError(f"{path} is a folder that exists already; use a new name.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"{path} needs one of the extensions {' '.join(suffixes)}.")
        if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
            raise InputError(f"{path} cannot be written: make the folder {path.parent} first.")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not an ordinary file; use a new name.")
        taken.append(target)


def _is_same(one: Path, other: Path) -> bool:
    return one == other or (one.exists() and other.exists() and one.samefile(other))


def _is_inside_bag(path: Path, folder: Path) -> bool:
    return path.exists() and folder in path.parents


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends without an error."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".trivoc-", dir=target.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        draft.replace(target)


def write_transform(path: Path, transform: Array) -> None:
    with whole_file(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, transform)
        elif path.suffix.lower() == ".json":
            file.write(json.dumps({"transform": transform.tolist()}).encode() + b"\n")
        else:
            np.savetxt(file, transform, "%.17g")


def write_cloud(path: Path, points: Array, colours: Array | None = None) -> None:
    """Colours are (N, 3) uint8 RGB, and follow the coordinates in a table."""
    suffix, kind = path.suffix.lower(), float_type_for(points)
    columns = {axis: points[:, index].astype(f"<{kind}") for index, axis in enumerate("xyz")}
    if colours is not None and suffix == ".pcd":
        columns["rgb"] = (colours @ np.array([1 << 16, 1 << 8, 1])).astype("<u4").view("<f4")
    elif colours is not None:
        columns |= dict(zip(("red", "green", "blue"), colours.T, strict=True))
    table = points if colours is None else np.hstack([points, colours])
    with whole_file(path) as draft, draft.open("wb") as file:
        if suffix in (".ply", ".pcd"):
            records = np.rec.fromarrays(
                list(columns.values()), [(n, c.dtype) for n, c in columns.items()]
            )
            header = ply_header(records) if suffix == ".ply" else pcd_header(records)
            file.write(header.encode() + records.tobytes())
        elif suffix == ".npy":
            np.save(file, table)
        else:
            separator, header = (",", ",".join(columns)) if suffix == ".csv" else (" ", "")
            np.savetxt(file, table, "%.13g", separator, header=header, comments="")
