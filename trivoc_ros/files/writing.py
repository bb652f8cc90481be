"""Writing outputs: whole or not at all, and never over an input."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import painted
from trivoc_ros.errors import InputError
from trivoc_ros.files.drafts import whole_file as whole_file
from trivoc_ros.files.saving import CLOUD_SUFFIXES as CLOUD_SUFFIXES
from trivoc_ros.files.saving import save_cloud
from trivoc_ros.geometry import Array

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
    save_cloud(path, painted(points, None, colours))
