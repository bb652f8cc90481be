"""The reference front end: Open3D's voxel grid, normals and FPFH with their usual settings."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from trivoc_ros.errors import require
from trivoc_ros.geometry import Array

# Radii in voxels, and neighbour caps, as in Open3D's global-registration tutorial.
NORMAL_RADIUS, NORMAL_NEIGHBOURS = 2, 30
FEATURE_RADIUS, FEATURE_NEIGHBOURS = 5, 100


def describe(points: Array, voxel_size: float) -> tuple[Array, Array]:
    """The thinned points and their 33-bin FPFH descriptors."""
    o3d = require("open3d", "The open3d front end")
    near = o3d.geometry.KDTreeSearchParamHybrid
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.array(points, np.float64)))
    cloud = cloud.voxel_down_sample(voxel_size)
    cloud.estimate_normals(near(NORMAL_RADIUS * voxel_size, NORMAL_NEIGHBOURS))
    features = o3d.pipelines.registration.compute_fpfh_feature(
        cloud, near(FEATURE_RADIUS * voxel_size, FEATURE_NEIGHBOURS)
    )
    return np.array(cloud.points), np.array(features.data).T


def match(source: Array, target: Array, threads: int) -> Array:
    """For each source descriptor, the row of the nearest target descriptor."""
    rows: Array = cKDTree(target).query(source, workers=threads)[1]
    return rows
