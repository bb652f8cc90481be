"""A pose that a scan might have, and the evidence of the clouds for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trivoc_ros.clouds.constraint import matched_shares
from trivoc_ros.clouds.placement import degenerate, place
from trivoc_ros.clouds.scan_alignment import ScanAlignment
from trivoc_ros.geometry import Array, apply, displaced, displacement
from trivoc_ros.result import Registration, Status
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.tracked_pose import TrackedPose

# Log odds for each e-fold in the shares of the scan on the map and at odds with it, and in that of
# the map in the scan's free space. Under their floors, those shares are noise.
OVERLAP_WEIGHT, DISAGREEMENT_WEIGHT, SHARE_FLOOR = 2.0, 2.0, 0.05
VIOLATION_WEIGHT, VIOLATION_FLOOR = 1.5, 0.005


@dataclass(frozen=True, eq=False)
class Proposal:
    """`result` has the verdict of the contact alone: ok if it holds every direction."""

    result: TrackedPose
    alignment: ScanAlignment
    agreement: float  # as `matched`, but without what the map has never seen
    held_covariance: Array  # of the directions that the contact holds
    unheld: Array  # 6x6: projects a displacement onto the others
    search: Registration | None = None  # the one that found it

    @property
    def certified(self) -> bool:
        """Whether a search trusts it on the clouds' evidence alone."""
        return self.search is not None and self.search.ok

    @property
    def pose(self) -> Array:
        return self.result.transform

    @property
    def matched(self) -> float:
        return self.result.matched or 0.0

    @cached_property
    def violation(self) -> float:
        return self.alignment.free_space_violation(self.alignment.to_local(self.pose))

    @property
    def evidence(self) -> float:
        return (
            OVERLAP_WEIGHT * math.log((self.result.overlap or 0) + SHARE_FLOOR)
            - DISAGREEMENT_WEIGHT * math.log(1 - self.agreement + SHARE_FLOOR)
            - VIOLATION_WEIGHT * math.log(self.violation + VIOLATION_FLOOR)
        )


def follow(
    alignment: ScanAlignment,
    start: Array,
    prediction: Prediction | None = None,
    tethered: bool = False,
) -> Proposal:
    """ICP from the pose `start`. Directions that the contact leaves free follow the `prediction`.

    The matches are the scan's points and their feet on the map.
    """
    covariance = prediction.tether if prediction and tethered else None
    pose = alignment.track(alignment.to_local(start), covariance)
    contacts = alignment.contacts(pose)
    placement = place(alignment, pose, contacts)
    unheld = np.eye(6) * bool(placement.weak_direction or math.isnan(placement.rmse))
    if unheld.any() and prediction is not None:
        pull = displacement(prediction.pose, placement.transform)
        way, unheld = placement.freedom.give_way(pull, prediction.jitter)
        # Where ICP slid, it also bent the held directions to suit that place.
        pose = alignment.settle_held(
            alignment.to_local(displaced(placement.transform, way)), unheld
        )
        contacts = alignment.contacts(pose)
    on, solid = contacts.on_surface, alignment.telling
    overlap = int(np.count_nonzero(on & solid)) / max(int(np.count_nonzero(solid)), 1)
    seen = f"{overlap:.0%} of the scan lies on the map"
    status, reason = Status.OK, f"{seen}, and holds it in every direction."
    if math.isnan(placement.rmse):
        status, reason = Status.NO_CONSENSUS, f"Only {seen}."
    elif placement.weak_direction:
        status, reason = degenerate(f"{seen}, but that", placement.weak_direction)
    near = contacts.found[:, 2] != 0
    points, found = contacts.probes.compress(near, 0)[:, :3], contacts.found.compress(near, 0)
    feet = apply(pose, points) - found[:, 1:2] * found[:, 3:]
    counted = np.array([solid, (solid & on) | alignment.disagreeing(pose, contacts)])
    matched, agreement = matched_shares(contacts.probes, on, counted, alignment.small.in_plane)
    result = TrackedPose(
        status,
        reason,
        alignment.to_world(pose),
        np.flatnonzero(on[near]),
        alignment.world_matches(np.hstack([points, feet])),
        rmse=placement.rmse,
        covariance=placement.covariance,
        voxel_size=alignment.small.voxel_size,
        overlap=overlap,
        matched=matched,
    )
    return Proposal(result, alignment, agreement, placement.held_covariance, unheld)
