"""Replay results as JSON Lines, and comparing a run with stored ones."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.files.text import read_text
from trivoc_ros.geometry import Array, as_transform, pose_error
from trivoc_ros.result import FORMAT_VERSION as FORMAT_VERSION


def stamp_text(stamp: int) -> str:
    """Nanoseconds as seconds, exactly."""
    seconds, nanoseconds = divmod(abs(stamp), 10**9)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"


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


class Baseline:
    """Stored results, against which a run's are checked in order."""

    def __init__(self, path: Path, distance: float, degrees: float) -> None:
        lines = enumerate(read_text(path).split("\n"), 1)
        self._expected = [_parse(line, f"{path}, line {n}") for n, line in lines if line.strip()]
        if not self._expected:
            raise InputError(f"{path} holds no results; record it with --results.")
        self._distance, self._degrees = distance, degrees
        self._seen = 0
        self._first_difference: str | None = None

    def check(self, record: Mapping[str, Any]) -> None:
        self._first_difference = self._first_difference or self._compare(Entry.of(record))
        self._seen += 1

    def difference(self) -> str | None:
        """At the end of a run: the first stamp that differs, and how."""
        if self._first_difference is None and self._seen < len(self._expected):
            return f"{stamp_text(self._expected[self._seen].stamp)}: this run has no result"
        return self._first_difference

    def _compare(self, found: Entry) -> str | None:
        at = stamp_text(found.stamp)
        expected = self._expected[self._seen] if self._seen < len(self._expected) else None
        if expected is None or found.stamp < expected.stamp:
            return f"{at}: the baseline has no result"
        if found.stamp > expected.stamp:
            return f"{stamp_text(expected.stamp)}: this run has no result"
        if found.status != expected.status:
            return f"{at}: the status is {found.status}, and was {expected.status}"
        if expected.bridged not in (None, found.bridged):
            return f"{at}: bridged is {found.bridged}, and was {expected.bridged}"
        if found.status != "ok" and not expected.bridged:
            return None
        if found.frames != expected.frames:
            return f"{at}: the frames are {found.frames}, and were {expected.frames}"
        degrees, distance = pose_error(found.transform, expected.transform)
        if degrees > self._degrees + 1e-9 or distance > self._distance:
            return f"{at}: the pose is {distance:.4g} m and {degrees:.4g} degrees off"
        # An error of scale may move points as far as the turn that is allowed does.
        if not math.isclose(
            found.scale, expected.scale, rel_tol=math.radians(self._degrees) + 1e-9
        ):
            return f"{at}: the scale is {found.scale:.6g}, and was {expected.scale:.6g}"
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
