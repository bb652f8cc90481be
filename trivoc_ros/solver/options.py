"""The options of `solve`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property

from trivoc_ros.errors import InputError
from trivoc_ros.options import Options, Vector, length, option

SIGMAS_PER_THRESHOLD = 6  # the paper's rule
MOST_AUTOMATIC_THREADS = 8  # stages are too short to repay starting more


@dataclass(frozen=True)
class SearchOptions(Options):
    """What matches and clouds have in common."""

    inlier_threshold: float | None = length(
        "A match is an inlier when the pose brings its two points this close."
        " For clouds it follows from voxel_size when unset."
    )
    method: str = option(
        str,
        "fast",
        "The search: the tuned one, or the paper's algorithm as written, which is slow.",
        choices=("fast", "paper"),
    )
    strictness: float = option(
        float,
        1.0,
        "How much evidence a pose needs to be ok. Higher refuses more right and more wrong poses.",
        low=0.1,
        high=10.0,
    )
    max_matches: int = option(
        int,
        20_000,
        "The search thins its matches to this many. Its graph takes max_matches^2 / 8 bytes.",
        low=3,
        high=100_000,
    )
    max_anchors: int = option(
        int,
        5_000,
        "The most first-layer picks. This bounds the work without a clock.",
        low=1,
        high=100_000,
    )
    time_limit: float | None = option(
        float,
        None,
        "Seconds after which the search returns the best pose so far. It makes results depend on"
        " the machine.",
        low=1e-9,
        high=86_400.0,
    )
    threads: int = option(
        int,
        0,
        f"Threads to use; 0 is one a core, up to {MOST_AUTOMATIC_THREADS}."
        " Results do not depend on it.",
        high=256,
    )

    max_translation: float | None = length(
        "Gate: the farthest that the pose may be from the initial guess."
    )
    max_rotation_degrees: float | None = option(
        float, None, "Gate: the most that it may turn from the initial guess.", low=1e-6, high=180.0
    )
    source_up: Vector | None = option(
        tuple, None, "Gate: the direction against gravity in the source; target_up if unset."
    )
    target_up: Vector | None = option(
        tuple, None, "Gate: the direction against gravity in the target; source_up if unset."
    )
    max_tilt_degrees: float = option(
        float, 5.0, "How far the pose may turn source_up from target_up.", low=1e-3, high=180.0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("source_up", "target_up"):
            if getattr(self, name) == (0, 0, 0):
                raise InputError(f"{name} must be a direction, such as [0, 0, 1], not zero.")

    @property
    def gated(self) -> bool:
        return self.max_translation is not None or self.max_rotation_degrees is not None

    @cached_property
    def thread_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.threads or min(cores or 1, MOST_AUTOMATIC_THREADS)


@dataclass(frozen=True)
class ScaleOptions(Options):
    estimate_scale: bool = option(
        bool,
        False,
        "Also find the source's scale, from 0.01 to 100. Thresholds, voxels and gates are then in"
        " the target's unit.",
    )


@dataclass(frozen=True)
class SolveOptions(ScaleOptions, SearchOptions):
    noise_sigma: float | None = length(
        "Matches only: the noise's standard deviation on each axis, in place of inlier_threshold,"
        f" which becomes {SIGMAS_PER_THRESHOLD} times this."
    )

    @property
    def threshold(self) -> float:
        if self.noise_sigma is None and self.inlier_threshold is not None:
            return self.inlier_threshold
        if self.noise_sigma is not None and self.inlier_threshold is None:
            return SIGMAS_PER_THRESHOLD * self.noise_sigma
        raise InputError(
            "Give exactly one of inlier_threshold (the largest error of a true match) and"
            " noise_sigma (the noise's standard deviation)."
        )
