"""Sensor messages from arrays."""

from __future__ import annotations

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from trivoc_ros.geometry import Array, float_type_for
from trivoc_ros.ros.compat import point_cloud2
from trivoc_ros.ros.encoder import encode


def cloud_message(stamp: int, frame: str, points: Array) -> PointCloud2:
    values = np.ascontiguousarray(points, float_type_for(points))
    datatype = PointField.FLOAT32 if values.itemsize == 4 else PointField.FLOAT64
    fields = [
        PointField(name=name, offset=index * values.itemsize, datatype=datatype, count=1)
        for index, name in enumerate("xyz")
    ]
    return point_cloud2.create_cloud(encode.header(stamp, frame), fields, values)
