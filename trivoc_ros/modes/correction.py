"""A transform that corrects another odometry, such as map -> odom. It stays true between scans."""

from __future__ import annotations

import math
from dataclasses import replace

from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.outcome import Link, Outcome

GRACE = NANOSECONDS  # one bad scan must not end a navigation goal, and a carried robot soon must


class Correction:
    """The worker updates it, and a timer reads it."""

    def __init__(self) -> None:
        self._held: tuple[Link | None, float] = (None, 0)  # and the last stamp that it holds for
        self._latest, self._trusted = 0, 0.0

    def at(self, stamp: int) -> Link | None:
        link, until = self._held
        return link if stamp <= until else None

    def drop(self) -> None:
        self._held, self._latest = (None, 0), 0

    def doubt(self, limit: float = math.inf) -> None:
        """Let it lapse soon, and `limit` seconds after the last trusted scan at the latest."""
        link, until = self._held
        self._held = link, min(until, self._latest + GRACE, self._trusted + limit * NANOSECONDS)

    def update(self, outcome: Outcome, limit: float, tolerance: float) -> Outcome:
        """The outcome with its transform held if need be, and stamped `tolerance` ahead."""
        begins = self.at(outcome.stamp) is None
        self._latest = max(self._latest, outcome.stamp)
        if outcome.trusted:
            self._trusted = outcome.stamp
        elif outcome.pose is not None and outcome.stamp > self._trusted + limit * NANOSECONDS:
            self._trusted = math.inf  # still bridged, so it has stood, and the limit is past use
        if outcome.pose is not None:
            self._held = outcome.tf, math.inf
        elif outcome.registration is None:
            self.doubt()
            return outcome
        else:
            self.doubt(limit)
        ahead = round(tolerance * NANOSECONDS)
        # tf2 does not reach back before a first transform, so that is sent for its own scan too.
        offsets = (0, ahead) if begins and ahead else (ahead,)
        return replace(outcome, tf=self.at(outcome.stamp), tf_offsets=offsets)
