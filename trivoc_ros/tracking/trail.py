"""A localiser's recent unplaced scans, joined so that they can be searched for together."""

from __future__ import annotations

from collections import deque

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, invert
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.odometry import Odometry
from trivoc_ros.tracking.query import Query

# The localiser's gates are about the map, and say nothing of the step from one scan to the next.
SHARED = ("min_range", "max_range", "refine", "front_end", "threads", "time_limit")


class Trail:
    def __init__(self) -> None:
        self.views: deque[tuple[Array, PreparedCloud]] = deque()
        self._odometry: Odometry | None = None  # for a caller that has none

    def join(self, query: Query) -> PreparedCloud | None:
        """All the views in the frame of this one, if it is a new one and not the first."""
        cloud, pose, settings = query.cloud, query.odometry, query.settings
        pose = self._own_pose(cloud, settings) if pose is None else pose
        if pose is None or (
            self.views and not is_new_view(pose, self.views[-1][0], cloud.voxel_size)
        ):
            return None
        self.views.append((pose, cloud))
        if len(self.views) > query.scan.sensor.most_joined:
            self.views.popleft()
        if len(self.views) == 1:
            return None
        return PreparedCloud.joined(
            [(view, invert(pose) @ at) for at, view in self.views], settings
        )

    def _own_pose(self, cloud: PreparedCloud, settings: CloudOptions) -> Array | None:
        for _ in range(2):  # a scan that does not join the trail starts a new one
            if self._odometry is None:
                self.views.clear()
                shared = {name: getattr(settings, name) for name in SHARED}
                self._odometry = Odometry(cloud.voxel_size, **shared)
            step = self._odometry.add(cloud.raw_points[:, : 3 - cloud.in_plane])
            if step.ok:
                return step.transform
            self._odometry = None
        return None
