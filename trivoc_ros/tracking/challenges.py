"""When a pose that could be accepted is put to a search all the same.

The budget is counted in scans and not in seconds, so that a replay gives the same poses anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

# A poor stretch is a sum of shortfalls, less what they vary by anyway. A blind scan counts as one.
SLACK, BLIND, POOR_STRETCH = 0.25, 0.5, 2.0
LONGEST_WAIT = 128  # scans
NEW_SCENE = 2.0  # a factor in the scan's size, as when a door opens


@dataclass
class Challenges:
    owed: bool = False  # a search of the whole map, until one has been conclusive
    _poorness: float = 0.0
    _wait: int = 0
    _waited: int = 0
    _voxels: int = 0  # of the scan that was last searched for

    def note_scan(self, shortfall: float | None) -> None:
        """None for a scan that did not fix the pose."""
        self._poorness = max(
            self._poorness + (BLIND if shortfall is None else shortfall) - SLACK, 0
        )
        self._waited += 1
        if self._poorness > POOR_STRETCH:
            self.owed, self._poorness = True, 0.0

    def take_turn(self, voxels: int) -> bool:
        """Whether the budget allows a search now. Each makes the next wait four times as long."""
        is_new = not self._voxels / NEW_SCENE < voxels < self._voxels * NEW_SCENE
        if (is_new and self.owed) or self._waited > 2 * LONGEST_WAIT:
            self._wait = 0
        if self._waited < self._wait:
            return False
        self._wait, self._waited = min(4 * self._wait or 2, LONGEST_WAIT), 0
        self._voxels = voxels
        return True

    def contest(self) -> None:
        """The track was refused, so no scan is trusted before a search has been made again."""
        self.owed, self._wait = True, 0

    def settle(self) -> None:
        self.owed, self._poorness = False, 0.0
