"""An even sample of a recording's scans on one topic, each with the nearest on another."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from trivoc_ros.calibration.frames import Frame, TimedScan
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.sweep import LONGEST_SWEEP
from trivoc_ros.errors import InputError
from trivoc_ros.messages.decode import NANOSECONDS, decode_cloud, decode_times, frame_name, stamp_of
from trivoc_ros.messages.recordings import Recording

RECENT = 20  # scans by which one topic may be recorded later than the other
MOST_GAP = 0.6  # periods: a half, and some jitter
LONE_GAP = 0.06  # seconds, where no period is known


class ScanPairs:
    """Reads the recording once, and holds only the sample."""

    def __init__(
        self, bag: Recording, source: str, target: str, most: int, warn: Callable[[str], None]
    ) -> None:
        self._topics, self._warn = (source, target), warn
        self._groups: list[list[Any]] = []  # a source's message, then the two nearest targets
        count = bag.count([source])
        wanted = set(((np.arange(most) + 0.5) * count / most).astype(int).tolist())
        recent: deque[Any] = deque(maxlen=RECENT)
        index, due = -1, False
        for topic, _, message in bag.messages(self._topics):
            index += topic == source
            due |= topic == source and index in wanted
            if isinstance(message, InputError):
                continue
            if topic == target:
                recent.append(message)
                self._groups = [_with_nearest(*group, message) for group in self._groups]
            elif due:
                self._groups.append(_with_nearest(message, *recent))
                due = False
        if not (self._groups and recent):
            raise InputError(
                f"{bag.path} has no readable scan on {target if self._groups else source}."
            )

    @property
    def frame_names(self) -> tuple[str, str]:
        """Of the source, and of the target."""
        source, target = (frame_name(message.header.frame_id) for message in self._groups[0][:2])
        return source, target

    def frames(self, settings: CloudOptions, use_times: bool) -> list[Frame]:
        start = stamp_of(self._groups[0][0])

        def scan(message: Any, topic: str) -> TimedScan:
            points = decode_cloud(message, topic)
            times = decode_times(message, points, topic) if use_times else None
            return TimedScan.of(points, (stamp_of(message) - start) / NANOSECONDS, times, settings)

        frames, faults, (source_topic, target_topic) = [], [], self._topics
        for source, target, *others in self._groups:
            # Between snapshots that are far apart, no motion is steady.
            other = others[0] if others and _gap(target, others[0]) <= LONGEST_SWEEP else None
            gap = _gap(source, target)
            try:
                if gap > (MOST_GAP * _gap(target, other) if other else LONE_GAP):
                    raise InputError(
                        f"A scan on {source_topic} is {gap:.3g} s from the nearest on"
                        f" {target_topic}; put both sensors on one clock."
                    )
                pair = scan(source, source_topic), scan(target, target_topic)
                frames.append(Frame(*pair, scan(other, target_topic) if other else None))
            except InputError as error:
                faults.append(error)
        if not frames:
            raise faults[0]
        if faults:
            self._warn(f"{len(faults)} of the sampled scans are left out. {faults[0]}")
        return frames


def _gap(one: Any, other: Any) -> float:
    return abs(stamp_of(one) - stamp_of(other)) / NANOSECONDS


def _with_nearest(source: Any, *targets: Any) -> list[Any]:
    distinct = {stamp_of(target): target for target in targets}.values()
    return [source, *sorted(distinct, key=lambda target: _gap(source, target))[:2]]
