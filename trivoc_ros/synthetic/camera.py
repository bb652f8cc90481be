"""An RGB-D camera, ray-cast against a world of textured boxes."""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array, apply, invert, rigid
from trivoc_ros.synthetic.scenes import upright_pose

WIDTH, HEIGHT = 320, 240
INTRINSICS = np.array([[260.0, 0, 159.5], [0, 260.0, 119.5], [0, 0, 1]])
TILE = 0.12  # metres: surfaces are a patchwork of random colours
OPTICAL = rigid([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # z forward and y down, on a body with z up


def render(world: Array, pose: Array, textured: bool = True) -> tuple[Array, Array]:
    """RGB, and depth in millimetres, for an optical frame at `pose`."""
    columns, rows = np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT))
    pixels = np.column_stack([columns.ravel(), rows.ravel(), np.ones(columns.size)])
    rays = pixels @ np.linalg.inv(INTRINSICS).T
    depth = np.full(len(rays), np.inf)
    for x, y, z, *half, yaw in world:
        local = invert(upright_pose(x, y, z, yaw)) @ pose
        along = local[:3, :3] @ rays.T + 1e-12
        centre, width = -local[:3, 3:] / along, np.array(half)[:, None] / np.abs(along)
        enter, leave = (centre - width).max(axis=0), (centre + width).min(axis=0)
        depth = np.where((enter > 0) & (enter <= leave), np.minimum(depth, enter), depth)
    depth[depth > 60] = 0
    hits = apply(pose, rays * depth[:, None])
    tiles = np.floor(hits / TILE + 0.3 * np.sin(9 * hits[:, [1, 2, 0]]) + 0.37).astype(np.int64)
    palette = np.random.default_rng(0).integers(30, 226, (65521, 3), np.uint8)
    color = palette[tiles @ np.array([7919, 104_729, 1_299_709]) % len(palette) * textured]
    return color.reshape(HEIGHT, WIDTH, 3), np.rint(1000 * depth).astype(np.uint16).reshape(
        HEIGHT, WIDTH
    )
