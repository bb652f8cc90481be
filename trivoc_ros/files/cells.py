"""Text to a grid of cells, and cells to numbers, in the ways that people and spreadsheets write."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array

SEPARATORS = ("\t", ";", "|", " ", ",")  # in order of preference; " " is any white space
COMMENT_MARKS = ("#", "//", "%", "```", "sep=")
MISSING = {"", "nan", "-nan", "nan(ind)", "-nan(ind)", "na", "n/a", "null", "none"}
SAMPLE_LINES = 200
_NUMBER = re.compile(
    r"[-+]?((\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE
)
_SHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z][A-Z/0]{2,}[!?])")
_TOO_WIDE = re.compile(r"#{3,}[,;\t|][-\d]")  # what a spreadsheet shows for such a number
# After a word, a # with digits is part of a label.
_END_COMMENT = re.compile(rf"((?<=\d) | (?!#\d))(?!{_SHEET_ERROR.pattern})#.*")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_TIDY = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\uff08": "(",
        "\uff09": ")",
        "\uff3b": "[",
        "\uff3d": "]",
        "\uff0d": "-",
        "\uff0e": ".",
        "\xa0": " ",
        "\u202f": " ",
        "\u2019": "'",
        "\u200b": "",
        "\ufeff": "",
    }
)


def tidy(cell: str) -> str:
    """The cell without what typesetting and spreadsheets add."""
    return cell.translate(_TIDY).strip().lstrip("=").strip("\"' ")


def is_number(cell: str) -> bool:
    cell = tidy(cell)
    return _NUMBER.fullmatch(cell) is not None and not cell.endswith(",")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or _SHEET_ERROR.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(COMMENT_MARKS) and not (
        _SHEET_ERROR.match(line) or _TOO_WIDE.match(line)
    )


def split(line: str, separator: str) -> list[str]:
    """The line's cells, without a comment at its end."""
    if " #" in line and '"' not in line:
        line = _END_COMMENT.sub("", line)
    if '"' in line:
        text = " ".join(line.split()) if separator == " " else line
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split() if separator == " " else line.split(separator)


def find_separator(lines: Sequence[str], width: int = 3) -> str:
    """The separator that gives the most lines `width` numbers, and leaves the least text."""
    sample = [line for line in lines[:: len(lines) // SAMPLE_LINES + 1] if not is_comment(line)]

    def merit(separator: str) -> tuple[bool, bool, int, int]:
        rows = [[cell for cell in split(line, separator) if is_number(cell)] for line in sample]
        # Counting digits, 1,5 as one number ties with two, and the preferred separator wins.
        digits = sum(char.isdigit() for row in rows for cell in row for char in cell)
        full = sum(len(row) >= width for row in rows)
        most = 2 * full >= sum(map(bool, map(str.strip, sample))) and full > 0
        # Spaces are also inside labels, and commas inside numbers. The others only separate.
        commas_do = separator == "," and any("." in cell for row in rows for cell in row)
        return most, most and (separator in "\t;|" or commas_do), full, digits

    return max(SEPARATORS, key=merit)


def to_numbers(cells: Sequence[str], path: Path, decimal: str = "") -> tuple[Array, list[int]]:
    """Cells as floats, and the places of those that are damaged. They, and the missing, are NaN."""
    if decimal != ",":
        with suppress(ValueError):
            return np.array(cells, np.float64), []
    cells = [tidy(cell) for cell in cells]
    decimal = decimal or decimal_mark(cells, path)
    grouping = "," if decimal == "." else "."
    values, damaged = np.full(len(cells), math.nan), []
    for index, cell in enumerate(cells):
        whole, mark, fraction = cell.partition(decimal)
        if _GROUPED[grouping].fullmatch(plain := re.sub(r"[' ]", grouping, whole)):
            whole = plain.replace(grouping, "")
        try:
            if grouping in whole:
                raise ValueError
            values[index] = float(whole + "." * len(mark) + fraction)
        except ValueError:
            damaged += [index] * (not is_missing(cell))
    return values, damaged


def decimal_mark(cells: Sequence[str], path: Path) -> str:
    undecided = ""
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark in cell and is_number(cell):
            if not _GROUPED[mark].fullmatch(cell):
                return mark
            if cell.count(mark) > 1:
                return "," if mark == "." else "."
            undecided = undecided if "," in undecided else cell
    if "," in undecided:
        raise InputError(
            f"{path}: '{undecided}' may have a decimal comma or a thousands separator; save the"
            " numbers with decimal points and no grouping."
        )
    return "."


def ends_mid_number(text: str, rows: Sequence[Sequence[str]]) -> bool:
    """Whether the file stops inside the last value of `rows`, as far as one can tell."""
    if text.endswith(("\n", " ", "\t")) or len(rows) < 5 or not text.endswith(rows[-1][-1]):
        return False
    rows = rows[-SAMPLE_LINES:]
    # In a row that was typed in afterwards, the value before is short too.
    return _ends_short([row[-1] for row in rows]) and not _ends_short([row[-2:][0] for row in rows])


def _ends_short(column: Sequence[str]) -> bool:
    *others, last = (len(cell.strip().lstrip("+-")) for cell in column)
    decimals = [len(re.split("[.,]", cell.strip() + ".")[1]) for cell in column]
    fixed_point = len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
    return fixed_point or (len(others) >= 20 and last < min(others) - 1)


def as_digits(values: Array) -> list[str]:
    return [digits.removesuffix(".0") for digits in values.astype(str).tolist()]
