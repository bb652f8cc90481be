"""The units that a file declares, and the factor that a user gives to convert them."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trivoc_ros.cloud import Cloud, Unit
from trivoc_ros.files import cells

METRE, FOOT, SURVEY_FOOT = (
    Unit("metres", 1.0),
    Unit("feet", 0.3048),
    Unit("US survey feet", 1200 / 3937),
)
DEGREE = Unit("degrees", None)
SPELLINGS = {
    r"m|met(er|re)s?": METRE,
    r"mm|millimet(er|re)s?": Unit("millimetres (mm)", 1e-3),
    r"cm|centimet(er|re)s?": Unit("centimetres (cm)", 1e-2),
    r"km|kilomet(er|re)s?": Unit("kilometres (km)", 1e3),
    r"[u\xb5\u03bc]m|microns?|micromet(er|re)s?": Unit("micrometres", 1e-6),
    r"in|inch(es)?": Unit("inches", 0.0254),
    r"i?ft|(international)?f(oo|ee)t": FOOT,
    r"(ft|f(oo|ee)t)us|us(survey|s)?(ft|f(oo|ee)t)|sft": SURVEY_FOOT,
    r"yd|yards?": Unit("yards", 0.9144),
    r"deg(rees?)?|\xb0": DEGREE,
}
TOLERANCE = 1e-4  # relative, so that 0.3048 serves for both kinds of foot


def unit_named(text: str) -> Unit | None:
    word = re.sub(r"[\s_.()\[\]-]", "", cells.tidy(text).lower())
    return next((unit for form, unit in SPELLINGS.items() if re.fullmatch(form, word)), None)


def table_units(
    preamble: Sequence[list[str]], columns: Sequence[int], separator: str
) -> tuple[Unit | None, ...]:
    """Of a table's coordinates: from a row of units, names like `x (mm)`, or `Units: mm`."""
    for row in reversed(preamble):
        stated = re.fullmatch(r"\W*units?\W+([\w ]+?)\W*", " ".join(row), re.IGNORECASE)
        if stated and (unit := unit_named(stated[1])):
            return (unit,) * len(columns)
        units = [_unit_in(cell) for cell in row]
        given = tuple(filter(None, units))
        if separator == " " and len(given) == len(columns):  # spaces keep no place for a blank
            return given
        chosen = tuple(units[column] for column in columns if column < len(units))
        if len(chosen) == len(columns) and sum(map(bool, chosen)) >= 2:
            return chosen
    return ()


def _unit_in(cell: str) -> Unit | None:
    ending = re.search(r"[(\[].*[)\]]|(?<=[ _/])[^ _/]+$", cells.tidy(cell))
    return unit_named(cell) or (unit_named(ending[0]) if ending else None)


class Scale:
    """Multiplies the files of one input. Warns, once for each unit, if that gives no metres.

    `parameter` is the one that sets the factor, where that is known.
    """

    def __init__(self, factor: float = 1.0, parameter: str = "") -> None:
        self.factor, self.parameter = factor, parameter
        self._seen: set[tuple[Unit | None, ...]] = set()

    def applied(self, cloud: Cloud, path: Path) -> Cloud:
        if cloud.units not in self._seen and (fault := self._fault(cloud.units)):
            warnings.warn(f"{path} {fault}", stacklevel=4)
        self._seen.add(cloud.units)
        if self.factor == 1:
            return cloud
        return replace(cloud, points=cloud.points.astype(np.float64) * self.factor, units=())

    def _fault(self, units: Sequence[Unit | None]) -> str:
        declared = {axis: unit for axis, unit in zip("xyz", units, strict=False) if unit}
        if not declared:
            return ""
        name, metres = next(iter(declared.values()))
        if metres is None or not all(_agree(metres, unit.metres) for unit in declared.values()):
            axes = ", ".join(f"{axis} in {unit.name}" for axis, unit in declared.items())
            return (
                f"has {axes}, which no one scale converts; export it in metres, or reproject it"
                " as with 'pdal translate'."
            )
        if _agree(metres, self.factor):
            return ""
        parameter, value = self.parameter or "source_scale", f"{metres:.10g}"
        return (
            f"is in {name}"
            + f", but is multiplied by {self.factor:g}" * (self.factor != 1)
            + f". For metres, give --{parameter.replace('_', '-')} {value} (the parameter"
            + f" {parameter})"
            + ", or --target-scale for a target or a map; in Python, multiply by that"
            * (not self.parameter)
            + "."
        )


def _agree(one: float, other: float | None) -> bool:
    return other is not None and math.isclose(one, other, rel_tol=TOLERANCE)
