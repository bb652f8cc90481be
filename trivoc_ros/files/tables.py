"""Tables of points or of matches: finding the data rows and the coordinate columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.text import cut_off, read_text
from trivoc_ros.geometry import Array, check_point_count

AXES = {
    **dict.fromkeys(("x", "east", "easting"), 0),
    **dict.fromkeys(("y", "north", "northing"), 1),
    **dict.fromkeys(("z", "elevation", "height", "altitude"), 2),
}
# Sources sort first and targets last, so one known name settles the other.
SIDES = {
    "0": -2,  # before x1, where x1 is not before x2
    **dict.fromkeys(("source", "src", "s", "p", "a", "from", "model", "moving", "1"), -1),
    **dict.fromkeys(("target", "tgt", "dst", "dest", "t", "q", "b", "to", "scene", "2"), 1),
    **dict.fromkeys(("ref", "reference", "fixed", "map"), 1),
}
NOT_PLACES = {"n", "normal", "normals", "norm", "v", "velocity"}
FILLERS = {"pos", "position", "point", "points", "coord", "coordinate", "m", "cm", "mm"}


def read_table(path: Path, width: int) -> Array:
    """(N, 3) points or (N, 6) matches. A missing value is NaN, so rows keep their numbers."""
    text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not a text table; give it the extension of its format.")
    lines = text.split("\n")
    check_point_count(len(lines) - 1, str(path))
    separator = cells.find_separator(lines)
    rows = {
        number: cells.split(line, separator)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"\xa0\ufeff') and not cells.is_comment(line)
    }
    length, numeric = _usual_layout(list(rows.values()), path, width)
    first = next(n for n, row in rows.items() if _looks_like_data(row, length, numeric))
    preamble = [cells.split(line.lstrip("#/% \t"), separator) for line in lines[: first - 1]]
    repeats = [row for number, row in rows.items() if number < first]  # as joined files have
    rows = {n: row for n, row in rows.items() if n >= first and row not in repeats}

    last = max(rows)
    if last == len(lines) and (
        len(rows[last]) < length
        or (length - 1 in numeric and not cells.is_number(rows[last][length - 1]))
        or cells.ends_mid_number(text, [row[-1] for row in rows.values()])
    ):
        raise cut_off(path, f"line {last} is unfinished")
    if path.suffix.lower() == ".pts" and lines[0].strip().isdecimal() and int(lines[0]) > len(rows):
        raise cut_off(path, f"it has {len(rows)} of its {int(lines[0])} points")
    columns = _named_columns(preamble, length, width, path)
    if (
        not columns
        and repeats
        and len(repeats[-1]) == length
        and len(numeric) > width
        and _is_unclear(repeats[-1], separator)
    ):
        raise InputError(
            f"{path} has a header, {', '.join(repeats[-1])}, that does not say which columns are"
            " the coordinates; name them x, y and z."
        )
    columns = columns or _unnamed_columns(list(rows.values()), numeric, separator, width, path)
    for number, row in rows.items():
        if len(row) <= max(columns) or (len(row) != length and _is_ragged(row, length, separator)):
            raise InputError(
                f"{path}, line {number}: {len(row)} values where other lines have {length};"
                " correct it or delete the line."
            )
    chosen = [row[column] for row in rows.values() for column in columns]
    return cells.to_numbers(chosen, list(rows), path).reshape(-1, width)


def _usual_layout(rows: Sequence[list[str]], path: Path, width: int) -> tuple[int, tuple[int, ...]]:
    """The number of cells in a data row, and which of them are numbers."""
    layouts = Counter(
        (len(row), tuple(i for i, cell in enumerate(row) if cells.is_number(cell)))
        for row in rows[:: len(rows) // cells.SAMPLE_LINES + 1]
    )
    most = max((len(numeric) for _, numeric in layouts), default=0)
    if most < width:
        wanted = "x, y and z" if width == 3 else "source x, y, z and target x, y, z"
        found = f"at most {most} numbers on a line" if most else "no numbers"
        raise InputError(f"{path} has {found}, but needs the columns {wanted}.")
    return next(layout for layout, _ in layouts.most_common() if len(layout[1]) >= width)


def _looks_like_data(row: list[str], length: int, numeric: Sequence[int]) -> bool:
    """Loose on purpose: a damaged first row must be an error, not a title."""
    filled = [cells.tidy(row[i]) for i in numeric if i < len(row)]
    numbers = sum(cells.is_number(cell) or cells.is_missing(cell) for cell in filled if cell)
    return numbers >= 2 and numbers >= len(filled) - (len(row) == length)


def _is_unclear(names: list[str], separator: str) -> bool:
    """Whether a line above the data is a header that leaves the coordinates in doubt."""
    words = [cells.tidy(name) for name in names]
    # Between spaces the words may be a title, and pandas numbers its unnamed columns.
    return separator != " " and all(words[1:]) and not any(map(cells.is_number, words))


def _is_ragged(row: list[str], length: int, separator: str) -> bool:
    """Empty cells at the end may come and go, and so may the words of a label."""
    if len(row) < length:
        return separator == " "
    return any(cells.is_number(cell) for cell in row[length:])


def _meaning(name: str) -> tuple[str, int] | None:
    """The qualifier, such as src or '', and the axis that a column's name stands for."""
    name = re.sub(r"[(\[].*?[)\]]", " ", cells.tidy(name)).lower()
    if numbered := re.fullmatch(r"points?:([012])", name):  # ParaView
        return "", int(numbered[1])
    words = [word for word in re.findall(r"[a-z]+|\d+", name) if word not in FILLERS]
    if len(words) == 1 and words[0] not in AXES:  # run together, as in sx, srcx or xs
        word = words[0]
        words = [word[:-1], word[-1]] if word[-1] in AXES else [word[1:], word[0]]
    axes, rest = [AXES[w] for w in words if w in AXES], [w for w in words if w not in AXES]
    return (" ".join(rest), axes[0]) if len(axes) == 1 else None


def _triples(names: list[str]) -> list[tuple[str, list[int]]]:
    """Each set of x, y and z columns that share a qualifier, in the order of the header."""
    groups: dict[str, list[list[int]]] = {}
    # A bare letter goes first, so that z is meant rather than height.
    for index in sorted(range(len(names)), key=lambda i: len(cells.tidy(names[i])) != 1):
        meaning = _meaning(names[index])
        if meaning and meaning[0] not in NOT_PLACES:
            groups.setdefault(meaning[0], [[], [], []])[meaning[1]].append(index)
    found = [(key, list(xyz)) for key, axes in groups.items() for xyz in zip(*axes, strict=False)]
    return sorted(found, key=lambda triple: min(triple[1]))


def _named_columns(preamble: list[list[str]], length: int, width: int, path: Path) -> list[int]:
    for names in reversed(preamble):
        names = [name for name in names if not re.fullmatch(r"[(\[].*[)\]]", name)] or names
        triples = _triples(names)
        if len(triples) < width // 3:
            if sum(map(bool, map(_meaning, names))) >= 2 and len(names) == length > width:
                raise InputError(f"{path} lacks a column: its header has only {', '.join(names)}.")
            continue
        if len([name for name in names if name.strip()]) > length or len(names) < length - 1:
            raise InputError(
                f"{path} has {len(names)} names in its header but {length} values on a line; if"
                " it has decimal commas, save it with semicolons between the values."
            )
        if len(names) < length and width == len(names):
            return []  # the extra column is a row name or a value, and the data must tell which
        if width == 3:
            return min(triples, key=lambda triple: bool(triple[0]))[1]
        triples.sort(key=lambda triple: SIDES.get(triple[0], 0))
        return triples[0][1] + triples[-1 if triples[-1][0] in SIDES else 1][1]
    return []


def _unnamed_columns(
    rows: Sequence[list[str]], numeric: Sequence[int], separator: str, width: int, path: Path
) -> list[int]:
    sample = [row for row in rows[: cells.SAMPLE_LINES] if len(row) > numeric[-1]]
    columns = list(numeric)
    whole = [all(row[i].strip().lstrip("-").isdigit() for row in sample) for i in columns]
    if len(columns) > width and whole[0] and len(sample) > 1:
        steps = np.diff([float(row[columns[0]]) for row in sample])
        if (steps == 1).all() or (not any(whole[1 : width + 1]) and (steps > 0).all()):
            columns, whole = columns[1:], whole[1:]  # it numbers the rows
    split_decimals = separator == "," and all(whole) and len(columns) >= 2 * width
    if split_decimals or (width == 6 and len(columns) > 7):
        cause = "whole numbers or decimal commas" if split_decimals else "more than matches"
        raise InputError(
            f"{path} has {len(columns)} columns that may be {cause}; add a header that names the"
            f" coordinates, such as {'x,y,z' if width == 3 else 'sx,sy,sz,tx,ty,tz'}."
        )
    return columns[:width]
