"""Tables of points or of matches, read a block at a time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.records import usual_names
from trivoc_ros.files.tables.columns import guessed_names
from trivoc_ros.files.tables.layout import Layout, is_filled
from trivoc_ros.files.text import count_lines, cut_off, text_blocks
from trivoc_ros.geometry import Array, check_point_count

LARGEST_EXACT = 2**53  # of whole numbers in float64; a stamp in nanoseconds is larger
MOST_DAMAGED = 0.2  # of the rows; with more, it is the table that was misunderstood
COUNT_LINE = re.compile(r"(?m)^[ \t]*(\d{1,12})[ \t]*$")  # opens each scan of a PTS file
TOTAL_LINE = re.compile(r'(?i)(?<=\n)"?(total|sum|mean|average)"? *([\t,;|]| [-\d]).*\s*\Z')
TAIL = 1000  # characters in which that is looked for
PART = 500  # lines that one odd line slows down


def read_table(path: Path, width: int, whole: bool) -> Cloud:
    """(N, 3) points or (N, 6) matches. A missing or bad value is NaN, so no row moves up."""
    most = count_lines(path)
    check_point_count(most - 1, str(path))
    points, others, count = np.empty((most, width)), [], 0
    with closing(text_blocks(path)) as texts:
        table = _Table(path, texts, width, whole)
        for values, rest in table.blocks():
            points[count : count + len(values)] = values
            count += len(values)
            others.append(rest)
    if table.promised > count:
        raise cut_off(path, f"it has {count} of its {table.promised} points")
    if table.damaged:
        mark = table.layout.decimal
        fault = f"{path}, {table.first_damage} is not a number with the decimal mark '{mark}'"
        if table.damaged > max(MOST_DAMAGED * count, 1):
            raise InputError(f"{fault}, and {table.damaged} of {count} lines are so; correct them.")
        warnings.warn(f"{fault}. Such rows, {table.damaged} in all, are not used.", stacklevel=2)
    columns = [_as_field(parts, table.layout, path) for parts in zip(*others, strict=True)]
    given = [cells.tidy(name) for name in table.layout.names] + [""] * table.layout.length
    names = guessed_names(columns, path.suffix.lower())
    if table.layout.names:
        names = [given[i] or f"column_{i + 1}" for i in table.others]
    filled = [(n, c) for n, c in zip(names, columns, strict=True) if c.dtype.kind == "f" or any(c)]
    return Cloud(points[:count], usual_names(filled), units=table.layout.units)


class _Table:
    def __init__(self, path: Path, texts: Iterator[str], width: int, whole: bool) -> None:
        self._path, self._whole = path, whole
        self.promised = self.damaged = 0
        self.first_damage = ""
        self._texts = map(self._without_sums, texts)
        self._head = next(self._texts)
        self.layout = layout = Layout.of(self._head.split("\n"), width, path)
        self.others = [i for i in range(layout.length) if i not in layout.columns and whole]

    def blocks(self) -> Iterator[tuple[Array, list[Array]]]:
        """The coordinates, and the other columns."""
        number = self.layout.first + 1
        for text in chain([self._head.split("\n", self.layout.first)[-1]], self._texts):
            text, mark, last = text.rpartition("\n")
            if is_filled(last):
                self._check_ending(text + mark + last, number)
            text += mark + last
            if text and not text.isspace():
                whole = self._quickly(text)
                yield from [whole] if whole else self._in_parts(text.split("\n"), number)
            number += text.count("\n")

    def _in_parts(self, lines: list[str], first: int) -> Iterator[tuple[Array, list[Array]]]:
        for start in range(0, len(lines), PART):
            if (text := "\n".join(lines[start : start + PART])).strip():
                yield self._quickly(text) or self._carefully(text, first + start)

    def _without_sums(self, text: str) -> str:
        if "\0" in text:
            raise InputError(
                f"{self._path} is not a text table; give it the extension of its format."
            )
        text = text[:-TAIL] + TOTAL_LINE.sub("", text[-TAIL:])
        if self._path.suffix.lower() != ".pts":
            return text
        parts = COUNT_LINE.split(text)
        self.promised += sum(map(int, parts[1::2]))
        return "".join(parts[::2])

    def _check_ending(self, text: str, number: int) -> None:
        layout = self.layout
        lines = text.rsplit("\n", cells.SAMPLE_LINES)[-cells.SAMPLE_LINES :]
        rows = [cells.split(line, layout.separator) for line in lines if is_filled(line)]
        last = layout.fitted(rows[-1]) if 0 not in layout.numeric else rows[-1]
        if (
            last is None
            or len(last) < layout.length
            or (
                layout.length - 1 in layout.numeric and not cells.is_number(last[layout.length - 1])
            )
            or cells.ends_mid_number(text, [row for row in rows if row])
        ):
            line = number + text.count("\n")
            raise cut_off(self._path, f"line {line} is unfinished")

    def _quickly(self, text: str) -> tuple[Array, list[Array]] | None:
        """NumPy's reader, for a block in which every line is as it should be."""
        layout = self.layout
        labels = set(range(layout.length)) - {*layout.numeric, *layout.columns}
        if labels and (self._whole or any(mark in text for mark in cells.COMMENT_MARKS)):
            return None
        text = text.replace('"', "")  # a separator in quotes then gives a line too many values
        if layout.decimal == ",":
            if "." in text or layout.separator == ",":
                return None
            text = text.replace(",", ".")
        kind = [(str(i), "U1" if i in labels else "f8") for i in range(layout.length)]
        separator = layout.separator.strip(" ") or None
        try:
            rows = np.loadtxt(text.split("\n"), kind, None, separator, ndmin=1)
        except (IndexError, ValueError):
            return None
        others = [rows[str(i)] for i in self.others]
        if any((np.abs(column) > LARGEST_EXACT).any() for column in others):
            return None
        return np.column_stack([rows[str(i)] for i in layout.columns]), others

    def _carefully(self, text: str, first: int) -> tuple[Array, list[Array]]:
        layout, rows, numbers = self.layout, [], []
        for number, line in enumerate(text.split("\n"), first):
            if (
                is_filled(line)
                and (given := cells.split(line, layout.separator)) not in layout.headings
            ):
                if (row := layout.fitted(given)) is None:
                    raise InputError(
                        f"{self._path}, line {number}: {len(given)} values where other lines have"
                        f" {layout.length}; correct it or delete the line."
                    )
                rows.append(row)
                numbers.append(number)
        chosen, width = [row[i] for row in rows for i in layout.columns], len(layout.columns)
        values, damaged = cells.to_numbers(chosen, self._path, layout.decimal)
        if damaged and not self.damaged:
            self.first_damage = (
                f"line {numbers[damaged[0] // width]}: '{cells.tidy(chosen[damaged[0]])[:40]}'"
            )
        self.damaged += len({index // width for index in damaged})
        return values.reshape(-1, width), [
            np.array([row[i].strip() for row in rows], object) for i in self.others
        ]


def _as_field(parts: tuple[Array, ...], layout: Layout, path: Path) -> Array:
    """Numbers if that is all it holds, and otherwise text. A code such as 007 is text."""
    numbers = []
    for part in parts:
        if part.dtype == object:
            values, damaged = cells.to_numbers(part.tolist(), path, layout.decimal)
            if damaged or not any(part) or any(re.fullmatch(r"0\d+", cell) for cell in part):
                texts = (p if p.dtype == object else cells.as_digits(p) for p in parts)
                return np.array([*chain(*texts)], object)
            is_long = (np.abs(values) > LARGEST_EXACT).any() and all(map(str.isdecimal, part))
            part = (
                np.array([*map(int, part)], np.uint64)
                if is_long and values.max() < 1e19
                else values
            )
        numbers.append(part)
    return np.concatenate(numbers)
