"""A replay's results, as arrays that pickle."""

from __future__ import annotations

import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from trivoc_ros.geometry import Array
from trivoc_ros.messages.outcome import Outcome

_NO_POSE, _NO_COVARIANCE = np.full((4, 4), np.nan), np.full((6, 6), np.nan)


@dataclass(frozen=True, eq=False)
class Run:
    """One row for each input."""

    path: Path
    mode: str
    stamps: Array = field(repr=False)  # nanoseconds
    statuses: tuple[str, ...] = field(repr=False)
    reasons: tuple[str, ...] = field(repr=False)  # empty for an ok one
    events: tuple[str, ...] = field(repr=False)
    poses: Array = field(repr=False)  # (N, 4, 4); NaN unless ok or bridged
    covariances: Array = field(repr=False)
    frame_id: str = ""
    child_frame_id: str = ""
    left_out: tuple[int, int] = (0, 0)  # the recording's inputs before its stretch, and after
    notes: tuple[str, ...] = ()  # what the command would have said

    def __len__(self) -> int:
        return len(self.stamps)

    @property
    def ok(self) -> Array:
        return np.array([status == "ok" for status in self.statuses], bool)

    @property
    def has_pose(self) -> Array:
        mask: Array = np.isfinite(self.poses[:, 0, 0])
        return mask


class RunLog:
    """Keeps of each outcome what a `Run` has."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, str, str, str]] = []
        self._numbers = array.array("d")
        self._frames = "", ""

    def add(self, outcome: Outcome) -> None:
        reason = "" if outcome.trusted else outcome.reason
        self._rows.append((outcome.stamp, outcome.status, reason, outcome.event))
        pose, covariance = _NO_POSE, _NO_COVARIANCE
        if outcome.pose is not None and outcome.covariance is not None:
            pose, covariance = outcome.pose.transform, outcome.covariance
            self._frames = outcome.pose.parent, outcome.pose.child
        self._numbers.frombytes(np.append(pose, covariance).tobytes())

    def run(
        self, path: Path, mode: str, left_out: tuple[int, int] = (0, 0), notes: tuple[str, ...] = ()
    ) -> Run:
        stamps, statuses, reasons, events = (
            zip(*self._rows, strict=True) if self._rows else [()] * 4
        )
        numbers = np.array(self._numbers).reshape(-1, 16 + 36)
        poses, covariances = numbers[:, :16].reshape(-1, 4, 4), numbers[:, 16:].reshape(-1, 6, 6)
        columns = np.array(stamps, np.int64), statuses, reasons, events, poses, covariances
        return Run(path, mode, *columns, *self._frames, left_out, notes)
