"""Runs a mode over a bag, as the node would but dropping nothing."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import astuple
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.files.sequences import LATEST_STAMP
from trivoc_ros.messages.decode import IMU, NANOSECONDS, stamp_of
from trivoc_ros.messages.frames import FrameTree, Lookup
from trivoc_ros.messages.outcome import INVALID_INPUT, Outcome
from trivoc_ros.messages.recordings import Recording
from trivoc_ros.messages.timing.intake import Intake, Job
from trivoc_ros.modes.bag_topics import choose_topics, tf_topics
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import MOST_QUEUED, Settings
from trivoc_ros.modes.stretch import Stretch

SWEEP_PATIENCE = NANOSECONDS // 4  # a scan may be recorded at its stamp, before its IMU samples
MOST_DEFERRED = 100  # bounds the memory when a bag gives all its messages one time
LEAD_IN, LEAD_OUT = NANOSECONDS, 3 * NANOSECONDS  # of IMU samples and transforms, around a stretch


class Replay:
    def __init__(
        self,
        bag: Recording,
        settings: Settings,
        named_topics: Mapping[str, str],
        tf_topic: str | None = None,
        mode_class: Callable[[Settings, Lookup], Mode] | None = None,
        stretch: Stretch | None = None,
    ) -> None:
        self.bag, self._tree = bag, FrameTree()
        mode_class = mode_class or MODE_CLASSES[settings.mode]
        self.mode = mode = mode_class(settings, self._tree.lookup)
        if not mode.topics:
            raise InputError(
                "source_file and target_file leave nothing to read; use trivoc register."
            )
        wanted = mode.topics | mode.side_topics | ({"imu": IMU} if mode.imu else {})
        listed = settings.scan_inputs if mode.gathers else {}
        self.topics = choose_topics(bag, wanted, {**listed, **named_topics})
        mode.tree, mode.topic_names = self._tree, self.topics
        sensor_topic = self.topics[next(iter(mode.topics))]
        self._tf_topics = []
        with suppress(*() if mode.waits_for_tf or tf_topic else (InputError,)):
            self._tf_topics = tf_topics(bag, sensor_topic, tf_topic)
        self._intake = Intake(mode.topics, settings.queue_size, mode.gathers)
        self._inputs = [self.topics[name] for name in mode.topics]
        self.length = bag.count(self._inputs) // len(mode.topics)
        self.stretch, self._span = stretch or Stretch(), (-math.inf, math.inf)
        self.left_out = 0, 0  # inputs before the stretch, and after
        if not self.stretch.is_whole:
            self._keep_to_stretch(sensor_topic)
        # Inputs wait, in bag time, as long for their transforms as they would in the node.
        self._patience = settings.transform_timeout * NANOSECONDS if mode.waits_for_tf else -1
        if mode.imu is not None:
            self._patience = max(self._patience, SWEEP_PATIENCE)
        self._heard: set[str] = set()
        self._deferred: deque[tuple[int, Job | tuple[str, Any]]] = deque()

    @property
    def unpaired(self) -> int:
        return self._intake.unpaired + self._intake.waiting

    def outcomes(self, warn: Callable[[str], None]) -> Iterator[Outcome]:
        time, topics = 0, [*self.topics.values(), *self._tf_topics]
        for topic, time, message in self.bag.messages(topics, self._is_wanted):
            yield from self._run_due(time, warn)
            names = [name for name, chosen in self.topics.items() if chosen == topic]
            if isinstance(message, InputError) and set(names) & set(self.mode.topics):
                yield from self._run_due(float("inf"), warn)
                yield Outcome(time, INVALID_INPUT, str(message))
            elif isinstance(message, InputError):
                warn(f"{message} It was skipped.")
            elif topic in self._tf_topics:
                for transform in message.transforms:
                    self._tree.add(transform, static=topic.endswith("static"))
            else:
                for name in names:
                    yield from self._take(name, time, message, warn)
        self._deferred += [(time, job) for job in self._intake.flush(time)]
        yield from self._run_due(float("inf"), warn)

    def _keep_to_stretch(self, sensor_topic: str) -> None:
        times, (start, end) = self.bag.times(sensor_topic), astuple(self.stretch)
        origin = min(times, default=0)
        first, last = (origin + round(min(t, LATEST_STAMP) * NANOSECONDS) for t in (start, end))
        self._span = first, last
        self.left_out = sum(time < first for time in times), sum(time > last for time in times)
        self.length = len(times) - sum(self.left_out)
        if not self.length:
            duration = (max(times, default=0) - origin) / NANOSECONDS
            raise InputError(
                f"{self.bag.path} has no input from {start:g} to {end:g} s; they are seconds after"
                f" its first, and its last comes after {duration:g}."
            )

    def _is_wanted(self, topic: str, time: int) -> bool:
        """A map or a mounting from before the stretch still holds, but a click does not."""
        first, last = self._span
        if topic in self._inputs or topic == self.topics.get("initialpose"):
            return first <= time <= last
        is_early = topic == self.topics.get("imu") and time < first - LEAD_IN
        return time <= last + LEAD_OUT and not is_early

    def _take(
        self, name: str, time: int, message: Any, warn: Callable[[str], None]
    ) -> Iterator[Outcome]:
        if self.mode.answers_all and name in self.mode.topics:
            self._deferred += [(time, job) for job in self._intake.request(name, message)]
            return
        if self.mode.answers_all:
            self._receive(name, message, warn)
            return
        if name in self.mode.side_topics:
            self._deferred.append((time, (name, message)))
            return
        if name == "imu" and self.mode.imu is not None:
            self.mode.imu.add(message)
            return
        epoch = self._intake.epoch
        jobs = self._intake.add(name, message, self.mode.stamp_tolerance, time)
        if self._intake.epoch != epoch:
            yield from self._run_due(float("inf"), warn)
            self._tree.rewind(stamp_of(message))
            self.mode.enter_epoch(self._intake.epoch)
        self._deferred += [(time, job) for job in jobs]

    def _run_due(self, now: float, warn: Callable[[str], None]) -> Iterator[Outcome]:
        most = MOST_QUEUED if self.mode.answers_all else MOST_DEFERRED
        while self._deferred and (self._is_due(now) or len(self._deferred) > most):
            entry = next(filter(self._goes_first, self._deferred), self._deferred[0])
            self._deferred = deque(other for other in self._deferred if other is not entry)
            if isinstance(entry[1], Job):
                yield self.mode.run(entry[1])
                continue
            self._heard.add(entry[1][0])
            self._receive(*entry[1], warn)

    def _receive(self, name: str, message: Any, warn: Callable[[str], None]) -> None:
        try:
            self.mode.receive(name, message)
        except InputError as error:
            warn(str(error))

    def _is_due(self, now: float) -> bool:
        time, item = self._deferred[0]
        return now - time > self._patience and not (
            isinstance(item, Job) and self.mode.awaits_tf(item, (now - time) / NANOSECONDS)
        )

    def _goes_first(self, entry: tuple[int, Job | tuple[str, Any]]) -> bool:
        """A first map or camera info, or one recorded with an input, is meant for that input."""
        time, item = entry
        if isinstance(item, Job):
            return False
        return time == self._deferred[0][0] or item[0] not in {*self._heard, "initialpose"}
