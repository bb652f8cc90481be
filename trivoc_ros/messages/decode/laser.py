"""LaserScan and OccupancyGrid messages."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array
from trivoc_ros.grid import Grid, check_cell_count
from trivoc_ros.messages.decode import decode_transform, is_transform


def is_laser_scan(message: Any) -> bool:
    return hasattr(message, "ranges")


def decode_laser(message: Any) -> tuple[Array, Array | None]:
    """(N, 3) points, NaN where a ray has no range, and their seconds after the stamp.

    By REP 117, infinities and NaN are no measurements. Older drivers give range_max for none.
    """
    ranges = np.array(message.ranges, np.float64)
    first, step = float(message.angle_min), float(message.angle_increment)
    if not (math.isfinite(first + step) and step and message.range_min < message.range_max):
        raise InputError(
            f"scan has angle_increment {step:g} and ranges from {message.range_min:g} to"
            f" {message.range_max:g}; fix the publisher."
        )
    with np.errstate(invalid="ignore"):
        ranges[~((ranges >= message.range_min) & (ranges < message.range_max) & (ranges > 0))] = (
            np.nan
        )
    times = np.arange(len(ranges)) * float(message.time_increment)
    return ranges[:, None] * _directions(message), times if message.time_increment else None


def decode_empty_rays(message: Any) -> Array:
    """(M, 3): the far ends of the rays with nothing in range, which are +inf or range_max."""
    ranges, limit = np.array(message.ranges, np.float32), np.float32(message.range_max)
    reach = limit if np.isfinite(limit) else ranges[np.isfinite(ranges)].max(initial=0)
    empty = (np.isposinf(ranges) | (ranges == limit)) & (reach > 0)
    ends: Array = reach * _directions(message)[empty]
    return ends


def _directions(message: Any) -> Array:
    rays = np.arange(len(message.ranges))
    angles = float(message.angle_min) + float(message.angle_increment) * rays
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(rays))])


def decode_grid(message: Any) -> Grid:
    info = message.info
    rows, columns = int(info.height), int(info.width)
    check_cell_count(rows * columns, "map")
    if len(message.data) != rows * columns or not rows * columns:
        raise InputError(
            f"map has {len(message.data)} cells for {columns} x {rows}; fix the publisher."
        )
    origin = np.eye(4)  # some publishers leave the quaternion at zero
    origin[:2, 3] = info.origin.position.x, info.origin.position.y
    origin = decode_transform(info.origin) if is_transform(info.origin) else origin
    cells = np.array(message.data, np.int8).reshape(rows, columns)
    return Grid(cells, float(f"{info.resolution:.7g}"), origin)
