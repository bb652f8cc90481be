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
SHIPPED_TRACK = SHIPPED.with_name("verdict_model_track.json")

# For "followed" and for "found", the weight of each term of a tracker's evidence.
TrackWeights = Mapping[str, Mapping[str, float]]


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
    track: Mapping[str, TrackWeights] = field(default_factory=lambda: read_track(SHIPPED_TRACK))

    @classmethod
    def read(cls, path: Path) -> Model:
        stored = json.loads(path.read_text())
        networks = Network.of(stored["clouds"]), Network.of(stored["matches"])
        return cls(*networks, stored["covariance_gain"])


def read_plane(path: Path) -> Network:
    return Network.of(json.loads(path.read_text()))


def read_track(path: Path) -> dict[str, TrackWeights]:
    """By `track_kind`."""
    weights: dict[str, TrackWeights] = json.loads(path.read_text())
    return weights


def track_kind(in_plane: bool, grows: bool) -> str:
    return f"{'odometry' if grows else 'localisation'} in {'the plane' if in_plane else 'space'}"


def log_odds(chance: float) -> float:
    return math.log(chance + 1e-12) - math.log(1 - chance + 1e-12)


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
