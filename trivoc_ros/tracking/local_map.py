"""The last few keyframes, and the surface that they form together."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, pose_error

KEYFRAMES = 6  # bounds the memory and the time to merge them
# A scan becomes a keyframe this many voxels or degrees from the last one, or when less of it is
# matched. A still sensor adds none, and so cannot drift.
KEYFRAME_DISTANCE, KEYFRAME_DEGREES, KEYFRAME_MATCHED = 6.0, 15.0, 0.6


@dataclass(frozen=True)
class Keyframe:
    cloud: PreparedCloud
    pose: Array


class LocalMap:
    def __init__(self) -> None:
        self.keyframes: deque[Keyframe] = deque(maxlen=KEYFRAMES)
        self._merged: PreparedCloud | None = None

    def offer(self, cloud: PreparedCloud, pose: Array, matched: float = 1.0) -> bool:
        """Keep the scan if it adds enough, and say whether it did."""
        if self.keyframes and matched > KEYFRAME_MATCHED:
            degrees, distance = pose_error(pose, self.keyframes[-1].pose)
            if distance < KEYFRAME_DISTANCE * cloud.voxel_size and degrees < KEYFRAME_DEGREES:
                return False
        self.keyframes.append(Keyframe(cloud, pose))
        self._merged = None
        return True

    def points(self) -> Array:
        return np.vstack([apply(frame.pose, frame.cloud.points) for frame in self.keyframes])

    def merged(self, settings: CloudOptions) -> PreparedCloud:
        if self._merged is None:
            size = self.keyframes[-1].cloud.voxel_size
            self._merged = PreparedCloud.build_map(self.points(), size, settings)
        return self._merged

    def replace_clouds(self, prepare: Callable[[PreparedCloud], PreparedCloud]) -> None:
        renewed = [replace(frame, cloud=prepare(frame.cloud)) for frame in self.keyframes]
        self.keyframes, self._merged = deque(renewed, KEYFRAMES), None
