"""How well two clouds agree under a pose, in figures for a person."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trivoc_ros.alignment.icp import SAME_SURFACE_COSINE
from trivoc_ros.alignment.pair import TOUCHING, Alignment
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array


@dataclass(frozen=True, eq=False)
class Deviation:
    overlap: float  # the share of the smaller cloud that lies on the other
    rmse: float  # of that part's distances from the other's surface
    heights: Array  # the signed distances of all its points that are near such a surface

    @classmethod
    def between(cls, source: PreparedCloud, target: PreparedCloud, pose: Array) -> Deviation:
        alignment = Alignment(source, target, 1)
        return cls.of(alignment, alignment.to_local(pose))

    @classmethod
    def of(cls, alignment: Alignment, pose: Array) -> Deviation:
        contacts = alignment.contacts(pose)
        found, on = contacts.found, contacts.on_surface
        heights = found[:, 1] * alignment.small.voxel_size
        near = (found[:, 0] < TOUCHING) & (np.abs(found[:, 2]) > SAME_SURFACE_COSINE)
        rmse = math.sqrt(np.mean(heights[on] ** 2)) if on.any() else math.nan
        return cls(int(on.sum()) / max(len(on), 1), rmse, heights[near])
