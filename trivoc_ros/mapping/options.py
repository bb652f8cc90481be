"""The options of `Mapper`."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.options import length, option
from trivoc_ros.tracking.options import A_DAY, OdometryOptions


@dataclass(frozen=True)
class MapperOptions(OdometryOptions):
    bridge_time: float = option(
        float, 15.0, "Seconds for which scans that say too little keep a pose.", high=A_DAY
    )
    resolution: float | None = length(
        "The map's spacing. When unset, a quarter of voxel_size, or half for a grid."
    )
