"""What a tracker returns."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from trivoc_ros.covariance import turn_covariance
from trivoc_ros.geometry import Array, apply
from trivoc_ros.plane import FREEDOMS, flattened_covariance
from trivoc_ros.result import Registration


@dataclass(frozen=True, eq=False)
class TrackedPose(Registration):
    """The result for one scan of a stream."""

    matched: float | None = None  # the share of the scan on the map, in its worst direction
    searched: bool = False  # ICP from the prediction did not do, and the full search ran
    event: str = ""  # "lost", "regained", "relocalized" or "restarted", where that happens
    # Odometry only: linear and angular velocity in the scan's frame, and its covariance.
    twist: Array | None = None
    twist_covariance: Array | None = None
    bridged: bool = False  # not ok, but the transform and covariance are a usable estimate

    @classmethod
    def of(cls, result: Registration, **changes: Any) -> TrackedPose:
        return cls(**{item.name: getattr(result, item.name) for item in fields(result)} | changes)

    @property
    def has_pose(self) -> bool:
        return self.ok or self.bridged

    def in_frame(self, motion: Array) -> TrackedPose:
        """The same result for a target frame that `motion` maps the present one into."""
        if np.array_equal(motion, np.eye(4)):
            return self
        return replace(
            self,
            transform=motion @ self.transform,
            matches=np.hstack([self.matches[:, :3], apply(motion, self.matches[:, 3:])]),
            covariance=turn_covariance(self.covariance, motion[:3, :3]),
            alternatives=tuple(
                replace(a, transform=motion @ a.transform) for a in self.alternatives
            ),
        )

    def flattened(self) -> TrackedPose:
        flat = super().flattened()
        if self.twist is None or self.twist_covariance is None:
            return flat
        twist = np.zeros(6)
        twist[FREEDOMS] = self.twist[FREEDOMS]
        return replace(
            flat, twist=twist, twist_covariance=flattened_covariance(self.twist_covariance)
        )

    def counts(self) -> dict[str, Any]:
        own = {"searched": self.searched, "event": self.event, "bridged": self.bridged}
        return super().counts() | own
