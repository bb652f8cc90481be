"""The fitted part of the verdicts. `python -m benchmarks.verdict` writes its file."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.geometry import Array

SHIPPED = Path(__file__).with_suffix(".json")
SHIPPED_PLANE = SHIPPED.with_name("verdict_model_plane.json")


@dataclass(frozen=True, eq=False)
class Network:
    """Log odds from named measurements: a linear term plus one hidden layer."""

    names: tuple[str, ...]
    low: Array  # measurements are clipped to the range that the fit saw
    high: Array
    weights: Array  # (names, 1 + hidden): the first column is the linear term
    biases: Array
    gains: Array  # of the hidden units

    def __call__(self, measurements: Mapping[str, Any]) -> Array:
        values = np.array([measurements[name] for name in self.names], np.float64).T
        sums = np.minimum(np.maximum(values, self.low), self.high) @ self.weights + self.biases
        odds: Array = sums[..., 0] + np.tanh(sums[..., 1:]) @ self.gains
        return odds

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Network:
        arrays = (np.array(stored[item.name]) for item in fields(cls)[1:])
        return cls(tuple(stored["names"]), *arrays)


@dataclass(frozen=True, eq=False)
class Model:
    clouds: Network
    matches: Network
    covariance_gain: float  # of `register`
    plane: Network = field(default_factory=lambda: read_plane(SHIPPED_PLANE))

    @classmethod
    def read(cls, path: Path) -> Model:
        stored = json.loads(path.read_text())
        networks = Network.of(stored["clouds"]), Network.of(stored["matches"])
        return cls(*networks, stored["covariance_gain"])


def read_plane(path: Path) -> Network:
    return Network.of(json.loads(path.read_text()))


def probability(log_odds: float) -> float:
    return (1 + math.tanh(log_odds / 2)) / 2


_in_use: list[Model] = []


def model() -> Model:
    if not _in_use:
        _in_use.append(Model.read(SHIPPED))
    return _in_use[-1]


@contextmanager
def using(other: Model) -> Iterator[None]:
    """Swap the model for the whole process, so that a benchmark can use one that is blind."""
    _in_use.append(other)
    try:
        yield
    finally:
        _in_use.pop()
