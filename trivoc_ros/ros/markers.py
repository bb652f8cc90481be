"""Inlier markers for RViz."""

from __future__ import annotations

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from trivoc_ros.geometry import Array, apply, middle, squared_norms
from trivoc_ros.result import Registration
from trivoc_ros.ros.encoder import encode

# Each point costs about 6 microseconds to build and serialise.
MOST_INLIERS, MOST_OUTLIERS = 1000, 300
GREEN, AMBER, RED = (0.0, 0.8, 0.0, 1.0), (1.0, 0.7, 0.0, 1.0), (0.9, 0.0, 0.0, 0.4)
# Sizes as a share of the scene's radius.
SPHERE_SIZE, LINE_WIDTH = 0.03, 0.003


def inlier_markers(stamp: int, frame: str, result: Registration) -> MarkerArray:
    """Inliers as spheres, amber if the pose is not trusted. Outliers as lines to their targets."""
    right, wrong = result.split_matches(MOST_INLIERS, MOST_OUTLIERS)
    spheres, targets = right[:, 3:], np.vstack([right, wrong])[:, 3:]
    lines = np.hstack([apply(result.similarity, wrong[:, :3]), wrong[:, 3:]]).reshape(-1, 3)
    radius = (
        float(np.median(squared_norms(targets - middle(targets)))) ** 0.5 if len(targets) else 0
    )

    def marker(name: str, kind: int, size: float, rgba: tuple[float, ...], at: Array) -> Marker:
        made = Marker(header=encode.header(stamp, frame), ns=name, type=kind)
        made.action = Marker.ADD if len(at) else Marker.DELETE
        made.color = ColorRGBA(**dict(zip("rgba", rgba, strict=True)))
        made.scale.x = size * (radius or 1.0)
        if kind == Marker.SPHERE_LIST:
            made.scale.y = made.scale.z = made.scale.x
        made.points = [encode.vector("Point", point) for point in at]
        return made

    colour = GREEN if result.ok else AMBER
    return MarkerArray(
        markers=[
            marker("inliers", Marker.SPHERE_LIST, SPHERE_SIZE, colour, spheres),
            marker("outliers", Marker.LINE_LIST, LINE_WIDTH, RED, lines),
        ]
    )
