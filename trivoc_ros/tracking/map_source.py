"""A localiser's map as it was given: points, or an occupancy grid."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.alignment.placement import unusable
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.voxel_size import LASER_VOXEL
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, usable_rows
from trivoc_ros.grid import Grid
from trivoc_ros.plane import as_scan, is_level
from trivoc_ros.tracking.scan import Scan


@dataclass
class MapSource:
    points: Array
    in_plane: bool
    grid: Grid | None = None
    is_certain: bool = True  # a level cloud may be a plan, or a bare floor
    _described: dict[object, PreparedCloud] = field(default_factory=dict)  # the last one

    @classmethod
    def of(cls, given: ArrayLike | Grid | MapSource) -> MapSource:
        if isinstance(given, MapSource):
            return given
        if isinstance(given, Grid):
            if not len(walls := given.walls()):
                raise InputError("The map has no occupied cells; check its thresholds and negate.")
            return cls(walls, True, given)
        points, has_two = as_scan(given, "map")
        level = has_two or is_level(points)
        return cls(points, level, is_certain=has_two or not level)

    @property
    def usual_size(self) -> float | None:
        """The voxel size, if it need not wait for a scan."""
        return None if self.grid is None else max(LASER_VOXEL, self.grid.resolution)

    def take_kind_of(self, scan: Scan) -> bool:
        """Refuse a scan of the other kind, or follow it. Returns whether that is a change."""
        if scan.sensor.in_plane == self.in_plane or np.count_nonzero(usable_rows(scan.points)) < 3:
            return False
        if self.is_certain:
            raise InputError(
                "A 2D scan cannot be placed in a 3D map; give an occupancy grid."
                if scan.sensor.in_plane
                else "A 3D scan cannot be placed in a 2D map; name a LaserScan topic, or a 3D map."
            )
        self.in_plane = scan.sensor.in_plane
        return True

    def described(self, voxel_size: float, settings: CloudOptions) -> PreparedCloud:
        """This takes seconds for a large map, so it may be called ahead on another thread."""
        key = voxel_size, settings.front_end, self.in_plane
        if key not in self._described:
            self._described = {key: self._describe(voxel_size, settings)}
        return self._described[key]

    def _describe(self, voxel_size: float, settings: CloudOptions) -> PreparedCloud:
        prepared = PreparedCloud.build_map(self.points, voxel_size, settings, self.in_plane)
        if problem := unusable(prepared, "map"):
            raise InputError(problem[1])
        prepared.known_free = None if self.grid is None else self.grid.is_free
        return prepared.described()
