"""The edges of a solved graph, with how well the final poses bear each out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from trivoc_ros.alignment.deviation import Deviation
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, invert, pose_error
from trivoc_ros.mapping.graph import Edge


@dataclass(frozen=True, eq=False)
class CheckedLink:
    target: str
    source: str
    deviation: Deviation
    # How far the final poses move the source from where this edge alone puts it.
    residual: float
    residual_degrees: float

    @classmethod
    def of(
        cls,
        edge: Edge,
        name_of: Callable[[int], str],
        cloud_of: Callable[[int], PreparedCloud],
        pose_of: Callable[[int], Array],
    ) -> CheckedLink:
        pose, source = invert(pose_of(edge.first)) @ pose_of(edge.second), cloud_of(edge.second)
        moved = math.dist(*(apply(p, source.surface.origin) for p in (pose, edge.transform)))
        deviation = Deviation.between(source, cloud_of(edge.first), pose)
        degrees = pose_error(pose, edge.transform)[0]
        return cls(name_of(edge.first), name_of(edge.second), deviation, moved, degrees)

    def to_dict(self) -> dict[str, Any]:
        rmse = self.deviation.rmse
        return {
            "source": self.source,
            "target": self.target,
            "overlap": self.deviation.overlap,
            "rmse": rmse if math.isfinite(rmse) else None,
            "residual": self.residual,
            "residual_degrees": self.residual_degrees,
        }
