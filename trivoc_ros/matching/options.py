"""The options of `register`."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.options import length, option
from trivoc_ros.solver.options import SearchOptions


@dataclass(frozen=True)
class RegisterOptions(SearchOptions):
    voxel_size: float | None = length("The grid that clouds are thinned to.")
    front_end: str = option(str, "open3d", "What makes the matches.", choices=("open3d",))
