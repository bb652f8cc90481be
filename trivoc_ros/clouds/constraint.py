"""How firmly surfaces in contact hold a pose: its free direction and its covariance."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, direction_text, squared_norms
from trivoc_ros.result import UNKNOWN_VARIANCE

# A point resists a motion that leaves its surface at over 20 degrees. Noisy normals tilt less.
RESISTING_COSINE = 0.35
# A motion is free if fewer points resist it than this, or than this share.
LEAST_RESISTING, LEAST_RESISTING_SHARE = 10, 0.008
# Where a LiDAR's rings cross the corners of a bare corridor, frail normals tilt along it.
FRAIL_WORTH = 0.15
# Noise averages out over many points, but the warps of real scans do not. A warp shows as the
# mean offset within a block, whose size is in radii. Its gain was fitted on two indoor scenes.
BLOCK, WARP_GAIN = 0.5, 2.5
INDEPENDENT_POINTS = 100  # neighbours share their noise through normals and centroids
LEAST_NOISE = 0.01  # voxels


class Constraint:
    """Points with normals, as seen by small rigid motions about their centroid."""

    def __init__(self, points: Array, normals: Array, frail: Array) -> None:
        self._worth = np.where(frail, FRAIL_WORTH, 1.0)
        self.centre = points.mean(axis=0)
        arms = points - self.centre
        self._radius = max(float(np.sqrt(squared_norms(arms).mean())), 1e-6)
        self._arms = arms / self._radius
        self._rows = np.hstack([normals, np.cross(self._arms, normals)])
        self._stiffness, self._motions = np.linalg.eigh(self._rows.T @ self._rows / len(points))
        self._free = [index for index in range(3) if self._is_free(self._motions[:, index])]

    def weak_direction(self, rotation: Array) -> str | None:
        """What is left free, in words, on the axes that `rotation` maps into. None if nothing."""
        if not self._free:
            return None
        motions = self._motions[:, self._free]
        # Recombine the free motions into those that turn most and those that do not turn.
        motions = motions @ np.linalg.eigh(motions[3:].T @ motions[3:])[1]
        return " and ".join(
            f"translation along {direction_text(rotation @ motion[:3])}"
            if motion[3:] @ motion[3:] < 0.25
            else f"rotation about {direction_text(rotation @ motion[3:])}"
            for motion in motions.T
        )

    def covariance(self, heights: Array, voxel_size: float) -> Array:
        """The 6x6 covariance of the centroid's pose, in world units."""
        cells = np.floor(self._arms / BLOCK) @ [1, 1e3, 1e6]
        _, block, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        offsets = self._rows[:, :3] * heights[:, None]
        sums = np.column_stack([np.bincount(block, part) for part in offsets.T])
        # The mean product of two different offsets in one block, in which noise cancels.
        warp = (squared_norms(sums).sum() - heights @ heights) / max(sizes @ (sizes - 1), 1)
        noise = (
            max(WARP_GAIN * warp, 0) + max(np.mean(heights**2), LEAST_NOISE**2) / INDEPENDENT_POINTS
        )
        variances = noise / np.maximum(self._stiffness, noise / UNKNOWN_VARIANCE)
        variances[self._free] = UNKNOWN_VARIANCE
        units = np.repeat([voxel_size, 1 / self._radius], 3)
        motions = self._motions * units[:, None]
        covariance: Array = (motions * variances) @ motions.T
        return covariance

    def _is_free(self, motion: Array) -> bool:
        speeds = squared_norms(motion[:3] + np.cross(motion[3:], self._arms))
        # Near the axis of a turn, points hardly move and their direction is noise.
        speeds = np.maximum(speeds, speeds.mean() / 4)
        resisting = self._worth[(self._rows @ motion) ** 2 > RESISTING_COSINE**2 * speeds].sum()
        return bool(resisting < max(LEAST_RESISTING, LEAST_RESISTING_SHARE * len(speeds)))


def matched_share(probes: Array, matched: Array) -> float:
    """The share of the probes' hold that the `matched` ones have, in its worst direction."""
    points, normals = probes[:, :3].astype(np.float64), probes[:, 3:]
    rows = np.hstack([normals, np.cross(points - points.mean(axis=0), normals)])
    whitening = np.linalg.inv(np.linalg.cholesky(rows.T @ rows + 1e-3 * np.eye(6)))
    held = rows[matched].T @ rows[matched]
    return float(np.linalg.eigvalsh(whitening @ held @ whitening.T)[0])
