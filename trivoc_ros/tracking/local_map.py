"""Odometry's map: the last keyframes, of which those that rest on a guess are provisional."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from trivoc_ros.alignment.scan_on_map import Map
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.voxel_size import RawPoints
from trivoc_ros.covariance import move_covariance
from trivoc_ros.geometry import Array, apply, displaced, displacement, invert, pose_error
from trivoc_ros.tracking.scan import Scan

# Narrow views need many keyframes, and wide ones fill the budget of voxels with few.
LEAST_KEYFRAMES, MOST_KEYFRAMES, MOST_VOXELS = 6, 24, 15_000
# A scan becomes a keyframe this many voxels or degrees from the last one. A still sensor adds none,
# and so cannot drift.
KEYFRAME_DISTANCE, KEYFRAME_DEGREES = 6.0, 15.0
# So does one whose matched share falls to this part of its best since the last, or under the other.
KEYFRAME_MATCHED, LEAST_MATCHED = 0.75, 0.4
VIEWS = 3  # keyframes whose free space stands for the map's
FIRST_VARIANCE = 1e-9  # the first pose is exact by definition, but filters need an inverse
MOST_BETWEEN = 8  # scans that are averaged into each keyframe


def is_new_view(pose: Array, last: Array, voxel_size: float, share: float = 1.0) -> bool:
    degrees, distance = pose_error(pose, last)
    return distance > share * KEYFRAME_DISTANCE * voxel_size or degrees > share * KEYFRAME_DEGREES


@dataclass(eq=False)
class Keyframe:
    scan: Scan
    twist: Array | None
    cloud: PreparedCloud
    pose: Array
    covariance: Array
    provisional: bool = False
    between: Array = field(default_factory=lambda: np.empty((0, 3)))  # in its own frame

    def points(self) -> Array:
        return apply(self.pose, self.between if len(self.between) else self.cloud.points)


@dataclass(frozen=True, eq=False)
class Target(Map):
    """Keyframes, and the surface that they form together."""

    keyframes: tuple[Keyframe, ...] = ()

    @classmethod
    def of(cls, keyframes: tuple[Keyframe, ...], settings: CloudOptions) -> Target:
        """Built whole: one keyframe changes most of the normals, so an update would save little."""
        points = np.vstack([frame.points() for frame in keyframes])
        views = tuple((frame.cloud, frame.pose) for frame in keyframes[::-2][:VIEWS])
        return cls(PreparedCloud.joined(views, settings, points), views, keyframes)


class LocalMap:
    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []
        self.unplaced: Keyframe | None = None  # the last such scan, from which a new map could grow
        self._drift = np.eye(6) * FIRST_VARIANCE, np.zeros(3)  # a covariance, and where it holds
        self._best_matched = 0.0  # since the last keyframe
        self.detached = False  # the provisional keyframes grew from such a scan
        self._between: deque[tuple[Array, PreparedCloud]] = deque(maxlen=MOST_BETWEEN)
        self._targets: dict[tuple[Keyframe, ...], Target] = {}

    def targets(self, settings: CloudOptions) -> list[Target]:
        """The trusted map, and then the one with the provisional keyframes, if there are any."""
        trusted = tuple(frame for frame in self.keyframes if not frame.provisional)
        newest = tuple(f for f in self.keyframes if f.provisional or not self.detached)
        keys = dict.fromkeys(key for key in (trusted, newest) if key)
        self._targets = {key: self._targets.get(key) or Target.of(key, settings) for key in keys}
        return list(self._targets.values())

    def drift_at(self, pose: Array) -> Array:
        """The covariance that `pose` has from the map's own errors."""
        return move_covariance(self._drift[0], pose[:3, 3] - self._drift[1])

    def set_drift(self, covariance: Array, pose: Array) -> None:
        self._drift = covariance, pose[:3, 3]

    def offer(self, frame: Keyframe, matched: float, trusted: bool) -> bool:
        """Keep a placed scan as a keyframe if it adds enough, and say whether it did."""
        size, last = frame.cloud.voxel_size, self.keyframes[-1].pose
        if not trusted:
            self._between.clear()
        self._best_matched = max(self._best_matched, matched)
        known = matched > max(KEYFRAME_MATCHED * self._best_matched, LEAST_MATCHED)
        if known and not is_new_view(frame.pose, last, size):
            before = self._between[-1][0] if self._between else last
            if trusted and is_new_view(frame.pose, before, size, 1 / MOST_BETWEEN):
                self._between.append((frame.pose, frame.cloud))
            return False
        # One scan's errors would pass into every later pose, and those of several average out.
        views = [apply(invert(frame.pose) @ pose, cloud.points) for pose, cloud in self._between]
        if views:  # thinned now, since every later map would otherwise go through them all
            surface, points = frame.cloud.surface, np.vstack([frame.cloud.points, *views])
            frame.between = surface.to_world(RawPoints(points).thin(surface.origin, size))
        self._between.clear()
        self.keyframes.append(frame)
        self._best_matched = 0.0
        self._forget_oldest()
        return True

    def restart_from_unplaced(self) -> None:
        """Go on from that scan. The trusted map stays for a while, in case it is seen again."""
        assert self.unplaced is not None
        self.forget_provisional()
        self.detached = self.unplaced.provisional = bool(self.keyframes)
        self.keyframes.append(self.unplaced)

    def forget_provisional(self) -> None:
        self.keyframes = [frame for frame in self.keyframes if not frame.provisional]
        self.detached = False
        self._between.clear()

    def rejoin(self, guessed: Array, found: Array, covariance: Array) -> None:
        """The trusted map puts at `found` a scan that the provisional keyframes put at `guessed`.

        Each moves by the share of the guessing that came before it, and a new map as a whole.
        """
        frames = [frame for frame in self.keyframes if frame.provisional]
        start = [frame for frame in self.keyframes if not frame.provisional][-1].covariance
        whole = max(np.trace((covariance - start)[:3, :3]), 1e-300)
        correction = found @ invert(guessed)
        # After a larger one, the shares may be out by enough to blur the trusted map.
        small = not is_new_view(found, guessed, frames[0].cloud.voxel_size, 1 / KEYFRAME_DISTANCE)
        for frame in frames:
            share = np.sqrt(np.clip(np.trace((frame.covariance - start)[:3, :3]) / whole, 0, 1))
            way = displacement(correction @ frame.pose, frame.pose)
            frame.pose = displaced(frame.pose, way if self.detached else share * way)
            frame.provisional = not small
        self.detached = False
        self._between.clear()
        self._targets = {k: t for k, t in self._targets.items() if not set(k) & set(frames)}

    def prepare_again(self, prepare: Callable[[Keyframe], PreparedCloud]) -> None:
        for frame in (*self.keyframes, *([self.unplaced] if self.unplaced else [])):
            frame.cloud, frame.between = prepare(frame), np.empty((0, 3))
        self._between.clear()
        self._targets.clear()

    def _forget_oldest(self) -> None:
        voxels = max((len(target.cloud) for target in self._targets.values()), default=0)
        affordable = int((len(self.keyframes) - 1) * MOST_VOXELS / max(voxels, 1))
        count = max(affordable, len(self.keyframes) - 2, LEAST_KEYFRAMES)
        self.keyframes = self.keyframes[-min(count, MOST_KEYFRAMES) :]
        if all(frame.provisional for frame in self.keyframes):  # nothing is left to spoil
            self.detached = False
            for frame in self.keyframes:
                frame.provisional = False
