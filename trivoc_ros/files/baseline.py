"""Replay results as JSON Lines, and comparing a run with stored ones."""

from __future__ import annotations

import json
import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from trivoc_ros.errors import InputError
from trivoc_ros.files.text import read_text
from trivoc_ros.geometry import Array, as_transform, pose_error
from trivoc_ros.result import FORMAT_VERSION as FORMAT_VERSION


def stamp_text(stamp: int) -> str:
    """Nanoseconds as seconds, exactly."""
    seconds, nanoseconds = divmod(abs(stamp), 10**9)
    return f"{'-' if stamp < 0 else ''}{seconds}.{nanoseconds:09d}"


@dataclass(frozen=True)
class Entry:
    stamp: int
    status: str
    frames: tuple[str | None, str | None]
    transform: Array
    bridged: bool | None  # None in results from before there was bridging
    scale: float

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Entry:
        frames = (record.get("frame_id"), record.get("child_frame_id"))
        transform = as_transform(record["transform"], "transform")
        stamp, status = int(record["stamp_ns"]), str(record["status"])
        return cls(
            stamp, status, frames, transform, record.get("bridged"), float(record.get("scale", 1))
        )


class Difference(NamedTuple):
    stamp: int
    kind: str
    text: str
    size: float = 0.0  # in tolerances, where it has one

    def __str__(self) -> str:
        return f"{stamp_text(self.stamp)}: {self.text}"


class Baseline:
    """Stored results, against which a run's are checked by their stamps.

    With `is_partial`, the run is a stretch, and need not have what lies before or after it.
    """

    def __init__(
        self, path: Path, distance: float, degrees: float, is_partial: bool = False
    ) -> None:
        self._waiting: defaultdict[int, deque[Entry]] = defaultdict(deque)
        for number, line in enumerate(read_text(path).split("\n"), 1):
            if line.strip():
                entry = _parse(line, f"{path}, line {number}")
                self._waiting[entry.stamp].append(entry)
        if not self._waiting:
            raise InputError(f"{path} holds no results; record it with --results.")
        self._distance, self._degrees, self._is_partial = distance, degrees, is_partial
        self._stamps: list[int] = []
        self._found: list[Difference] = []

    def check(self, record: Mapping[str, Any]) -> None:
        found = Entry.of(record)
        self._stamps.append(found.stamp)
        if not (waiting := self._waiting[found.stamp]):
            self._found.append(Difference(found.stamp, "New results", "the baseline has no result"))
        elif differs := self._compare(found, waiting.popleft()):
            self._found.append(Difference(found.stamp, *differs))

    def difference(self) -> str | None:
        """At the end of a run: the first stamp that differs, and how."""
        return next(map(str, self._differences()), None)

    def summary(self) -> list[str]:
        """A line for each kind of difference."""
        kinds: dict[str, list[Difference]] = defaultdict(list)
        for difference in self._differences():
            kinds[difference.kind].append(difference)
        lines = []
        for kind, (first, *rest) in kinds.items():
            worst = max([first, *rest], key=lambda difference: difference.size)
            lines.append(
                f"{kind}: {1 + len(rest)}. The first is at {first}."
                + f" The worst is at {worst}." * (worst is not first)
            )
        return lines

    def _differences(self) -> list[Difference]:
        first, last = min(self._stamps, default=0), max(self._stamps, default=0)
        missing = [
            Difference(entry.stamp, "Missing results", "this run has no result")
            for entry in chain(*self._waiting.values())
            if first <= entry.stamp <= last or not self._is_partial
        ]
        return sorted([*self._found, *missing], key=lambda difference: difference.stamp)

    def _compare(self, found: Entry, expected: Entry) -> tuple[str, str, float] | None:
        if found.status != expected.status:
            kind = f"From {expected.status} to {found.status}"
            return kind, f"the status is {found.status}, and was {expected.status}", 0
        if expected.bridged not in (None, found.bridged):
            kind = "Now bridged" if found.bridged else "No longer bridged"
            return kind, f"bridged is {found.bridged}, and was {expected.bridged}", 0
        if found.status != "ok" and not expected.bridged:
            return None
        if found.frames != expected.frames:
            return "Other frames", f"the frames are {found.frames}, and were {expected.frames}", 0
        degrees, distance = pose_error(found.transform, expected.transform)
        if degrees > self._degrees + 1e-9 or distance > self._distance:
            size = max(degrees / (self._degrees + 1e-9), distance / (self._distance + 1e-9))
            return (
                "Other poses",
                f"the pose is {distance:.4g} m and {degrees:.4g} degrees off",
                size,
            )
        # An error of scale may move points as far as the turn that is allowed does.
        if not math.isclose(
            found.scale, expected.scale, rel_tol=math.radians(self._degrees) + 1e-9
        ):
            text = f"the scale is {found.scale:.6g}, and was {expected.scale:.6g}"
            return "Other scales", text, abs(found.scale - expected.scale)
        return None


def _parse(line: str, where: str) -> Entry:
    try:
        record = json.loads(line)
        version = record["format_version"]
        if version == FORMAT_VERSION:
            return Entry.of(record)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{where} is cut off or is not a replay result; record it again with --results."
        ) from error
    raise InputError(
        f"{where} has format version {version!r}, not {FORMAT_VERSION}; upgrade trivoc_ros."
    )
