"""Writes small bags for the replay tests."""

import numpy as np
import pytest

from trivoc_ros.files.bags import type_store
from trivoc_ros.messages.encode import Encoder
from trivoc_ros.messages.outcome import Link

pytest.importorskip("tqdm", reason="tqdm is not installed")
rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="rosbags is not installed")
STORE = type_store()
ENCODE = Encoder(STORE.types.__getitem__, int)


def cloud(stamp, frame, points):
    """A fourth column is the field `time`."""
    names = ["x", "y", "z", "time"][: points.shape[1]]
    fields = [
        STORE.types["sensor_msgs/msg/PointField"](n, 4 * i, 7, 1) for i, n in enumerate(names)
    ]
    data = np.ascontiguousarray(points, "<f4").view(np.uint8).ravel()
    return STORE.types["sensor_msgs/msg/PointCloud2"](
        ENCODE.header(stamp, frame),
        1,
        len(points),
        fields,
        False,
        4 * len(names),
        len(data),
        data,
        True,
    )


def tf(stamp, parent, child, transform):
    link = ENCODE.transform(stamp, Link(parent, child, transform))
    return STORE.types["tf2_msgs/msg/TFMessage"]([link])


def write_bag(path, entries, storage="sqlite3"):
    """`entries` are (topic, time of recording, message)."""
    if storage == "ros1":
        from rosbags.convert import convert

        source = write_bag(path.with_suffix(".source"), entries)
        convert([source], path, "sqlite3", 8, None, "file", STORE, None, (), (), (), ())
        return path
    connections = {}
    with rosbag2.Writer(
        path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
    ) as bag:
        for topic, time, message in entries:
            if isinstance(message, bytes):
                bag.write(connections[topic], time, message)
                continue
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=STORE)
            bag.write(connections[topic], time, STORE.serialize_cdr(message, message.__msgtype__))
    return path


def image(stamp, pixels, encoding):
    data = np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1)
    header, (height, width) = ENCODE.header(stamp, "optical"), pixels.shape[:2]
    kind = STORE.types["sensor_msgs/msg/Image"]
    return kind(header, height, width, encoding, 0, data.shape[1], data.ravel())


def camera_info(stamp, matrix):
    region = STORE.types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
    rest = np.zeros(5), matrix.ravel(), np.eye(3).ravel(), np.zeros(12), 0, 0, region
    return STORE.types["sensor_msgs/msg/CameraInfo"](ENCODE.header(stamp), 0, 0, "", *rest)


def imu(stamp, frame, row):
    """`row` is an angular velocity and an acceleration."""
    unknown, turn = np.zeros(9), ENCODE.vector("Quaternion", np.array([0.0, 0, 0, 1]))
    rate, force = (ENCODE.vector("Vector3", part) for part in (row[:3], row[3:]))
    return STORE.types["sensor_msgs/msg/Imu"](
        ENCODE.header(stamp, frame), turn, unknown, rate, unknown, force, unknown
    )


def laser_scan(stamp, ranges, first=-np.pi, turn=2 * np.pi, time_increment=0.0, frame="laser"):
    step = turn / len(ranges)
    limits = time_increment, 0.1, 0.1, 20.0, np.array(ranges, "f4"), np.empty(0, "f4")
    header = ENCODE.header(stamp, frame)
    return STORE.types["sensor_msgs/msg/LaserScan"](
        header, first, first + turn - step, step, *limits
    )
