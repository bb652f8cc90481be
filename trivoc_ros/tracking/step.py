"""What the tracker made of one scan."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.geometry import Array
from trivoc_ros.tracking.judge import Verdict
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.track_map import MapUpdate
from trivoc_ros.tracking.tracked_pose import TrackedPose


@dataclass(frozen=True, eq=False)
class Step:
    query: Query
    result: TrackedPose
    verdict: Verdict
    map: MapUpdate
    # The filter's, of the query's cloud in the caller's frame.
    # The result's may lag it, so as not to jump.
    pose: Array
    covariance: Array
    at_stamp: Array  # the sensor at the scan's stamp, in the frame of that cloud
    order: int  # the factor on its points' times with which it was deskewed
    up: Array | None = None  # in that frame, if an IMU has made sure of it
