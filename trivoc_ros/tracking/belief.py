"""What a tracker carries from scan to scan about whether it is right."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

from trivoc_ros.geometry import Array, pose_error
from trivoc_ros.tracking.evidence import misfit
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.prediction import NEARBY

# Log odds. Scans of one place share their errors, so no number of them makes a track certain.
LEAST, GIVEN, MOST = -4.0, 6.0, 8.0
RATE = 0.1  # the share that one scan has in the odds, and in the usual fit
PLACES = 8  # refused ones that are remembered


def bounded(odds: float) -> float:
    return min(max(odds, LEAST), MOST)


@dataclass
class Belief:
    odds: float = 0.0  # that the track is right; with no track, that the sensor is on the map
    _usual: float | None = None  # the misfit of the scans that it has placed
    _view: Array | None = None  # the pose at which the odds were last free to rise
    _ceiling: float = 0.0
    _refused: deque[tuple[Array, float]] = field(default_factory=lambda: deque(maxlen=PLACES))

    @classmethod
    def given(cls) -> Belief:
        """In a pose that was handed over, and not found."""
        return cls(GIVEN, _ceiling=GIVEN)

    def shortfall(self, agreement: float) -> float:
        return 0.0 if self._usual is None else misfit(agreement) - self._usual

    def recall(self, pose: Array, voxel_size: float) -> tuple[float, bool]:
        """The worst odds with which this place was refused, and whether this view of it was."""
        near = [r for r in self._refused if pose_error(r[0], pose)[1] < NEARBY * voxel_size]
        repeated = not all(is_new_view(pose, view, voxel_size) for view, _ in near)
        return min((odds for _, odds in near), default=0.0), repeated

    def begin(self, odds: float, pose: Array) -> None:
        """A search has founded a track, or moved it."""
        self.odds = self._ceiling = bounded(odds)
        self._usual, self._view = None, pose

    def weigh(self, odds: float, pose: Array | None, voxel_size: float) -> None:
        """Take what a scan says of the track at `pose`. A repeat can only restore the odds."""
        self.odds += RATE * (bounded(odds) - self.odds)
        if pose is not None and (self._view is None or is_new_view(pose, self._view, voxel_size)):
            self._view, self._ceiling = pose, self.odds
        self.odds = min(self.odds, self._ceiling)

    def note_placed(self, agreement: float) -> None:
        now = misfit(agreement)
        self._usual = now if self._usual is None else self._usual + RATE * (now - self._usual)
        self._refused.clear()

    def note_refused(self, odds: float, pose: Array, voxel_size: float) -> None:
        if math.isfinite(odds) and not self.recall(pose, voxel_size)[1]:
            self._refused.append((pose, bounded(odds)))
