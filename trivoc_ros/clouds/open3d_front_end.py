"""The reference front end: Open3D's normals and FPFH with their usual settings."""

from __future__ import annotations

import numpy as np

from trivoc_ros.errors import require
from trivoc_ros.geometry import Array

# Radii in voxels, and neighbour caps, as in Open3D's global-registration tutorial.
NORMAL_RADIUS, NORMAL_NEIGHBOURS = 2, 30
FEATURE_RADIUS, FEATURE_NEIGHBOURS = 5, 100


def fpfh(points: Array, voxel_size: float = 1.0) -> Array:
    """The 33-bin descriptors of thinned points."""
    o3d = require("open3d", "The open3d front end")
    near = o3d.geometry.KDTreeSearchParamHybrid
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.array(points, np.float64)))
    cloud.estimate_normals(near(NORMAL_RADIUS * voxel_size, NORMAL_NEIGHBOURS))
    features = o3d.pipelines.registration.compute_fpfh_feature(
        cloud, near(FEATURE_RADIUS * voxel_size, FEATURE_NEIGHBOURS)
    )
    return np.array(features.data).T


def nearest_features(queries: Array, candidates: Array, threads: int) -> Array:
    """For each query, the row of the nearest candidate."""
    from scipy.spatial import cKDTree

    rows: Array = cKDTree(candidates).query(queries, workers=threads)[1]
    return rows
