"""What every registration returns."""

from __future__ import annotations

import json
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, TypeVar

import numpy as np

from trivoc_ros.geometry import Array, spread_sample, usable_rows
from trivoc_ros.plane import flattened, flattened_covariance

Result = TypeVar("Result", bound="Registration")
FORMAT_VERSION = 1  # of results as JSON
# The variance reported for a direction about which nothing is known.
UNKNOWN_VARIANCE = 1e6


def unknown_covariance() -> Array:
    return np.eye(6) * UNKNOWN_VARIANCE


class Status(str, Enum):
    OK = "ok"
    AMBIGUOUS = "ambiguous"  # another pose fits about as well
    NO_CONSENSUS = "no_consensus"  # no pose has more support than chance gives
    DEGENERATE = "degenerate"  # the geometry leaves a direction free
    TOO_FEW_POINTS = "too_few_points"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class Alternative:
    """A runner-up. `score` is its support as a share of the winner's."""

    transform: Array
    score: float
    scale: float = field(default=1.0, kw_only=True)


@dataclass(frozen=True, eq=False)
class Registration:
    """A pose and the verdict on it. Use `transform` only when `ok` is true."""

    status: Status
    reason: str
    transform: Array = field(default_factory=lambda: np.eye(4))  # T_target_source
    inliers: Array = field(default_factory=lambda: np.empty(0, np.int64), repr=False)
    matches: Array = field(default_factory=lambda: np.empty((0, 6)), repr=False)
    rmse: float = math.nan
    covariance: Array = field(default_factory=unknown_covariance, repr=False)
    alternatives: tuple[Alternative, ...] = field(default=(), repr=False)
    timings: dict[str, float] = field(default_factory=dict, repr=False)  # seconds
    timed_out: bool = False
    thinned: bool = False  # the search saw only `max_matches` of the matches
    voxel_size: float | None = None  # clouds only: the one given or chosen
    overlap: float | None = None  # clouds only: the share of the smaller that lies on the other
    # The fitted probability that the pose is right; None where no search weighed one.
    confidence: float | None = field(default=None, kw_only=True)
    # p_target = transform @ (scale * p_source). It is 1 without `estimate_scale`.
    scale: float = field(default=1.0, kw_only=True)

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    @property
    def similarity(self) -> Array:
        """The 4x4 that moves the source onto the target: `transform`, with `scale` in it."""
        return self.transform * (self.scale, self.scale, self.scale, 1.0)

    def __bool__(self) -> bool:
        """Always true, as programs may rely on to tell a result from None."""
        warnings.warn(
            "A result is true even when it is refused; test result.ok, or 'is not None'.",
            stacklevel=2,
        )
        return True

    def flattened(self: Result) -> Result:
        """Of scans in the plane: with the height, roll and pitch that rounding left made 0."""
        covariance = flattened_covariance(self.covariance)
        return replace(self, transform=flattened(self.transform), covariance=covariance)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with the keys that the command's --json has."""
        return {
            "format_version": FORMAT_VERSION,
            "status": str(self.status),
            "reason": self.reason,
            "transform": self.transform.tolist(),
            "covariance": self.covariance.tolist(),
            **self.counts(),
            "alternatives": [
                {"transform": a.transform.tolist(), "score": a.score, "scale": a.scale}
                for a in self.alternatives
            ],
            "timings": dict(self.timings),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    def split_matches(self, most_inliers: int, most_outliers: int) -> tuple[Array, Array]:
        """Even samples of the inliers and of the usable outliers, for display."""
        others = usable_rows(self.matches[:, :3]) & usable_rows(self.matches[:, 3:])
        others[self.inliers] = False
        right, wrong = self.inliers, np.flatnonzero(others)
        return (
            self.matches[right[spread_sample(len(right), most_inliers)]],
            self.matches[wrong[spread_sample(len(wrong), most_outliers)]],
        )

    def counts(self) -> dict[str, Any]:
        """The figures that sum the result up, for a status message or a report."""
        counts = {
            "inliers": len(self.inliers),
            "matches": len(self.matches),
            "rmse": self.rmse,
            "scale": self.scale,
            "voxel_size": self.voxel_size,
            "overlap": self.overlap,
            "confidence": self.confidence,
            "thinned": self.thinned,
            "timed_out": self.timed_out,
        }
        return {key: n for key, n in counts.items() if n is not None and math.isfinite(n)}


class Stopwatch:
    """Times the stages of one call and watches its optional wall-clock limit."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._deadline = math.inf if time_limit is None else self._start + time_limit
        self._stages: dict[str, float] = {}
        self.timed_out = False

    def out_of_time(self) -> bool:
        """Ask only when there is work left: a yes is remembered as `timed_out`."""
        self.timed_out = time.perf_counter() > self._deadline
        return self.timed_out

    def aside(self) -> Stopwatch:
        """A watch with the same deadline, whose stages are not counted here."""
        return Stopwatch(self._deadline - time.perf_counter())

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._stages[name] = self._stages.get(name, 0.0) + time.perf_counter() - start

    def timings(self) -> dict[str, float]:
        return {**self._stages, "total": time.perf_counter() - self._start}
