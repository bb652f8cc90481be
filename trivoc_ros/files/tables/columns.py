"""Which of a table's columns are the coordinates, by their names or by their values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import COLOURS, INTENSITY, NORMALS
from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.geometry import Array, squared_norms

AXES = {
    **dict.fromkeys(("x", "east", "easting"), 0),
    **dict.fromkeys(("y", "north", "northing"), 1),
    **dict.fromkeys(("z", "elevation", "elev", "altitude", "alt", "height"), 2),
}
INITIALS = {"e": 0, "n": 1, "h": 2, "u": 2}  # axes only when they stand alone
# Sources sort first and targets last, so one known name settles the other.
SIDES = {
    "0": -2,  # before x1, where x1 is not before x2
    **dict.fromkeys(("source", "src", "s", "p", "a", "from", "model", "moving", "1"), -1),
    **dict.fromkeys(("target", "tgt", "dst", "dest", "t", "q", "b", "to", "scene", "2"), 1),
    **dict.fromkeys(("ref", "reference", "fixed", "map"), 1),
}
NOT_PLACES = {"n", "normal", "normals", "norm", "v", "velocity", "error", "err", "residual"}
NOT_PLACES |= {"sd", "std", "stdev", "sigma", "rms", "accuracy"}
FILLERS = {"pos", "position", "point", "points", "coord", "coordinate", "m", "cm", "mm"}
FILLERS |= {"ortho", "orthometric", "ellipsoidal"}


def _meaning(name: str) -> tuple[str, int, int] | None:
    """A name's qualifier, such as src or '', its axis, and its rank: z is meant before height."""
    name = re.sub(r"[(\[].*?[)\]]", " ", cells.tidy(name)).lower()
    if numbered := re.fullmatch(r"points?(?:_m_xyz)?[:_]([012])", name):  # ParaView, VeloView
        return "", int(numbered[1]), 0
    words = [word for word in re.findall(r"[a-z]+|\d+", name) if word not in FILLERS]
    if len(words) == 1 and words[0] in INITIALS:
        return "", INITIALS[words[0]], len(AXES)
    if len(words) == 1 and words[0] not in AXES:  # run together, as in sx, srcx or xs
        word = words[0]
        words = [word[:-1], word[-1]] if word[-1] in AXES else [word[1:], word[0]]
    axes, rest = [w for w in words if w in AXES], [w for w in words if w not in AXES]
    if len({AXES[word] for word in axes}) != 1 or NOT_PLACES & set(rest):
        return None
    return " ".join(rest), AXES[axes[0]], min(map(list(AXES).index, axes))


def _triples(names: list[str]) -> list[tuple[str, list[int]]]:
    """Each set of x, y and z columns that share a qualifier, in the order of the header."""
    groups: dict[str, list[list[int]]] = {}
    meanings = [(m[2], index, *m[:2]) for index, name in enumerate(names) if (m := _meaning(name))]
    for _, index, qualifier, axis in sorted(meanings):
        groups.setdefault(qualifier, [[], [], []])[axis].append(index)
    found = [(key, list(xyz)) for key, axes in groups.items() for xyz in zip(*axes, strict=False)]
    return sorted(found, key=lambda triple: min(triple[1]))


def named_columns(
    preamble: list[list[str]],
    length: int,
    numeric: Sequence[int],
    separator: str,
    width: int,
    path: Path,
) -> tuple[list[int], list[str]]:
    """The coordinates' columns and every column's name, if a line above the data gives them."""
    for names in reversed(preamble):
        names = [name for name in names if not re.fullmatch(r"[(\[].*[)\]]", name)] or names
        plain = {m[1]: i for i, name in enumerate(names) if (m := _meaning(name)) and not m[0]}
        if len(plain) == 2 and len(names) == length == width == 3:
            return [plain.get(axis, 3 - sum(plain.values())) for axis in range(3)], names
        # With two plain names, three qualified ones are something else, such as their errors.
        if len(_triples(names)) < width // 3 or (width == 3 and len(plain) == 2):
            if sum(map(bool, map(_meaning, names))) >= 2 and len(names) == length > width:
                raise InputError(
                    f"{path} lacks a column, or names it otherwise: its header has"
                    f" {', '.join(names)}. Name the coordinates x, y and z."
                )
            continue
        spare = length - len(names)
        named = [index for _, triple in _triples(names) for index in triple]
        if spare < 0 and separator == " " and max(named) == len(names) - 1 >= width - spare:
            names = ["_".join(names[: 1 - spare]), *names[1 - spare :]]  # a name of several words
        elif spare < 0 and separator == " " and max(named) < length - 1 and not min(named):
            names = [*names[: length - 1], "_".join(names[length - 1 :])]
        elif (
            spare > 0
            and len(names) > width
            and (numeric[0] or numeric[spare : spare + 1] != (spare,))
        ):
            names = names[:1] + [""] * spare + names[1:]  # the words of a label
        elif len([name for name in names if name.strip()]) > length or spare > 1 + numeric[0]:
            raise InputError(
                f"{path} has {len(names)} names in its header but {length} values on a line; if"
                " it has decimal commas, save it with semicolons between the values."
            )
        elif spare > 0 and width == len(names):
            break  # the extra column is a row name or a value, and the data must tell which
        triples = _triples(names)
        if len(triples) < width // 3:  # a coordinate's name went into one of several words
            raise InputError(
                f"{path} has more names in its header than the {length} values on a line; give"
                " each value one name, with no space in it."
            )
        if width == 3:
            return min(triples, key=lambda triple: bool(triple[0]))[1], names
        triples.sort(key=lambda triple: SIDES.get(triple[0], 0))
        return triples[0][1] + triples[-1 if triples[-1][0] in SIDES else 1][1], names
    return [], []


def unnamed_columns(
    rows: Sequence[list[str]], numeric: Sequence[int], separator: str, width: int, path: Path
) -> list[int]:
    columns = list(numeric)
    whole = [all(row[i].strip().lstrip("-").isdigit() for row in rows) for i in columns]
    if len(columns) > width and whole[0] and len(rows) > 1:
        numbers = [float(row[columns[0]]) for row in rows]
        is_grid = len({row[columns[1]] for row in rows}) == 1 and numbers[0] not in (0, 1)
        counts = whole[2] and (np.diff(numbers) == 1).all() and not is_grid
        # x and y are written alike, so a column that is not written as the next is neither.
        if counts if whole[1] else len(set(numbers)) > len(rows) / 2 and not whole[2]:
            columns, whole = columns[1:], whole[1:]  # it numbers the rows
    if len(columns) > width and columns[0] and separator == " ":
        first, *others = (_decimals(rows, column) for column in columns[: width + 1])
        if 0 < first < min(others) - 1:
            columns, whole = columns[1:], whole[1:]  # as in GCP 1.2
    while len(columns) > width and columns[0] and whole[0] and not all(whole[1 : width + 1]):
        if separator != " " and any(whole[1 : width + 1]):
            break
        columns, whole = columns[1:], whole[1:]  # it is a part of a label
    split_decimals = separator == "," and all(whole) and len(columns) >= 2 * width
    if split_decimals or (width == 6 and len(columns) > 7):
        cause = "whole numbers or decimal commas" if split_decimals else "more than matches"
        raise InputError(
            f"{path} has {len(columns)} columns that may be {cause}; add a header that names the"
            f" coordinates, such as {'x,y,z' if width == 3 else 'sx,sy,sz,tx,ty,tz'}."
        )
    return columns[:width]


def _decimals(rows: Sequence[list[str]], column: int) -> int:
    return max(len(re.split("[.,]", row[column] + ".")[1]) for row in rows)


def guessed_names(columns: Sequence[Array], suffix: str = "") -> list[str]:
    """For the columns beside x, y and z of a file that names none."""
    names = [""] * len(columns)
    for start in reversed(range(len(columns) - 2)):
        if any(names[start : start + 3]) or any(
            c.dtype.kind not in "fiu" for c in columns[start : start + 3]
        ):
            continue
        three = np.column_stack(
            [column[:: len(column) // 1000 + 1] for column in columns[start : start + 3]]
        )
        three = three[np.isfinite(three).all(axis=1) & three.any(axis=1)].astype(float)
        in_bytes = ((three == np.rint(three)) & (three >= 0) & (three <= 255)).all()
        unit = len(three) and np.mean(np.abs(squared_norms(three) - 1) < 0.02) > 0.9
        if (unit or suffix == ".xyzn") and suffix != ".xyzrgb" and NORMALS[0] not in names:
            names[start : start + 3] = NORMALS
        elif (in_bytes or suffix == ".xyzrgb") and COLOURS[0] not in names:
            names[start : start + 3] = COLOURS
    others = [i for i, name in enumerate(names) if not name and columns[i].dtype.kind in "fiu"]
    if len(others) == 1:
        names[others[0]] = INTENSITY
    return [name or f"column_{index + 4}" for index, name in enumerate(names)]
