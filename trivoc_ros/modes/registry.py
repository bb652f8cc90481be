"""The mode for each value of the `mode` parameter."""

from __future__ import annotations

from collections.abc import Callable

from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.pairs import CloudsMode, CorrespondencesMode
from trivoc_ros.modes.settings import Settings

MODE_CLASSES: dict[str, Callable[[Settings], Mode]] = {
    "clouds": CloudsMode,
    "correspondences": CorrespondencesMode,
}
