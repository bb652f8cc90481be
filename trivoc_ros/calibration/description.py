"""A mounting in the terms of a URDF, and as lines to paste."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterable
from xml.sax.saxutils import quoteattr

import numpy as np

from trivoc_ros.geometry import Array, rotation_by


def rpy_of(transform: Array) -> Array:
    """Radians about the parent's fixed x, y and z, in that order."""
    forward = transform[:3, 0]
    level = math.hypot(*forward[:2])
    yaw = math.atan2(forward[1], forward[0]) if level > 1e-9 else 0.0
    # Roll takes up whatever yaw left, so the three stay exact at a pitch of 90 degrees.
    rest = rotation_by([0, 0, -yaw]) @ transform[:3, :3]
    return np.array([math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-forward[2], level), yaw])


def deviations(transform: Array, covariance: Array) -> Array:
    """Of x, y, z, roll, pitch and yaw."""
    turn = rotation_by([0, 0, rpy_of(transform)[2]])
    rates = np.eye(6)
    rates[3:, 3:] = np.linalg.pinv(np.column_stack([transform[:3, 0], turn[:, 1], turn[:, 2]]))
    return np.sqrt(np.maximum((rates @ covariance @ rates.T).diagonal(), 0))


def numbers(values: Iterable[float], digits: int) -> list[str]:
    return [f"{round(value, digits) + 0.0:.{digits}f}" for value in values]


def urdf_joint(transform: Array, parent: str, child: str) -> str:
    xyz, rpy = " ".join(numbers(transform[:3, 3], 4)), " ".join(numbers(rpy_of(transform), 6))
    return (
        f'<joint name={quoteattr(f"{child}_joint")} type="fixed"><parent link={quoteattr(parent)}/>'
        f'<child link={quoteattr(child)}/><origin xyz="{xyz}" rpy="{rpy}"/></joint>'
    )


def publisher_command(transform: Array, parent: str, child: str) -> str:
    names = ("x", "y", "z", "roll", "pitch", "yaw", "frame-id", "child-frame-id")
    values = (*numbers(transform[:3, 3], 4), *numbers(rpy_of(transform), 6), parent, child)
    flags = (f"--{name} {shlex.quote(value)}" for name, value in zip(names, values, strict=True))
    return f"ros2 run tf2_ros static_transform_publisher {' '.join(flags)}"
