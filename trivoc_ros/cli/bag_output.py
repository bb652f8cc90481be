"""--output-bag: what the node would publish in a replay."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from trivoc_ros.geometry import Array, apply, spread_sample, usable_rows
from trivoc_ros.grid import Grid
from trivoc_ros.messages.bag_writer import BagWriter, new_bag
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.encode import MOST_SHOWN
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.slam import SlamMode

LOCAL_MAP_EVERY, SLAM_MAP_EVERY = NANOSECONDS, 30 * NANOSECONDS


@contextmanager
def output_bag(path: Path, shown: Mode | None = None) -> Iterator[Callable[[Outcome], None]]:
    """With the mode to be `shown`, it has the aligned clouds and the map too."""
    with new_bag(path) as bag:
        displays = None if shown is None else _Displays(bag, shown)

        def add(outcome: Outcome) -> None:
            for name, message in bag.encode.results(outcome, "/trivoc", outcome.summary()):
                if name == "tf":
                    bag.write("/tf", outcome.stamp, bag.tf(message))
                else:
                    bag.write(f"/trivoc/{name}", outcome.stamp, message)
            if displays is not None:
                displays.add(outcome)

        yield add
        if displays is not None:
            displays.finish()


class _Displays:
    def __init__(self, bag: BagWriter, mode: Mode) -> None:
        self._bag, self._mode, self._stamp = bag, mode, 0
        self._map: object = None  # what was last written, and when
        self._map_stamp = -math.inf

    def add(self, outcome: Outcome) -> None:
        self._stamp, result = outcome.stamp, outcome.registration
        self._add_map(outcome, abs(self._stamp - self._map_stamp))
        if result is not None and outcome.pose is not None and outcome.source is not None:
            moved = apply(result.similarity, outcome.source[usable_rows(outcome.source)])
            message = self._bag.cloud(self._stamp, outcome.frame, moved)
            self._bag.write("/trivoc/aligned", self._stamp, message)

    def finish(self) -> None:
        if isinstance(self._mode, SlamMode):
            self._mode.flush()
            self._add_slam_map(self._mode)

    def _add_map(self, outcome: Outcome, age: float) -> None:
        placed = None if outcome.step is None else outcome.step.verdict.placed
        if isinstance(self._mode, SlamMode):
            if age >= SLAM_MAP_EVERY:
                self._add_slam_map(self._mode)
        elif (used := self._mode.shown_map()) is not None:
            if used[1] is not self._map:
                self._write_map(*used)
        elif age >= LOCAL_MAP_EVERY and placed and (motion := outcome.map_motion) is not None:
            self._write_map(outcome.frame, apply(motion, placed.alignment.large.points))

    def _add_slam_map(self, mode: SlamMode) -> None:
        if (picture := mode.cartographer.picture()) is not None:
            self._write_map(mode.map_frame, picture.content)

    def _write_map(self, frame: str, content: Array | Grid) -> None:
        self._map, self._map_stamp, bag = content, self._stamp, self._bag
        if isinstance(content, Grid):
            message = bag.grid(self._stamp, frame, content)
        else:
            message = bag.cloud(
                self._stamp, frame, content[spread_sample(len(content), MOST_SHOWN)]
            )
        bag.write("/trivoc/map", self._stamp, message, latched=True)
