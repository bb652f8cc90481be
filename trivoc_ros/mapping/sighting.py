"""What passes between the two halves of a mapper, which may be in different processes."""

from __future__ import annotations

from dataclasses import dataclass

from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array
from trivoc_ros.mapping.graph import Edge
from trivoc_ros.mapping.levelling import Up


@dataclass(frozen=True, eq=False)
class Station:
    """What the map keeps of a keyframe beside its pose and its points."""

    scan: int  # its number; negative for one that was loaded
    stamp: int  # nanoseconds
    voxel_size: float
    at_stamp: Array  # the sensor at that stamp, in the frame of the points
    mounting: Array | None  # the sensor on the robot's base
    up: Up


@dataclass(frozen=True, eq=False)
class Sighting:
    """A scan that is to be a keyframe."""

    station: Station
    run: int  # counts the changes of odometry's frame before it, as after a gap in the track
    pose: Array  # by odometry
    covariance: Array
    step: Edge | None  # from the last keyframe, if that was measured; its ends are not yet numbered
    cloud: Cloud  # deskewed
    prepared: PreparedCloud
    empty_rays: Array
    sensor_up: Array
    coarsest: float  # voxel size


@dataclass(frozen=True, eq=False)
class Fix:
    """Where a run's newest keyframe is in the map."""

    run: int
    correction: Array  # from odometry's frame to the map's
    position: Array  # the keyframe's, and its covariance, by odometry
    odometry_covariance: Array
    covariance: Array  # in the map
    origin: int  # the keyframe that the map's frame is taken from; 0 for a loaded map's
