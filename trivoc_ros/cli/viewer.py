"""A result in Open3D's viewer."""

from __future__ import annotations

import os
import sys

import numpy as np

from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array, apply, middle
from trivoc_ros.inspection.pictures import INLIER, OUTLIER, SOURCE, TARGET
from trivoc_ros.result import Registration


def check_display() -> None:
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        raise InputError("--view needs a display, and there is none; use --picture FILE.png.")


def view_registration(result: Registration, source: Array, target: Array) -> None:
    o3d = require("open3d", "The viewer")
    vectors = o3d.utility.Vector3dVector
    centre = middle(target) if len(target) else np.zeros(3)  # the viewer works in float32
    inliers, outliers = result.split_matches(1000, 100)
    clouds = (
        (inliers[:, 3:], INLIER),
        (apply(result.similarity, source), SOURCE),
        (target, TARGET),
    )
    shapes = [
        o3d.geometry.PointCloud(vectors(points - centre)).paint_uniform_color(_rgb(colour))
        for points, colour in clouds
    ]
    ends = np.hstack([apply(result.similarity, outliers[:, :3]), outliers[:, 3:]]).reshape(-1, 3)
    pairs = o3d.utility.Vector2iVector(np.arange(len(ends), dtype=np.int32).reshape(-1, 2))
    shapes.append(
        o3d.geometry.LineSet(vectors(ends - centre), pairs).paint_uniform_color(_rgb(OUTLIER))
    )
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        o3d.visualization.draw_geometries(shapes, f"trivoc: {result.status}", 1280, 800)


def _rgb(colour: str) -> list[float]:
    return [part / 255 for part in bytes.fromhex(colour[1:])]
