"""Messages to arrays. Any object with a message's fields will do: rclpy's, or a bag reader's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trivoc_ros.cloud import INTENSITY_NAMES, unpacked_colours
from trivoc_ros.errors import InputError
from trivoc_ros.files.bags.livox import LIVOX_TYPES
from trivoc_ros.geometry import Array, check_point_count, from_quaternion, usable_rows

NANOSECONDS = 10**9
CLOUD = "sensor_msgs/msg/PointCloud2"
IMAGE, CAMERA_INFO = "sensor_msgs/msg/Image", "sensor_msgs/msg/CameraInfo"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
LASER_SCAN, GRID = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/OccupancyGrid"
SCAN, MAP = f"{CLOUD} or LaserScan", f"{CLOUD} or OccupancyGrid"
_TYPES = {
    IMAGE: (IMAGE, COMPRESSED_IMAGE),
    SCAN: (CLOUD, *LIVOX_TYPES, LASER_SCAN),
    MAP: (CLOUD, GRID),
}
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
IMU, ODOMETRY = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"
# PointField's data types.
FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
TIME_FIELDS = ("t", "time", "timestamp", "offset_time", "time_stamp", "gps_time")
LEAST_NANOSECONDS = 1e5  # no sweep is so short in nanoseconds, or so long in another unit
EARLIEST_DATE = 1e8  # seconds
# Each encoding's type, its number of channels, and those to take for RGB, grey or depth.
Encodings = dict[str, tuple[str, int, slice | int]]
COLOR_ENCODINGS: Encodings = {
    "rgb8": ("u1", 3, slice(3)),
    "rgba8": ("u1", 4, slice(3)),
    "bgr8": ("u1", 3, slice(2, None, -1)),
    "bgra8": ("u1", 4, slice(2, None, -1)),
    "8UC3": ("u1", 3, slice(2, None, -1)),
    "mono8": ("u1", 1, 0),
    "8UC1": ("u1", 1, 0),
}
DEPTH_ENCODINGS: Encodings = {"16UC1": ("u2", 1, 0), "mono16": ("u2", 1, 0), "32FC1": ("f4", 1, 0)}


def serves_as(type_name: str | None, wanted: str) -> bool:
    """Whether an input that wants one type of message can read another."""
    return type_name in types_of(wanted)


def types_of(wanted: str) -> tuple[str, ...]:
    """The usual one first."""
    return _TYPES.get(wanted, (wanted,))


def stamp_of(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    return int(message.header.stamp.sec) * NANOSECONDS + int(message.header.stamp.nanosec)


def frame_name(frame_id: str) -> str:
    """tf2 refuses the leading slash that ROS 1 drivers and bags carry."""
    return frame_id.strip().lstrip("/")


def _pose_values(message: Any) -> list[float]:
    is_pose = hasattr(message, "position")
    turn = message.orientation if is_pose else message.rotation
    place = message.position if is_pose else message.translation
    return [turn.x, turn.y, turn.z, turn.w, place.x, place.y, place.z]


def is_transform(message: Any) -> bool:
    values = _pose_values(message)
    return math.isfinite(sum(values)) and any(values[:4])


def decode_transform(message: Any) -> Array:
    """A Transform or a Pose as a 4x4 matrix."""
    if not is_transform(message):
        raise InputError("A pose has a zero quaternion or a value that is not finite.")
    values = _pose_values(message)
    return from_quaternion(values[:4], values[4:])


def decode_cloud(message: Any, name: str) -> Array:
    """Every point of a PointCloud2 as (N, 3), read by offsets and strides.

    sensor_msgs_py's readers ignore row padding, refuse mixed fields and swap bytes in place.
    Points are not filtered here, so that rows keep the publisher's numbering.
    """
    columns = _columns(message, "xyz", name)
    kind = np.result_type(np.float32, *columns).newbyteorder("=")
    points = np.empty((*columns[0].shape, 3), kind)
    with np.errstate(invalid="ignore"):  # signalling NaNs are filtered like any other
        for axis, column in enumerate(columns):
            points[..., axis] = column
    return points.reshape(-1, 3)


def decode_times(message: Any, points: Array, name: str) -> Array | None:
    """Each point's seconds after the stamp, if the cloud has a field of times.

    There is no standard. Ouster's t and Livox's offset_time are nanoseconds after the stamp, and
    Velodyne's time is seconds. timestamp is absolute: seconds for Hesai and RoboSense, and
    nanoseconds for Livox. LAS has seconds in gps_time. Converters mix these up, so the values
    decide.
    """
    names = [field.name.lower() for field in message.fields]
    field = next((field for field in TIME_FIELDS if field in names), None)
    usable = usable_rows(points)  # drivers leave the time of a missing return at 0
    if field is None or not usable.any():
        return None
    column = _columns(message, [field], name)[0]
    with np.errstate(invalid="ignore", over="ignore"):
        times = column.astype(np.float64).ravel()
        if column.dtype.kind != "f" or np.ptp(times[usable]) > LEAST_NANOSECONDS:
            times /= NANOSECONDS
        first, stamp = times[usable.argmax()], stamp_of(message) / NANOSECONDS
        # In a simulation's first second either reading fits, so there the name decides.
        absolute = abs(first - stamp) < 1 and (field == "timestamp" or abs(first) >= 1)
        return times - stamp if absolute or abs(first) > EARLIEST_DATE else times


def decode_looks(message: Any, name: str) -> tuple[Array | None, Array | None]:
    """A cloud's intensity and its colours, each if it has them."""
    names = [field.name.lower() for field in message.fields]
    packed = next((field for field in ("rgb", "rgba") if field in names), None)
    shine = next((field for field in INTENSITY_NAMES if field in names), None)
    colours = None
    if packed and (words := _columns(message, [packed], name)[0].ravel()).itemsize == 4:
        colours = np.column_stack(list(unpacked_colours(words).values()))
    return None if shine is None else _columns(message, [shine], name)[0].ravel(), colours


def decode_image(message: Any, name: str, encodings: Encodings) -> Array:
    """A view of an Image's pixels."""
    if message.encoding not in encodings:
        raise InputError(
            f"{name} has the encoding '{message.encoding}'; use {', '.join(encodings)}."
        )
    kind, channels, wanted = encodings[message.encoding]
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    height, width, step = int(message.height), int(message.width), int(message.step)
    data, pixel = np.frombuffer(message.data, np.uint8), channels * dtype.itemsize
    if not 0 < width * pixel <= step or not 0 < height * step == len(data):
        raise InputError(
            f"{name} has {len(data)} bytes of data and step {step}, which do not fit {width} x"
            f" {height} pixels of {message.encoding}; fix the publisher."
        )
    pixels = np.ndarray((height, width, channels), dtype, data, 0, (step, pixel, dtype.itemsize))
    return pixels[..., wanted]


def _columns(message: Any, fields: Sequence[str], name: str) -> list[Array]:
    """A (height, width) view of each field."""
    width, height = int(message.width), int(message.height)
    point_step, row_step = int(message.point_step), int(message.row_step)
    data = np.frombuffer(message.data, np.uint8)
    check_point_count(width * height, name)
    if width * height == 0 and not len(data):
        return [np.empty((0, 0), np.float32) for _ in fields]
    layout = [_field(message, field, name) for field in fields]
    if height == 1 and row_step == 0:
        row_step = width * point_step  # publishers of unorganised clouds often leave it out
    if row_step < width * point_step:
        raise InputError(
            f"{name} has row_step {row_step}, less than width {width} x point_step {point_step};"
            " fix the publisher."
        )
    # The last row's padding may be left out.
    if not (height - 1) * row_step + width * point_step <= len(data) <= height * row_step:
        raise InputError(
            f"{name} has {len(data)} bytes of data where height {height} x row_step {row_step}"
            f" needs {height * row_step}; fix the publisher."
        )
    shape, strides = (height, width), (row_step, point_step)
    return [
        np.ndarray(shape, dtype, data, offset, strides)
        if width * height
        else np.empty(shape, dtype)
        for dtype, offset in layout
    ]


def _field(message: Any, axis: str, name: str) -> tuple[np.dtype[Any], int]:
    found = [field for field in message.fields if field.name.lower() == axis]
    if len(found) != 1:
        names = ", ".join(field.name for field in message.fields) or "none"
        raise InputError(f"{name} needs one field '{axis}', but its fields are: {names}.")
    field = found[0]
    if field.datatype not in FIELD_TYPES:
        raise InputError(
            f"{name} gives field '{axis}' the unknown datatype {field.datatype}; use FLOAT32 (7)."
        )
    dtype = np.dtype((">" if message.is_bigendian else "<") + FIELD_TYPES[field.datatype])
    if field.offset + dtype.itemsize > message.point_step:
        raise InputError(
            f"{name} has field '{axis}' at offset {field.offset}, which runs past point_step"
            f" {message.point_step}; fix the publisher."
        )
    return dtype, int(field.offset)
