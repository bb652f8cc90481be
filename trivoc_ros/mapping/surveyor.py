"""Odometry that also tells a mapper what it made of each scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.covariance import move_covariance, turn_covariance
from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.graph import LEAST_NOISE, Edge
from trivoc_ros.tracking.keyframe_odometry import NEW_MAP
from trivoc_ros.tracking.odometry import Odometry
from trivoc_ros.tracking.prediction import spherical
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose

LEAST_DRIFT = np.array([0.005, 2e-4])  # voxels and radians, for each voxel of travel


@dataclass(frozen=True, eq=False)
class Sighting:
    """Its pose is on the local map, without the smoothing of the poses that odometry gives."""

    scan: Scan
    twist: Array | None  # that straightens it
    cloud: PreparedCloud
    pose: Array  # of `cloud`
    covariance: Array
    at_stamp: Array  # the sensor in the frame of `cloud`
    placed: bool
    adrift: bool  # a new map began here, and nothing measured the way from the last


class Surveyor(Odometry):
    sighting: Sighting | None = None  # of the last scan, if that has a pose

    def _give(self, step: Step, result: TrackedPose) -> TrackedPose:
        adrift = self._restart == NEW_MAP and step.odometry is None
        given, motion, self.sighting = super()._give(step, result), self._motion, None
        placed = step.placed is not None or given.ok
        if motion is not None and self._first is not None and (placed or given.bridged):
            origin = invert(self._deskewing.at_stamp(self._first.scan, self._first.twist))
            self.sighting = Sighting(
                step.scan,
                step.twist if self._deskewing.is_on else None,
                step.cloud,
                origin @ motion.pose,
                np.array(self._covariance),
                self._deskewing.at_stamp(step.scan, motion.twist),
                placed,
                adrift and given.has_pose,
            )
        return given


def odometry_edge(node: int, before: Sighting, after: Sighting) -> Edge:
    """Its covariance is what the track's has gained on the way."""
    shift, size = after.pose[:3, 3] - before.pose[:3, 3], after.cloud.voxel_size
    units = np.outer(*2 * [np.repeat([size, 0.02], 3)])
    gains, axes = np.linalg.eigh(
        (after.covariance - move_covariance(before.covariance, shift)) / units
    )
    # It falls where the map has corrected a guess, and that step is as little to be trusted.
    gained = axes * np.abs(gains) @ axes.T * units
    least = (LEAST_NOISE + LEAST_DRIFT * np.linalg.norm(shift) / size) * [size, 1]
    covariance = turn_covariance(gained, before.pose[:3, :3].T) + spherical(least)
    return Edge(node - 1, node, invert(before.pose) @ after.pose, covariance)
