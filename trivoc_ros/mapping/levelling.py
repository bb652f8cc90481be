"""Which way is up in a map. Directions are unit vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trivoc_ros.clouds.vertical import plumb, vertical
from trivoc_ros.geometry import Array

NEARER_THAN_A_WALL = 0.5**0.5  # a cosine


@dataclass(frozen=True, eq=False)
class Up:
    """What is known of the vertical, in a scan's frame."""

    measured: Array | None
    rough: Array | None  # as from a mounting, on a base that may lean
    is_felt: bool = False  # it was measured by an IMU, and not by wheels that take a ramp for level


def map_vertical(
    turns: Array, ups: Sequence[Up], patches: Sequence[Array], sensor_up: Array
) -> Array:
    """From each keyframe's rotation, and its own vertical if any has one, or else its patches."""
    pairs = list(zip(turns, ups, strict=True))
    felt = [(turn, up) for turn, up in pairs if up.is_felt]
    if known := [turn @ up.measured for turn, up in felt or pairs if up.measured is not None]:
        return _mean_direction(known)
    some = range(0, len(turns), len(turns) // 200 + 1)
    probes = np.vstack([(patches[n].reshape(-1, 3) @ turns[n].T).reshape(-1, 6) for n in some])
    rough = [turn @ up.rough for turn, up in pairs if up.rough is not None]
    start = _mean_direction(rough or turns @ sensor_up)
    found = vertical(probes, start)
    # Where little ground is in view a wall can pass for it, which a rough vertical rules out.
    return plumb(probes[:, 3:], start) if rough and found @ start < NEARER_THAN_A_WALL else found


def _mean_direction(directions: Array | list[Array]) -> Array:
    mean: Array = np.mean(directions, axis=0)
    return mean / float(np.linalg.norm(mean))
