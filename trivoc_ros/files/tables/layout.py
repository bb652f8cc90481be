"""How a table is laid out, from its first lines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from trivoc_ros.cloud import Unit
from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.tables.columns import named_columns, unnamed_columns
from trivoc_ros.files.units import table_units


def is_filled(line: str) -> bool:
    return bool(line.strip(' \t,;|"\xa0\ufeff')) and not cells.is_comment(line)


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    first: int  # the lines before the data
    headings: list[list[str]]  # which joined files repeat
    length: int  # of a row
    numeric: tuple[int, ...]
    columns: list[int]  # of the coordinates
    names: list[str]  # of all columns, if there is a header
    units: tuple[Unit | None, ...]  # of the coordinates, if it declares any

    @classmethod
    def of(cls, lines: Sequence[str], width: int, path: Path) -> Layout:
        separator = cells.find_separator(lines, width)
        filled = [line for line in lines if is_filled(line)]
        sample = [
            cells.split(line, separator)
            for line in filled[:: len(filled) // cells.SAMPLE_LINES + 1]
        ]
        length, numeric = _usual_shape(sample, path, width)
        first = next(
            index
            for index, line in enumerate(lines)
            if is_filled(line) and _looks_like_data(cells.split(line, separator), length, numeric)
        )
        first += separator != " " and _numbers_its_columns(
            cells.split(lines[first], separator), sample
        )
        preamble = [cells.split(line.lstrip("#/% \t"), separator) for line in lines[:first]]
        columns, names = named_columns(preamble, length, numeric, separator, width, path)
        if columns and max(columns) >= length:
            raise InputError(
                f"{path} has {names[max(columns)].strip()} as column {max(columns) + 1} of its"
                f" header but {length} values on a line; give each value one name."
            )
        while columns and _has_only_a_label(
            cells.split(lines[first - 1], separator), length, columns
        ):
            first -= 1
        headings = [cells.split(line, separator) for line in lines[:first] if is_filled(line)]
        header = headings[-1] if headings else []
        if (
            not columns
            and len(header) == length
            and len(numeric) > width
            and _is_unclear(header, separator)
        ):
            raise InputError(
                f"{path} has a header, {', '.join(header)}, that does not say which columns are"
                " the coordinates; name them x, y and z."
            )
        rows = (cells.split(line, separator) for line in lines[first:] if is_filled(line))
        usual = list(
            islice((row for row in rows if _shape(row) == (length, numeric)), cells.SAMPLE_LINES)
        )
        columns = columns or unnamed_columns(usual, numeric, separator, width, path)
        if separator == " " and len(names) == length - 1 and _numbers_its_rows(usual):
            columns, names = [column + 1 for column in columns], ["", *names]  # as R writes it
        values = [
            cells.tidy(row[i]) for row in usual + sample if len(row) == length for i in columns
        ]
        return cls(
            separator,
            cells.decimal_mark(values, path),
            first,
            headings,
            length,
            numeric,
            columns,
            names,
            table_units(preamble, columns, separator),
        )

    def fitted(self, row: list[str]) -> list[str] | None:
        """The row with each value in its column, or None if there is no telling which is which."""
        if len(row) == self.length and (self.separator != " " or 0 in self.numeric):
            return row
        start, end = min(self.columns), max(self.numeric) + 1
        if self.separator == " " and 0 not in self.numeric:
            # A label has any number of words, so the numbers are counted from their end.
            last = max((i + 1 for i, cell in enumerate(row) if cells.is_number(cell)), default=0)
            shift = last - end
            if (
                len(row) != self.length
                and start + shift > 0
                and all(cells.is_number(row[i + shift]) for i in self.numeric if i >= start)
            ):
                label = row[: start + shift]
                # Where labels end in a number, a short row may have lost a coordinate instead.
                lacks_one = shift < 0 and start - 1 in self.numeric and row[start + shift].isdigit()
                ends_in_a_fraction = cells.is_number(label[-1]) and set(label[-1]) & set(".,")
                if not (lacks_one or ends_in_a_fraction):
                    row = [" ".join(label), *[""] * (start - 1), *row[start + shift :]]
        if len(row) <= max(self.columns) or (len(row) < end and self.separator == " "):
            return None
        # Empty cells at the end may come and go, and so may the words of a note.
        if any(cells.is_number(cell) for cell in row[max(self.length, end) :]):
            return None
        return row + [""] * (self.length - len(row))


def _shape(row: list[str]) -> tuple[int, tuple[int, ...]]:
    return len(row), tuple(index for index, cell in enumerate(row) if cells.is_number(cell))


def _usual_shape(rows: Sequence[list[str]], path: Path, width: int) -> tuple[int, tuple[int, ...]]:
    """The number of cells in a data row, and which of them are numbers."""
    shapes = Counter(map(_shape, rows))
    most = max((len(numeric) for _, numeric in shapes), default=0)
    if most < width:
        wanted = "x, y and z" if width == 3 else "source x, y, z and target x, y, z"
        found = f"at most {most} numbers on a line" if most else "no numbers"
        raise InputError(f"{path} has {found}, but needs the columns {wanted}.")
    return next(shape for shape, _ in shapes.most_common() if len(shape[1]) >= width)


def _looks_like_data(row: list[str], length: int, numeric: Sequence[int]) -> bool:
    """Loose on purpose: a damaged first row, or one with a longer label, is no title."""
    filled = [cells.tidy(row[i]) for i in numeric if i < len(row)]
    numbers = sum(cells.is_number(cell) or cells.is_missing(cell) for cell in filled if cell)
    fractions = sum(cells.is_number(cell) and ("." in cell or "," in cell) for cell in row)
    return fractions >= 3 or (numbers >= 2 and numbers >= len(filled) - (len(row) == length))


def _is_unclear(names: list[str], separator: str) -> bool:
    """Whether a line above the data is a header that leaves the coordinates in doubt."""
    words = [cells.tidy(name) for name in names]
    # Between spaces the words may be a title, and pandas numbers its unnamed columns.
    return separator != " " and all(words[1:]) and not any(map(cells.is_number, words))


def _has_only_a_label(row: list[str], length: int, columns: Sequence[int]) -> bool:
    blank = (cells.is_missing(cells.tidy(row[i]).strip("-")) for i in columns)
    return len(row) == length and is_filled("".join(row)) and all(blank)


def _numbers_its_columns(row: list[str], sample: Sequence[list[str]]) -> bool:
    """Whether a first row is the header that pandas gives an array."""
    names = [cell.strip() for cell in (row if row[0] else row[1:])]
    fractions = any("." in cell for other in sample for cell in other)
    return fractions and names == [str(number) for number in range(len(names))]


def _numbers_its_rows(rows: Sequence[list[str]]) -> bool:
    return len(rows) > 1 and [row[0] for row in rows] == [str(n + 1) for n in range(len(rows))]
