"""The graph's edge between two keyframes that odometry joins."""

from __future__ import annotations

import numpy as np

from trivoc_ros.covariance import move_covariance, turn_covariance
from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.graph import LEAST_NOISE, Edge
from trivoc_ros.tracking.prediction import spherical
from trivoc_ros.tracking.step import Step

LEAST_DRIFT = np.array([0.005, 2e-4])  # voxels and radians, for each voxel of travel


def odometry_edge(before: Step, after: Step) -> Edge:
    """From node 0 to node 1."""
    shift, size = after.pose[:3, 3] - before.pose[:3, 3], after.query.cloud.voxel_size
    least = (LEAST_NOISE + LEAST_DRIFT * np.linalg.norm(shift) / size) * [size, 1]
    covariance = turn_covariance(gained(before.covariance, shift, after), before.pose[:3, :3].T)
    return Edge(0, 1, invert(before.pose) @ after.pose, covariance + spherical(least))


def gained(covariance: Array, shift: Array, after: Step) -> Array:
    """What the track's covariance has gained since it was this, `shift` before."""
    units = np.outer(*2 * [np.repeat([after.query.cloud.voxel_size, 0.02], 3)])
    gains, axes = np.linalg.eigh((after.covariance - move_covariance(covariance, shift)) / units)
    # It falls where the map has corrected a guess, and that step is as little to be trusted.
    gain: Array = axes * np.abs(gains) @ axes.T * units
    return gain
