"""The C++ kernels. All release the GIL, and give the same bits for any number of threads.

A packed pose is (4, 3): the columns of the rotation, then the translation.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def instruction_set() -> str:
    """The code path in use: portable, avx2 or avx512."""

def residuals(transform: _Array, pairs: _Array) -> _Array:
    """The distance from each moved source to its target, for (N, 6) matches, in float64."""

def distinct(poses: _Array, scores: _Array, scatter: _Array, apart: float, most: int) -> _Array:
    """Rows of the best packed poses that move a cloud with 3x3 `scatter` `apart` (RMS)."""

class Graph:
    """The consistency graph of (N, 6) matches. It works on (pairs - origin) / unit."""

    def __init__(
        self,
        pairs: _Array,
        origin: _Array,
        unit: float,
        tolerance: float,
        shortest: float,
        threads: int,
    ) -> None: ...
    def twins(self) -> _Array:
        """For each match, how many have both ends within `shortest` of its own, itself included."""

    def weigh(self, weights: _Array) -> None:
        """Set the most that each match can add to a score."""

    def coincidences(self, pose: _Array, step: int) -> int:
        """Count (i, j), i != j, with moved source i within 1 of target j, over every step-th i."""

    def votes(self) -> _Array:
        """The degree of each match."""

    def bits(self) -> _Array:
        """The matrix, 64 columns to a word."""

    def expand(
        self,
        anchors: _Array,
        second_picks: int,
        third_picks: int,
        most_ranked: int,
        refits: int,
        to_beat: float,
        sure_share: float,
        threads: int,
    ) -> tuple[_Array, _Array]:
        """The best packed pose below each anchor, and its score."""

    def polish(self, poses: _Array, refits: int, threads: int) -> tuple[_Array, _Array]:
        """Refit packed poses on all matches; returns as `expand` does."""

    def inliers(self, pose: _Array) -> _Array:
        """Mask of the matches that one packed pose brings within 1."""

    def agreement(self, poses: _Array) -> _Array:
        """(poses, matches): what each match adds to each packed pose's score."""
