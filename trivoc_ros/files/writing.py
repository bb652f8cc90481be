"""Writing outputs: whole or not at all, and never over an input."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import painted
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds.saving import CLOUD_SUFFIXES as CLOUD_SUFFIXES
from trivoc_ros.files.clouds.saving import save_cloud
from trivoc_ros.files.drafts import check_folder_of
from trivoc_ros.files.drafts import whole_file as whole_file
from trivoc_ros.files.inputs import Input, file_input
from trivoc_ros.geometry import Array

TRANSFORM_SUFFIXES = (".txt", ".npy", ".json")
PICTURE_SUFFIXES = (".png", ".jpg", ".svg", ".pdf")


def check_outputs(
    outputs: Iterable[tuple[Path | None, Sequence[str]]],
    inputs: Iterable[Input | Path | str | None],
) -> None:
    """Refuse, before any work, a path that cannot or must not be written. () is any extension."""
    given = [one if isinstance(one, Input) else file_input(one) for one in inputs if one]
    taken = [one.path.resolve() for one in given]
    for path, suffixes in outputs:
        if path is None:
            continue
        target = path.resolve()
        if any(_is_same(target, other) for other in taken):
            raise InputError(
                f"{path} is an input or another output of this command; use a new name."
            )
        for one in given:
            _check_spares(path, one)
        if target.is_dir():
            raise InputError(f"{path} is a folder that exists already; use a new name.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"{path} needs one of the extensions {' '.join(suffixes)}.")
        check_folder_of(path)
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not an ordinary file; use a new name.")
        taken.append(target)


def _is_same(one: Path, other: Path) -> bool:
    return one == other or (one.exists() and other.exists() and one.samefile(other))


def _check_spares(path: Path, given: Input) -> None:
    target = path.resolve()
    is_inside = given.owns_folder and given.path.resolve() in target.parents
    if target.exists() and (is_inside or any(_is_same(target, part) for part in given.parts)):
        raise InputError(f"{path} is an input, as a part of {given.path}; use a new name.")
    if any(map(given.would_take, (target, path.parent.resolve() / path.name))):
        raise InputError(
            f"{path} would be read as a part of {given.path} the next time; write it to another"
            " folder."
        )


def write_transform(path: Path, transform: Array, scale: float = 1.0) -> None:
    """Only JSON has room for a `scale`."""
    with whole_file(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, transform)
        elif path.suffix.lower() == ".json":
            record = {"transform": transform.tolist(), **({} if scale == 1 else {"scale": scale})}
            file.write(json.dumps(record).encode() + b"\n")
        else:
            np.savetxt(file, transform, "%.17g")


def write_cloud(path: Path, points: Array, colours: Array | None = None) -> None:
    """Colours are (N, 3) uint8 RGB, and follow the coordinates in a table."""
    save_cloud(path, painted(points, None, colours))
