"""The options of `Mapper`."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.options import length, option
from trivoc_ros.tracking.options import A_DAY, OdometryOptions

LOOP_STRICTNESS = 2.0  # one false edge bends a whole map


def loop_strictness(strictness: float) -> float:
    """For a loop or a resumed map, where scans are tracked at `strictness`."""
    return min(LOOP_STRICTNESS * strictness, OdometryOptions.specs()["strictness"].high)


@dataclass(frozen=True)
class MapperOptions(OdometryOptions):
    bridge_time: float = option(
        float, 15.0, "Seconds for which scans that say too little keep a pose.", high=A_DAY
    )
    resolution: float | None = length(
        "The map's spacing. When unset, a quarter of voxel_size, or half for a grid."
    )
