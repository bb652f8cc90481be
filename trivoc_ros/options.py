"""Options that validate themselves.

A name, default, range and description are written once, on a dataclass field. The node's
parameters, the command's flags and the reference table are all made from those fields.
"""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, TypeVar

import numpy as np

from trivoc_ros.errors import InputError

COUNTS = {3: "three", 4: "four"}


@dataclass(frozen=True)
class Spec:
    """What one option accepts. A default of None means that the option may be left unset."""

    kind: type
    default: Any
    description: str
    low: float = 0.0
    high: float = math.inf
    choices: tuple[str, ...] = ()
    live: bool = True  # False: a running node cannot change it
    counts: tuple[int, ...] = (3,)  # how many numbers a tuple may have

    @property
    def allowed(self) -> str:
        """The accepted values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind in (int, float):
            noun = "a whole number" if self.kind is int else "a number"
            return f"{noun} from {self.low:g} to {self.high:g}"
        if self.kind is tuple:
            return " or ".join(COUNTS[count] for count in self.counts) + " numbers"
        return {bool: "true or false", str: "text", list: "a list of names"}[self.kind]

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as this option's type, or raise an InputError that names it."""
        if value is None and self.default is None:
            return None
        converted = self._convert(value)
        if converted is None:
            raise InputError(f"{name} must be {self.allowed}, not {value!r}.")
        return converted

    def _convert(self, value: Any) -> Any:
        if self.kind is bool:
            return bool(value) if isinstance(value, (bool, np.bool_)) else None
        if self.kind is str:
            if isinstance(value, bool) and "on" in self.choices:  # YAML reads on and off so
                return "on" if value else "off"
            fits = isinstance(value, str) and (not self.choices or value in self.choices)
            return value if fits else None
        if self.kind is list:  # ROS has no empty list, and a launch argument is text
            names = value.replace(",", " ").split() if isinstance(value, str) else value
            fits = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
            return tuple(dict.fromkeys(filter(None, names))) if fits else None
        if self.kind is tuple:
            parts = list(value) if np.iterable(value) else []
            fits = len(parts) in self.counts and all(_is_number(part) for part in parts)
            return tuple(float(part) for part in parts) if fits else None
        if not _is_number(value) or not self.low <= value <= self.high:
            return None
        return self.kind(value) if self.kind is float or value == int(value) else None


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def option(kind: type, default: Any, description: str, **limits: Any) -> Any:
    """Declare a field of an `Options` dataclass; `limits` are the other fields of `Spec`."""
    return field(default=default, metadata={"spec": Spec(kind, default, description, **limits)})


def length(description: str, default: float | None = None, **limits: Any) -> Any:
    """Declare a positive length. The range is wide because the unit is the caller's."""
    return option(float, default, description, low=1e-12, high=1e12, **limits)


def unknown_name(name: str, known: Iterable[str]) -> str:
    """Say that `name` is not an option, and which one is nearest."""
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0)[0]
    return f"Unknown name '{name}'; the nearest is '{nearest}'."


Vector = tuple[float, float, float]
Self = TypeVar("Self", bound="Options")


@dataclass(frozen=True)
class Options:
    """Base of the option dataclasses."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            value = getattr(self, name)
            if value is not spec.default:
                checked = spec.default if value is None else spec.check(name, value)
                object.__setattr__(self, name, checked)

    @classmethod
    @cache
    def specs(cls) -> dict[str, Spec]:
        return {item.name: item.metadata["spec"] for item in fields(cls)}

    @classmethod
    def of(cls: type[Self], values: Mapping[str, Any]) -> Self:
        """Build from keywords, refusing a misspelt one."""
        for name in values:
            if name not in cls.specs():
                raise InputError(unknown_name(name, cls.specs()))
        return cls(**values)

    def updated(self: Self, values: Mapping[str, Any]) -> Self:
        return self.of({**self.subset(type(self)), **values})

    def subset(self, other: type[Options]) -> dict[str, Any]:
        """The values of the options that `other` has too."""
        return {name: getattr(self, name) for name in other.specs() if name in self.specs()}
