"""Transforms and camera matrices, as people write them down."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from trivoc_ros.clouds.rgbd_frame import camera_of
from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.tables.arrays import load_array
from trivoc_ros.files.text import existing_file, read_short_text, read_yaml_text
from trivoc_ros.geometry import Array, as_transform, from_quaternion, rigid

CAMERA = ("fx", "fy", "cx", "cy")
CAMERA_NAMES = {"fu": "fx", "fv": "fy", "flx": "fx", "fly": "fy", "ppx": "cx", "ppy": "cy"}
CAMERA_NAMES |= {"cu": "cx", "cv": "cy", "u0": "cx", "v0": "cy", **{name: name for name in CAMERA}}
CAMERA_NAMES |= {"px": "cx", "py": "cy", "focalx": "fx", "focaly": "fy"}
CAMERA_NAMES |= {f"{word}{axis}": f"c{axis}" for word in ("center", "centre") for axis in "xy"}
# In order of preference. A calibration's P is for its rectified images.
CAMERA_KEYS = (
    "projectionmatrix",
    "p",
    "cameramatrix",
    "k",
    "intrinsicmatrix",
    "camk",
    "intrinsics",
)
POSE_KEYS = ("transform", "transformation", "transformmatrix", "matrix", "pose", "extrinsic", "t")
PLACE_KEYS = ("translation", "position", "t")
_NAMED_VALUE = re.compile(r"(?m)^[ \t]*([A-Za-z][\w.]*)[ \t]*[=:][ \t]*([-+\d.,eE]*\d)[ \t;]*$")
_FACTOR = re.compile(r"(?m)^\s*(1\.0e[-+]\d+)\s*\*\s*$")  # MATLAB prints one above a matrix


def read_transform(path: str | Path) -> Array:
    """A 4x4 or 3x4 as text, .npy, JSON or YAML, or a translation and a named rotation."""
    path = existing_file(path)
    if path.suffix.lower() == ".npy":
        values: Array | None = load_array(path)
    elif (document := _document(path, {*POSE_KEYS, *PLACE_KEYS})) is not None:
        values = _named_pose(document)
    else:
        values = _numbers(path)
    if values is None or values.dtype.kind not in "fiu":
        raise InputError(
            f"{path} has no 'transform' of 16 numbers, nor a translation and a rotation."
        )
    if values.size not in (12, 16):
        raise InputError(f"{path} holds {values.size} numbers, but a transform has 12 or 16.")
    matrix = np.append(values, [0, 0, 0, 1])[:16].reshape(4, 4)
    by_columns = matrix[3, :3].any() and not matrix[:3, 3].any()  # as MATLAB and OpenGL have it
    return as_transform(matrix.T if by_columns else matrix, str(path))


def read_intrinsics(path: Path) -> Array:
    """fx, fy, cx and cy: by name, as a camera matrix, or in that order."""
    if path.suffix.lower() == ".npy":
        values: Array | None = load_array(path)
    elif (document := _document(path, {*CAMERA_NAMES, *CAMERA_KEYS})) is not None:
        values = _named_camera(_entries(document))
        values = _first_array(document, CAMERA_KEYS, (4, 9, 12, 16)) if values is None else values
    else:
        values = _camera_in_text(path)
    if values is None:
        raise InputError(
            f"{path} has neither fx, fy, cx and cy, nor a 'camera_matrix' of 9 numbers."
        )
    if values.size in (9, 12, 16):
        values = values.reshape(-1, 3 if values.size == 9 else 4)[:3, :3]
        values = values.T if values[2, :2].any() and not values[:2, 2].any() else values
    try:
        return camera_of(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _document(path: Path, known: set[str]) -> Any:
    """The file as JSON or YAML, if it is meant as one. The `known` keys may have only one value."""
    text = read_yaml_text(path)
    is_yaml = re.search(
        r"(?m)^ *(position|translation|camera_matrix|k): *\n +(x:|data:|rows:|- )|^k:\n- ", text
    )
    if path.suffix.lower() not in (".json", ".yaml", ".yml") and not (
        text.lstrip().startswith("{") or is_yaml
    ):
        return None
    document = _parsed(text, path)
    for level in _levels(document):
        entries = [(_key(name), value) for node in level for name, value in node.items()]
        if twice := [key for key, value in entries if key in known and value != dict(entries)[key]]:
            raise InputError(f"{path} has several values for '{twice[0]}'; keep the one to use.")
        known -= {key for key, _ in entries}
    return document


def _parsed(text: str, path: Path) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text) or {}
    try:
        # OpenCV writes a directive and tags of its own, and a topic's echo ends with a rule.
        text = re.sub(r"(?m)^%YAML.*|!!opencv-\w+", "", text).expandtabs(4)
        return next(filter(None, yaml.safe_load_all(text)), {})
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is cut off or is not JSON or YAML: {' '.join(str(error).split())}"
        ) from error


def _key(name: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower().rpartition(".")[2])


def _levels(document: Any) -> Iterator[list[dict[Any, Any]]]:
    """The mappings at each depth, the outermost first."""
    nodes = [document]
    for _ in range(6):
        listed = (node[:100] if isinstance(node, list) else [node] for node in nodes)
        level = [node for node in chain(*listed) if isinstance(node, dict)][:100]
        yield level
        nodes = [value for node in level for value in node.values()]


def _entries(document: Any) -> dict[str, Any]:
    """Every key and value. An outer one hides an inner."""
    nodes = chain(*reversed(list(_levels(document))))
    return {_key(name): value for node in nodes for name, value in node.items()}


def _array(value: Any, sizes: tuple[int, ...]) -> Array | None:
    if isinstance(value, dict):
        parts = {str(name).removeprefix("q"): part for name, part in value.items()}
        value = value.get("data", [parts[axis] for axis in "xyzw" if axis in parts])
    rows = value if isinstance(value, list) and len(value) <= 16 else []
    if any(isinstance(cell, list) for row in rows if isinstance(row, list) for cell in row):
        return None
    try:
        values = np.array(rows, np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return values if values.size in sizes and (values.size == 3 or values.any()) else None


def _first_array(document: Any, keys: tuple[str, ...], sizes: tuple[int, ...]) -> Array | None:
    """Under one of the keys, or else the only one that has such a size."""
    entries = _entries(document)
    for value in (document, *(entries.get(key) for key in keys)):
        if (found := _array(value, sizes)) is not None:
            return found
    others = [
        found for value in entries.values() if (found := _array(value, sizes[-3:])) is not None
    ]
    return others[0] if len(others) == 1 else None


def _named_pose(document: Any) -> Array | None:
    if (matrix := _first_array(document, POSE_KEYS, (12, 16))) is not None:
        return matrix
    entries = _entries(document)
    place = _array(next((entries[k] for k in PLACE_KEYS if k in entries), 0), (3,))
    given = next(
        (entries[k] for k in ("rotation", "orientation", "quaternion", "r") if k in entries), 0
    )
    # Four bare numbers could have w first or last.
    turn = _array(given, (4, 9) if isinstance(given, dict) else (9,))
    if place is None or turn is None or not np.isfinite(turn).all() or np.abs(turn).max() < 0.1:
        return None
    return (
        from_quaternion(turn, place.ravel())
        if turn.size == 4
        else rigid(turn.reshape(3, 3), place.ravel())
    )


def _named_camera(entries: dict[str, Any]) -> Array | None:
    named = {CAMERA_NAMES[key]: value for key, value in entries.items() if key in CAMERA_NAMES}
    return _array([named.get(name, "") for name in CAMERA], (4,))


def _camera_in_text(path: Path) -> Array | None:
    """Names may stand in a header, or each before its value."""
    values, names = _numbers(path), []
    text = read_short_text(path)
    pairs = [(_camera_name(word), value) for word, value in _NAMED_VALUE.findall(text)]
    if sorted(name for name, _ in pairs if name) == sorted(CAMERA):
        return cells.to_numbers([dict(pairs)[name] for name in CAMERA], path)[0]
    for lines in (
        [line for line in text.split("\n") if not cells.is_comment(line)],
        text.split("\n"),
    ):
        for line in lines:
            line = re.sub(r"[(\[] *[A-Za-z]+ *[)\]]", "", line)  # a unit
            keys = [_camera_name(word) for word in re.findall(r"(?<![\w.])[A-Za-z][\w.]*", line)]
            if len(keys) and (sum(map(bool, keys)) > 1 or re.search(r"[\s=:,;]-?\d", line)):
                names += keys if sum(map(bool, keys)) > 1 else [max(keys)]
        if set(names) >= set(CAMERA):
            names = names if len(names) == len(values) else [name for name in names if name]
            if len(names) == len(values):
                once = all(names.count(name) == 1 for name in CAMERA)
                return (
                    _named_camera(dict(zip(names, values.tolist(), strict=True))) if once else None
                )
            return values if values.size in (9, 16) else None
        if values.size == 4 and len(names) > 1:
            return None  # they have names, and those are not understood
        names = []
    return values


def _camera_name(word: str) -> str:
    """Which of fx, fy, cx and cy a name such as color_fx or fx_d stands for, if any."""
    parts = (_key(word), *word.lower().split("_"))
    return next((CAMERA_NAMES[part] for part in parts if part in CAMERA_NAMES), "")


def _numbers(path: Path) -> Array:
    """Every number in a small text file, in order, whatever brackets and names surround them."""
    text = "\n".join(
        line for line in read_short_text(path).split("\n") if not cells.is_comment(line)
    )
    factor = _FACTOR.search(text)
    text = _FACTOR.sub("", text).rpartition("- Matrix:")[2]  # as tf2_echo ends
    text = re.sub(r"(?m)^.*?(In |Out)\[\d+\]:", "", text)
    if len(blocks := re.split(r"(?m)^ *Columns? \d.*$", text)[1:]) > 1:  # MATLAB wraps wide rows
        rows = zip(*(block.strip().split("\n") for block in blocks), strict=False)
        text = "\n".join(map(" ".join, rows))
    if re.search(r"\[\s*[-+\[.\d]", text):  # what a program printed, so with decimal points
        opening = re.search(r"\[\s*\[", text) or re.search(r"\[\s*[-+.\d]", text)
        inside = text[
            opening.start() if opening else 0 : text.rindex("]") + 1 if "]" in text else 0
        ]
        if inside.count("[") != inside.count("]") or not inside:
            raise InputError(f"{path} is cut off: a bracket is not closed; copy it again.")
        found = [cell for cell in re.split(r"[\s,;\[\]()]+", inside) if cells.is_number(cell)]
    else:
        lines = re.sub(r"\s*[=:]\s*", " ", text).split("\n")
        separator = cells.find_separator(lines, 1 if "=" in text or ":" in text else 3)
        parts = (
            part
            for line in lines
            for cell in cells.split(line, separator)
            for part in _unnamed(cell)
        )
        found = list(filter(cells.is_number, parts))
    return cells.to_numbers(found, path)[0] * (float(factor[1]) if factor else 1)


def _unnamed(cell: str) -> list[str]:
    return [cell] if cells.is_number(cell) else [word.rstrip(",;") for word in cell.split()[-1:]]
