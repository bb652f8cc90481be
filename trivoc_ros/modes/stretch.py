"""The part of a recording that is replayed."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from trivoc_ros.errors import InputError


@dataclass(frozen=True)
class Stretch:
    """In seconds after the recording's first input. Both ends belong to it."""

    start: float = 0.0
    end: float = math.inf

    @classmethod
    def of(cls, start: float | None, end: float | None) -> Stretch:
        start, end = 0.0 if start is None else start, math.inf if end is None else end
        if not (
            all(isinstance(time, numbers.Real) for time in (start, end))
            and 0 <= start <= end
            and start < math.inf
        ):
            raise InputError(
                "start and end are seconds after the first input, so give 0 <= start <= end, not"
                f" {start!r} and {end!r}."
            )
        return cls(start, end)

    @property
    def is_whole(self) -> bool:
        return self == Stretch()
