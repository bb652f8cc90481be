"""The pose that lays flat patches of two clouds on each other, over many frames at once.

ICP on voxels is good to a tenth of a voxel. Here every raw point counts, and a patch's plane comes
from both clouds, so that one ring of a sparse LiDAR is enough.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trivoc_ros.alignment.constraint import plane_rows
from trivoc_ros.geometry import Array, apply, displaced, invert, median, rigid, rotation_by

# Voxels. Far rings meet only in wide cells, and each grid cuts the surfaces at other places.
CELLS = (2.0, 3.0, 4.5, 7.0, 10.0, 15.0)
# No wall or floor should run along the cells' faces, which would split its noise in two.
ASKEW = rigid(rotation_by([0.4, 0.5, 0.6]))
LEAST_EACH, LEAST_POINTS = 3, 12
LEAST_WIDTH, MOST_THICKNESS = 0.12, 0.2  # deviations: a share of the cell, and of that width
LEAST_NOISE = 1e-3  # metres
LEAST_PATCHES, STEPS, OUTLIER = 10, 6, 2.5  # the last in deviations
DAMPING = 1e-5  # of the mean stiffness, to hold a free direction still


@dataclass(frozen=True, eq=False)
class Patches:
    """Each cloud's centroid in its own frame, and their plane's normal in the target's."""

    source: Array
    target: Array
    normals: Array
    variances: Array  # of the heights

    @classmethod
    def of(cls, source: Array, target: Array, pose: Array, voxel_size: float) -> Patches:
        moved = apply(pose, source)
        cells = np.vstack([_flat_cells(moved, target, size * voxel_size) for size in CELLS])
        thickness, shares = cells[:, 9], cells[:, 10]
        noise = max(median(thickness) if len(cells) else 0, LEAST_NOISE**2)
        # Thickness above the noise is shape, such as an edge, and does not average out.
        variances = np.maximum(thickness, noise / 2) * shares + np.maximum(thickness - noise, 0) / 2
        return cls(apply(invert(pose), cells[:, :3]), cells[:, 3:6], cells[:, 6:9], variances)

    def heights(self, pose: Array) -> Array:
        heights: Array = ((apply(pose, self.source) - self.target) * self.normals).sum(axis=1)
        return heights


def _flat_cells(source: Array, target: Array, size: float) -> Array:
    """A row a cell: both centroids, the normal, the variance along it, and a height's share."""
    points = np.vstack([source, target]).astype(np.float64)
    keys = np.floor(apply(ASKEW, points) / size).astype(np.int64) @ [1, 1 << 20, 1 << 40]
    slots = 2 * np.unique(keys, return_inverse=True)[1]
    slots[len(source) :] += 1
    length = int(slots.max(initial=0)) // 2 * 2 + 2

    def sums(values: Array | None) -> Array:
        return np.bincount(slots, values, length).reshape(-1, 2)

    counts = sums(None)
    shared = (counts.min(axis=1) >= LEAST_EACH) & (counts.sum(axis=1) >= LEAST_POINTS)
    kept = shared[slots // 2]
    points, slots = points[kept].T, slots[kept]
    centres = np.array([sums(axis) / np.maximum(counts, 1) for axis in points])
    # About each cloud's own centroid, so that an error in the pose does not tilt the plane.
    arms = points - centres.reshape(3, -1)[:, slots]
    scatter = np.array([sums(a * b)[shared].sum(axis=1) for a in arms for b in arms])
    counts, ends = counts[shared], centres[:, shared].T
    total = counts.sum(axis=1)
    sizes, axes = np.linalg.eigh(scatter.T.reshape(-1, 3, 3) / (total - 4)[:, None, None])
    thickness, width = sizes[:, 0], sizes[:, 1].clip(1e-12)
    # Centroids that lie apart turn the normal's error into height.
    shares = (1 / counts).sum(axis=1) + ((ends[0] - ends[1]) ** 2).sum(axis=1) / (total * width)
    flat = (width > (LEAST_WIDTH * size) ** 2) & (thickness < MOST_THICKNESS**2 * width)
    rows: Array = np.column_stack([*ends, axes[:, :, 0], thickness, shares])[flat]
    return rows


def fit_patches(
    frames: Sequence[Patches], pose: Array, worth: Sequence[float] = (1.0,)
) -> tuple[Array, Array]:
    """The pose, and (frames, 7, 7): each frame's stiffness there, with its pull last."""
    systems = np.zeros((len(frames), 7, 7))
    if sum(len(frame.source) for frame in frames) < LEAST_PATCHES:
        return pose, systems
    for _ in range(STEPS):
        heights = [frame.heights(pose) for frame in frames]
        # What the patches disagree by is a floor: a real scan's warp does not average out.
        warp = median(np.concatenate(heights) ** 2)
        for index, (frame, height) in enumerate(zip(frames, heights, strict=True)):
            variances = frame.variances + warp
            weights = worth[index] / variances / (1 + height**2 / variances / OUTLIER**2) ** 2
            rows = np.c_[plane_rows(frame.source @ pose[:3, :3].T, frame.normals), height]
            systems[index] = rows.T * weights @ rows
        systems *= _trust(systems)[:, None, None]
        pose = displaced(pose, step_of(systems.sum(axis=0)))
    return pose, systems


def _trust(systems: Array) -> Array:
    """Low for a frame that would gain far more than the others by having a pose of its own."""
    gains = np.array([-step_of(system) @ system[:6, 6] for system in systems])
    gains /= np.trace(systems[:, :3, :3], axis1=1, axis2=2) + 1e-12
    trust: Array = 1 / (1 + (gains / (OUTLIER**2 * median(gains) + 1e-12)) ** 2)
    return trust


def step_of(system: Array) -> Array:
    stiffness = system[:6, :6]
    damping = DAMPING * np.trace(stiffness[:3, :3]) + 1e-12
    step: Array = -np.linalg.solve(stiffness + damping * np.eye(6), system[:6, 6])
    return step
