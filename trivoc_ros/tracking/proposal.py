"""A pose that a scan might have, and the evidence of the clouds for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trivoc_ros.alignment.constraint import matched_shares
from trivoc_ros.alignment.placement import degenerate, place
from trivoc_ros.alignment.scan_on_map import EVERY_STAGE, ScanAlignment, Schedule
from trivoc_ros.geometry import Array, displaced, displacement
from trivoc_ros.result import Registration, Status
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.tracked_pose import TrackedPose

# A contact's covariance allows for the warps between two unrelated clouds. Scans of one sensor, a
# moment apart, share most of theirs. What is left grows with the cube of their residual in voxels:
# a small one is noise, which averages out, and a large one is bias. The gain is benchmarks.drift's.
DRIFT_GAIN = 40.0


@dataclass(frozen=True, eq=False)
class Proposal:
    """`result` has the verdict of the contact alone: ok if it holds every direction."""

    result: TrackedPose
    alignment: ScanAlignment
    agreement: float  # as `matched`, but without what the map has never seen
    held_covariance: Array  # of the directions that the contact holds
    unheld: Array  # 6x6: projects a displacement onto the others
    drift: Array  # what it adds to odometry's covariance in those that it holds
    search: Registration | None = None  # the one that found it
    anywhere: bool = False  # that search was of the whole map

    @property
    def pose(self) -> Array:
        return self.result.transform

    @property
    def matched(self) -> float:
        return self.result.matched or 0.0

    @cached_property
    def violation(self) -> float:
        return self.alignment.free_space_violation(self.alignment.to_local(self.pose))

    def standing_in_search(self) -> tuple[bool, float]:
        """Orders one answer's searches: the wider has compared it with more."""
        confidence = -1.0 if self.search is None else self.search.confidence or 0.0
        return self.anywhere, confidence

    def with_search_of(self, other: Proposal) -> Proposal:
        if other.search is self.search:
            return self
        return replace(self, search=other.search, anywhere=other.anywhere)


def follow(
    alignment: ScanAlignment,
    start: Array,
    prediction: Prediction | None = None,
    slack: tuple[float, float] | None = None,
    schedule: Schedule = EVERY_STAGE,
) -> Proposal:
    """ICP from the pose `start`. Directions that the contact leaves free follow the `prediction`.

    With a `slack` it is tethered to `start`. The matches are the scan's points and their feet.
    """
    covariance = prediction.tether(slack) if prediction and slack else None
    pose = alignment.track(alignment.to_local(start), covariance, schedule)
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
    matches, inliers = alignment.feet(pose, contacts)
    counted = np.array([solid, (solid & on) | alignment.disagreeing(pose, contacts)])
    matched, agreement = matched_shares(contacts.probes, on, counted, alignment.small.in_plane)
    result = TrackedPose(
        status,
        reason,
        alignment.to_world(pose),
        inliers,
        matches,
        rmse=placement.rmse,
        covariance=placement.covariance,
        voxel_size=alignment.small.voxel_size,
        overlap=overlap,
        matched=matched,
    )
    held, residual = placement.held_covariance, placement.rmse / alignment.small.voxel_size
    drift = held * (min(1, DRIFT_GAIN * residual**3) if result.ok else 1)
    return Proposal(result, alignment, agreement, held, unheld, drift)
