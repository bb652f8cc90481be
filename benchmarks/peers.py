"""Other libraries' solvers, behind one signature each."""

from __future__ import annotations

from typing import Any

import kiss_matcher
import numpy as np
import open3d as o3d

from trivoc_ros.clouds.open3d_front_end import fpfh
from trivoc_ros.geometry import Array, rigid
from trivoc_ros.native.kernels import residuals
from trivoc_ros.solver.fit import fit_svd

REGISTRATION = o3d.pipelines.registration
RANSAC_DRAWS, RANSAC_CONFIDENCE = 100_000, 0.999  # Open3D's tutorial
o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)


def open3d_cloud(points: Array) -> Any:
    return o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.array(points, np.float64)))


def ransac_settings(threshold: float) -> dict[str, Any]:
    o3d.utility.random.seed(0)
    return {
        "max_correspondence_distance": threshold,
        "estimation_method": REGISTRATION.TransformationEstimationPointToPoint(False),
        "ransac_n": 3,
        "checkers": [
            REGISTRATION.CorrespondenceCheckerBasedOnEdgeLength(0.9),
            REGISTRATION.CorrespondenceCheckerBasedOnDistance(threshold),
        ],
        "criteria": REGISTRATION.RANSACConvergenceCriteria(RANSAC_DRAWS, RANSAC_CONFIDENCE),
    }


def row_pairs(count: int) -> Any:
    return o3d.utility.Vector2iVector(np.arange(count, dtype=np.int32).repeat(2).reshape(-1, 2))


def open3d_ransac(source: Array, target: Array, threshold: float) -> Array:
    result = REGISTRATION.registration_ransac_based_on_correspondence(
        open3d_cloud(source),
        open3d_cloud(target),
        row_pairs(len(source)),
        **ransac_settings(threshold),
    )
    return np.array(result.transformation)


def kiss_solve(source: Array, target: Array, threshold: float) -> Array:
    """Its noise bounds follow from a voxel size, which for descriptor matches is threshold / 2."""
    matcher = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(threshold / 2))
    solution = matcher.prune_and_solve(source.astype(np.float32), target.astype(np.float32))
    return rigid(solution.rotation, solution.translation)


def kiss_register(source: Array, target: Array, voxel_size: float) -> Array:
    scale = 1.0 if voxel_size > 0.01 else 100.0  # it refuses voxels of a few millimetres
    matcher = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(voxel_size * scale))
    solution = matcher.estimate(
        *(np.float32(scale) * c.astype(np.float32) for c in (source, target))
    )
    return rigid(solution.rotation, solution.translation / scale)


def open3d_features(points: Array, voxel_size: float) -> tuple[Array, Array]:
    """Open3D's own voxel grid, and FPFH with the usual radii."""
    thinned = np.array(open3d_cloud(points).voxel_down_sample(voxel_size).points)
    return thinned, fpfh(thinned, voxel_size)


def open3d_register(source: Array, target: Array, voxel_size: float) -> Array:
    """The recipe of Open3D's global-registration tutorial, without its ICP."""
    clouds, features = [], []
    for points in (source, target):
        thinned, values = open3d_features(points, voxel_size)
        clouds.append(open3d_cloud(thinned))
        features.append(REGISTRATION.Feature())
        features[-1].data = values.T
    result = REGISTRATION.registration_ransac_based_on_feature_matching(
        *clouds, *features, mutual_filter=True, **ransac_settings(1.5 * voxel_size)
    )
    return np.array(result.transformation)


def open3d_fgr(source: Array, target: Array, threshold: float) -> Array:
    """Fast Global Registration, annealed down to the threshold in the data's own unit."""
    option = REGISTRATION.FastGlobalRegistrationOption(
        use_absolute_scale=True,
        decrease_mu=True,
        maximum_correspondence_distance=threshold**2,  # it is compared with a squared length
        iteration_number=128,
    )
    o3d.utility.random.seed(0)
    result = REGISTRATION.registration_fgr_based_on_correspondence(
        open3d_cloud(source), open3d_cloud(target), row_pairs(len(source)), option
    )
    return np.array(result.transformation)


def gnc_tls(source: Array, target: Array, threshold: float) -> Array:
    """Graduated non-convexity with a truncated quadratic (Yang et al. 2020); no wheel has it."""
    pairs = np.hstack([source, target])
    pose = fit_svd(pairs)
    ratios = (residuals(pose, pairs) / threshold) ** 2
    convexity = 1 / max(2 * ratios.max() - 1, 1e-9)
    for _ in range(100):
        weights = np.sqrt(convexity * (convexity + 1) / np.maximum(ratios, 1e-12)) - convexity
        weights = np.clip(weights, 0, 1)
        if not weights.any():
            break
        pose = fit_svd(pairs, weights)
        if np.all((weights == 0) | (weights == 1)):
            break
        ratios, convexity = (residuals(pose, pairs) / threshold) ** 2, 1.4 * convexity
    return pose
