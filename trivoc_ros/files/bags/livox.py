"""The Livox drivers' own message, read in place as a PointCloud2. A bag seldom defines it."""

from __future__ import annotations

import struct
from types import SimpleNamespace
from typing import Any

from trivoc_ros.errors import InputError

LIVOX_TYPES = tuple(
    f"{package}/msg/CustomMsg"
    for package in ("livox_ros_driver2", "livox_ros_driver", "livox_interfaces")
)
# Name, offset and PointField's data type.
FIELDS = (("offset_time", 0, 6), ("x", 4, 7), ("y", 8, 7), ("z", 12, 7), ("reflectivity", 16, 2))
POINT_BYTES = 19


def decode_livox(data: bytes, is_ros1: bool) -> Any:
    order = "<" if is_ros1 or data[1:2] == b"\1" else ">"
    try:
        seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", data, 4)
        frame = data[16 : 16 + length].rstrip(b"\0").decode()
        at = 16 + length
        at += 0 if is_ros1 else (4 - at) % 8  # CDR aligns the time base, and pads each point
        [count], step = struct.unpack_from(f"{order}I", data, at + 16), POINT_BYTES + (not is_ros1)
        points = data[at + 20 : at + 20 + count * step]
        if len(points) < count * step - (not is_ros1):
            raise ValueError
    except (struct.error, ValueError) as error:
        raise InputError(
            "A Livox message is cut off, or has another layout than the driver's."
        ) from error
    return SimpleNamespace(
        header=SimpleNamespace(
            stamp=SimpleNamespace(sec=seconds, nanosec=nanoseconds), frame_id=frame
        ),
        height=1,
        width=count,
        fields=[
            SimpleNamespace(name=name, offset=offset, datatype=kind)
            for name, offset, kind in FIELDS
        ],
        is_bigendian=order == ">",
        point_step=step,
        row_step=count * step,
        data=bytes(points).ljust(count * step, b"\0"),
    )
