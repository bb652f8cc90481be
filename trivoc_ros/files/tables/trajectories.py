"""Trajectories in TUM's and KITTI's formats, or as a table whose header names the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.tables.layout import is_filled
from trivoc_ros.files.text import cut_off, existing_file, read_text
from trivoc_ros.files.units import table_units
from trivoc_ros.geometry import MAX_COORDINATE, Array, from_quaternion, orthonormalised

MOST_BYTES = 500_000_000  # five hours of motion capture
TUM = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
LEAST_NUMBERS = len(TUM) - 2  # on a line that is meant as a pose
MATRIX_WIDTHS = (12, 13, 16, 17)  # a 3x4 or a 4x4, with or without a stamp before it
FORMS = "'time x y z qx qy qz qw' (TUM) or the 12 numbers of a 3x4 (KITTI)"
ROUNDING = 0.02  # of a rotation's numbers
LATEST = 1e11  # seconds; a larger stamp is in ms, us or ns
_TIME = re.compile(r"t|ts|time|(time)?stamp|secs?|seconds")
_TURN = re.compile(r"q|quat(ernion)?|orientation|rot(ation)?")
_OTHER = re.compile(r"[vwab]|vel(ocity)?|twist|linear|angular|covariance|std|sigma")


def read_trajectory(path: Path) -> tuple[Array | None, Array]:
    """Seconds, if the file has them, and (N, 4, 4) poses. One that is missing is NaN."""
    if existing_file(path).stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES // 10**6} MB; keep fewer of its poses.")
    preamble, rows, numbers, separator = _rows(path)
    columns = _named_columns(preamble, len(rows[0]), path) or _numeric_columns(rows, path)
    values = _values(rows, numbers, columns, path)
    is_tum = len(columns) == len(TUM)
    has_stamps = is_tum or len(columns) % 2 == 1
    known = np.isfinite(values).all(axis=1)
    given = values[known, has_stamps:].clip(-MAX_COORDINATE, MAX_COORDINATE)
    if not known.any():
        raise InputError(f"{path} has no whole pose; give lines of {FORMS}.")
    if not (is_rigid := _are_rigid(given)).all():
        raise InputError(
            f"{path}, line {np.array(numbers)[known][is_rigid.argmin()]}: that is no rigid pose;"
            f" give {FORMS}."
        )
    poses = np.full((len(values), 4, 4), np.nan)
    poses[known] = [_pose_of(row) for row in given]
    if is_tum and (units := table_units(preamble, columns[1:4], separator)):
        poses[:, :3, 3] *= [(unit and unit.metres) or 1.0 for unit in units]
    if not has_stamps:
        return None, poses
    seconds = values[known, 0]
    while np.abs(seconds).max() > LATEST:
        seconds = seconds / 1000
    return seconds, poses[known]


def _rows(path: Path) -> tuple[list[list[str]], list[list[str]], list[int], str]:
    """The lines above the data, the data, its line numbers and the separator."""
    text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not text; give lines of {FORMS}.")
    lines = text.split("\n")
    separator = cells.find_separator(lines, len(TUM))
    split = {n: cells.split(line, separator) for n, line in enumerate(lines, 1) if is_filled(line)}
    first = next((n for n, row in split.items() if _count_numbers(row) >= LEAST_NUMBERS), 0)
    if not first:
        raise InputError(f"{path} has no poses; give lines of {FORMS}.")
    above = [cells.split(line.lstrip("#/% \t"), separator) for line in lines[: first - 1]]
    # Files that were joined repeat their headings. A pose that was commented out is none.
    headings = [row for row in above if _count_numbers(row) < LEAST_NUMBERS]
    data = {
        n: row
        for n, row in split.items()
        if n >= first and row not in headings and _without_empty_end(row)
    }
    rows, numbers = [_without_empty_end(row) for row in data.values()], list(data)
    length = Counter(map(len, rows)).most_common(1)[0][0]
    if len(rows[-1]) < length or cells.ends_mid_number(text, rows[-cells.SAMPLE_LINES :]):
        raise cut_off(path, f"line {numbers[-1]} is unfinished")
    for number, row, given in zip(numbers, rows, data.values(), strict=True):
        row += [""] * (min(length, len(given)) - len(row))
        if len(row) != length:
            raise InputError(
                f"{path}, line {number}: {len(row)} values where other lines have {length};"
                " correct it or delete the line."
            )
    return [_without_empty_end(row) for row in above], rows, numbers, separator


def _count_numbers(row: Sequence[str]) -> int:
    return sum(cells.is_number(cell) for cell in row)


def _without_empty_end(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)]


def _named_columns(preamble: Sequence[list[str]], length: int, path: Path) -> list[int]:
    """In TUM's order, if a header names them. Many programs put the quaternion's w first."""
    for row in reversed(preamble):
        roles = [_role(name) for name in row if not re.fullmatch(r"[(\[].*[)\]]", name)]
        if len(roles) == length and set(TUM) <= set(roles):
            if twice := [role for role in TUM[1:] if roles.count(role) > 1]:
                raise InputError(f"{path} has two columns for {twice[0]}; keep the one to use.")
            stamps = [i for i, role in enumerate(roles) if role == "time"]
            return [stamps[-1], *map(roles.index, TUM[1:])]  # a header's stamp follows a recorder's
        if len(roles) == length and roles.count("") < length / 2 and length == len(TUM):
            lacking = ", ".join(role for role in TUM if role not in roles)
            if any(role not in ("", usual) for role, usual in zip(roles, TUM, strict=True)):
                raise InputError(f"{path}'s header lacks {lacking}; name them {' '.join(TUM)}.")
    return []


def _role(name: str) -> str:
    """Which of TUM's columns a name such as tx, q_RS_w [] or pose.position.x stands for."""
    words: list[str] = re.findall(r"[a-z]+", re.sub(r"[(\[].*", "", cells.tidy(name).lower()))
    if short := re.fullmatch(r"(q?)[tp]?([xyzw])", "".join(words)):
        return "qw" if short[2] == "w" else short[1] + short[2]
    if not words or any(map(_OTHER.fullmatch, words[:-1])):
        return ""
    if words[-1] in ("x", "y", "z", "w"):
        return "q" * any(map(_TURN.fullmatch, words)) + words[-1]
    return "time" if any(map(_TIME.fullmatch, words)) else ""


def _numeric_columns(rows: Sequence[list[str]], path: Path) -> list[int]:
    sample = rows[: cells.SAMPLE_LINES]
    columns = [i for i in range(len(rows[0])) if any(cells.is_number(row[i]) for row in sample)]
    counts = [cells.tidy(row[columns[0]]) for row in sample]
    numbering = ([str(first + n) for n in range(len(sample))] for first in (0, 1))
    if len(columns) - 1 in (len(TUM), 12, 16) and counts in numbering:
        return columns[1:]
    if len(columns) not in (len(TUM), *MATRIX_WIDTHS):
        raise InputError(f"{path} has {len(columns)} numbers on a line; give {FORMS}.")
    return columns


def _values(rows: Sequence[list[str]], numbers: list[int], columns: list[int], path: Path) -> Array:
    chosen = [row[column] for row in rows for column in columns]
    values, damaged = cells.to_numbers(chosen, path)
    if damaged:
        raise InputError(
            f"{path}, line {numbers[damaged[0] // len(columns)]}:"
            f" '{cells.tidy(chosen[damaged[0]])[:40]}' is not a number; correct it or delete"
            " the line."
        )
    return values.reshape(len(rows), -1)


def _are_rigid(values: Array) -> Array:
    if values.shape[1] == len(TUM) - 1:
        is_unit: Array = np.abs(np.linalg.norm(values[:, 3:], axis=1) - 1) < ROUNDING
        return is_unit
    turns = values[:, :12].reshape(-1, 3, 4)[:, :, :3]
    mask: Array = np.abs(turns @ turns.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2)) < ROUNDING
    if values.shape[1] == 16:
        mask &= np.abs(values[:, 12:] - (0, 0, 0, 1)).max(axis=1) < ROUNDING
    mask &= np.linalg.det(turns) > 0
    return mask


def _pose_of(values: Array) -> Array:
    if len(values) == len(TUM) - 1:
        return from_quaternion(values[3:], values[:3])
    return orthonormalised(values[:12].reshape(3, 4))
