"""Sensor messages from arrays."""

from __future__ import annotations

import array

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import Imu, LaserScan, PointCloud2, PointField

from trivoc_ros.geometry import Array, float_type_for
from trivoc_ros.grid import Grid
from trivoc_ros.ros.compat import point_cloud2
from trivoc_ros.ros.encoder import encode


def cloud_message(stamp: int, frame: str, points: Array) -> PointCloud2:
    """A fourth column is each point's seconds after the stamp."""
    values = np.ascontiguousarray(points, float_type_for(points))
    datatype = PointField.FLOAT32 if values.itemsize == 4 else PointField.FLOAT64
    fields = [
        PointField(name=name, offset=index * values.itemsize, datatype=datatype, count=1)
        for index, name in enumerate(("x", "y", "z", "time")[: values.shape[1]])
    ]
    return point_cloud2.create_cloud(encode.header(stamp, frame), fields, values)


def laser_message(stamp: int, frame: str, angles: Array, ranges: Array) -> LaserScan:
    message = LaserScan(header=encode.header(stamp, frame), range_max=100.0)
    message.angle_min, message.angle_max = float(angles[0]), float(angles[-1])
    message.angle_increment = float(angles[-1] - angles[0]) / (len(angles) - 1)
    message.ranges = array.array("f", ranges.astype(np.float32).tobytes())
    return message


def imu_message(stamp: int, frame: str, row: Array) -> Imu:
    """`row` is an angular velocity and an acceleration."""
    rate, force = (encode.vector("Vector3", part) for part in (row[:3], row[3:]))
    return Imu(header=encode.header(stamp, frame), angular_velocity=rate, linear_acceleration=force)


def grid_message(frame: str, grid: Grid) -> OccupancyGrid:
    message = OccupancyGrid(header=encode.header(0, frame))
    message.info.height, message.info.width = grid.cells.shape
    message.info.resolution = float(grid.resolution)
    message.info.origin = encode.bare_pose(grid.origin)
    message.data = array.array("b", grid.cells.tobytes())
    return message
