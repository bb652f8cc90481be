"""The cheap path: ICP from a predicted pose, and a test that it found the true minimum."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from trivoc_ros.clouds.alignment import Alignment
from trivoc_ros.clouds.constraint import matched_share
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.placement import degenerate, place
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.covariance import turn_covariance
from trivoc_ros.geometry import Array, apply
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.prior import Prior

# At a false minimum the ground still fits, but the surfaces across some direction do not. On LiDAR
# drives under 0.2 of those match there, indoors under 0.35, and at the true one mostly over 0.6.
LEAST_MATCHED = 0.35
# After a search, which has evidence of its own, the map may cover less of the scan.
LEAST_MATCHED_AFTER_SEARCH = 0.15


@dataclass(frozen=True, eq=False)
class TrackedPose(Registration):
    """The result for one scan of a stream."""

    matched: float | None = None  # the share of the scan on the map, in its worst direction
    searched: bool = False  # the cheap path did not do, and the full search ran
    event: str = ""  # "lost" or "regained" on the scan where that happens
    # Odometry only: linear and angular velocity in the scan's frame, and its covariance.
    twist: Array | None = None
    twist_covariance: Array | None = None

    @classmethod
    def of(cls, result: Registration, **changes: Any) -> TrackedPose:
        return cls(**{item.name: getattr(result, item.name) for item in fields(result)} | changes)

    def in_frame(self, motion: Array) -> TrackedPose:
        """The same result for a target frame that `motion` maps the present one into."""
        return replace(
            self,
            transform=motion @ self.transform,
            matches=np.hstack([self.matches[:, :3], apply(motion, self.matches[:, 3:])]),
            covariance=turn_covariance(self.covariance, motion[:3, :3]),
            alternatives=tuple(
                replace(a, transform=motion @ a.transform) for a in self.alternatives
            ),
        )

    def counts(self) -> dict[str, Any]:
        return {**super().counts(), "searched": self.searched, "event": self.event}


def follow(
    scan: PreparedCloud,
    target: PreparedCloud,
    start: Array,
    prior: Prior,
    settings: CloudOptions,
    least_matched: float = LEAST_MATCHED,
) -> TrackedPose:
    """Align `scan` from the pose `start`. The matches are its points and their feet on `target`."""
    alignment = Alignment(scan, target, settings.thread_count, may_swap=False)
    pose = alignment.track(alignment.to_local(start))
    contacts = alignment.contacts(pose)
    placement = place(alignment, pose, contacts)
    matched = matched_share(contacts.probes, contacts.on_surface)
    # Strictness moves the bar's odds, so that it stays a share.
    bar = 1 / (1 + (1 / least_matched - 1) / math.sqrt(settings.strictness))
    seen = f"{placement.overlap:.0%} of the scan lies on the map"
    status, reason = Status.OK, f"{seen}, and holds it in every direction."
    if placement.weak_direction:
        status, reason = degenerate(f"{seen}, but that", placement.weak_direction)
    elif matched < bar or math.isnan(placement.rmse):
        status = Status.NO_CONSENSUS
        reason = f"{seen}, but only {matched:.0%} of its surfaces in one direction."
    elif not prior.admits(placement.transform[None])[0]:
        status, reason = Status.NO_CONSENSUS, f"{seen}, but at a pose outside the prior's gates."
    near = np.isfinite(contacts.found[:, 0])
    points, found = contacts.probes[near, :3], contacts.found[near]
    feet = apply(pose, points) - found[:, 1:2] * found[:, 3:]
    return TrackedPose(
        status,
        reason,
        placement.transform,
        np.flatnonzero(contacts.on_surface[near]),
        alignment.world_matches(np.hstack([points, feet])),
        rmse=placement.rmse,
        covariance=placement.covariance,
        voxel_size=scan.voxel_size,
        overlap=placement.overlap,
        matched=matched,
    )
