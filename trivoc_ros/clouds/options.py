"""The options of `prepare` and `register`."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.errors import InputError, require
from trivoc_ros.options import Options, Vector, length, option
from trivoc_ros.solver.options import ScaleOptions, SearchOptions


@dataclass(frozen=True)
class CloudOptions(SearchOptions):
    """What holds for every cloud of a call."""

    voxel_size: float | None = length(
        "The grid that clouds are thinned to; every radius follows from it. When unset it is"
        " chosen from the data, or is 0.04 m for RGB-D and 0.1 m for a 2D laser."
    )
    front_end: str = option(
        str,
        "native",
        "What makes the matches: the built-in descriptors, or Open3D's usual FPFH.",
        choices=("native", "open3d"),
    )
    refine: bool = option(bool, True, "Refine the pose by point-to-plane ICP.")
    min_range: float = option(
        float, 0.0, "Points nearer than this to the sensor are left out.", high=1e12
    )
    max_range: float | None = length("Points farther than this from the sensor are left out.")

    @property
    def preparation(self) -> tuple[object, ...]:
        """The options that shape a prepared cloud."""
        return self.voxel_size, self.front_end, self.min_range, self.max_range

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.front_end == "open3d":
            require("open3d", "The open3d front end")  # now, rather than at the first input
        if self.max_range is not None and self.max_range <= self.min_range:
            raise InputError(
                f"max_range ({self.max_range:g}) must be above min_range ({self.min_range:g})."
            )


@dataclass(frozen=True)
class RegisterOptions(ScaleOptions, CloudOptions):
    source_viewpoint: Vector | None = option(
        tuple, None, "The sensor's position in the source. When unset the origin is tried."
    )
    target_viewpoint: Vector | None = option(
        tuple, None, "The sensor's position in the target. When unset the origin is tried."
    )


@dataclass(frozen=True)
class RgbdOptions(CloudOptions):
    depth_scale: float | None = length(
        "RGB-D: metres for each unit of depth. When unset, whole numbers are millimetres and"
        " floats are metres."
    )


@dataclass(frozen=True)
class FileOptions(Options):
    source_scale: float = length(
        "Multiplies the coordinates of the source file, or of a folder's scans: 0.001 for mm.",
        1.0,
        live=False,
    )
    target_scale: float = length(
        "Multiplies the coordinates of the target file, or of map_file.", 1.0, live=False
    )
