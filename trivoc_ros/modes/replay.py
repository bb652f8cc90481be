"""Runs a mode over a bag, as the node would but dropping nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.messages.decode import IMU, NANOSECONDS, stamp_of
from trivoc_ros.messages.frames import FrameTree, Lookup
from trivoc_ros.messages.outcome import INVALID_INPUT, Outcome
from trivoc_ros.messages.recordings import Recording
from trivoc_ros.messages.timing.intake import Intake, Job
from trivoc_ros.modes.bag_topics import choose_topics, tf_topics
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import MOST_QUEUED, Settings

SWEEP_PATIENCE = NANOSECONDS // 4  # a scan may be recorded at its stamp, before its IMU samples
MOST_DEFERRED = 100  # bounds the memory when a bag gives all its messages one time


class Replay:
    def __init__(
        self,
        bag: Recording,
        settings: Settings,
        named_topics: Mapping[str, str],
        tf_topic: str | None = None,
        mode_class: Callable[[Settings, Lookup], Mode] | None = None,
    ) -> None:
        self._bag, self._tree = bag, FrameTree()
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
        self.length = bag.count([self.topics[name] for name in mode.topics]) // len(mode.topics)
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
        time = 0
        for topic, time, message in self._bag.messages([*self.topics.values(), *self._tf_topics]):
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
