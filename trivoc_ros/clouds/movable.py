"""The parts of a scan that could be moving. `alignment/movable.py` finds them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from trivoc_ros.geometry import Array


class View(NamedTuple):
    sensor: Array
    up: Array


@dataclass(frozen=True, eq=False)
class Movable:
    """Masks of a scan's points."""

    view: View
    suspect: Array  # on such a thing, and so no evidence for a pose or against it
    silenced: Array  # and left out of ICP, because the rest of the scan can hold the pose
