"""The part of `sensor_msgs_py.point_cloud2` that the node uses."""

from __future__ import annotations

import array
import sys
from collections.abc import Sequence

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import FIELD_TYPES


def create_cloud(header: Header, fields: Sequence[PointField], points: Array) -> PointCloud2:
    """A cloud of packed `fields`, which share one data type, with a column of `points` each."""
    values = np.ascontiguousarray(points, FIELD_TYPES[fields[0].datatype])
    step = values.itemsize * len(fields)
    cloud = PointCloud2(
        header=header,
        height=1,
        width=len(values),
        fields=fields,
        is_bigendian=sys.byteorder == "big",
        point_step=step,
        row_step=step * len(values),
    )
    cloud.data = array.array("B", values.tobytes())  # any other type is checked byte by byte
    return cloud
