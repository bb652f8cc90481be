"""The base of all modes."""

from __future__ import annotations

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from trivoc_ros.errors import InputError, MissingDependencyError
from trivoc_ros.geometry import Array
from trivoc_ros.grid import Grid
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.frames import FrameTree, MissingTransformError
from trivoc_ros.messages.frames.routing import SecondParentError, route
from trivoc_ros.messages.outcome import (
    INTERNAL_ERROR,
    INVALID_INPUT,
    MISSING_TRANSFORM,
    Outcome,
)
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.correction import Correction
from trivoc_ros.modes.imu_inbox import ImuInbox
from trivoc_ros.modes.settings import Settings


class Mode(ABC):
    """Turns paired messages into outcomes. One thread at a time may use it."""

    waits_for_tf = False
    gathers = False  # its topics are sensors of one body, and not the parts of a pair
    # Its inputs are requests: their stamps mean nothing, and none of them or of the side topics'
    # messages may be dropped in silence.
    answers_all = False
    gives_odometry = False
    restart_service = ""  # the name of the service that calls `restart`, if there is one

    def __init__(self, settings: Settings, topics: dict[str, str]) -> None:
        self.settings = settings
        self.topics = topics  # name to type; one message of each, paired by stamp, is one input
        self.side_topics: dict[str, str] = {}  # their messages go to `receive`
        self.tree = FrameTree()  # what others publish, which a broadcast must not harm
        self.topic_names: dict[str, str] = {}  # in full, once the node or replay knows them
        self.correction = Correction()
        self.imu: ImuInbox | None = None  # takes the imu topic's messages, if that is read
        self._epoch = 0
        self._fault = ""

    @property
    def stamp_tolerance(self) -> float:
        return self.settings.stamp_tolerance

    @property
    def hold_limit(self) -> float | None:
        """Seconds for which a correction to another odometry may be held; None if it gives none."""
        return None

    @property
    def corrections(self) -> list[Correction]:
        return [self.correction]

    def configure(self, settings: Settings) -> None:
        """Take parameters that changed while running."""
        self.settings = settings

    def restart(self) -> None:  # noqa: B027
        """Forget what earlier inputs left behind."""

    def finish(self) -> list[str]:
        """A replay has come to its end. Returns what to tell the user."""
        return []

    def receive(self, topic: str, message: Any) -> None:  # noqa: B027
        """Take a message of a side topic. Raise InputError to refuse it."""

    def slow_part(self, topic: str, message: Any) -> Callable[[], Any] | None:
        """Work on a side topic's message that inputs should not wait for, if there is any.

        Another thread may ask and do it. What it returns goes to `receive`, for the message.
        """
        return None

    def shown_map(self) -> tuple[str, Array | Grid] | None:
        """The frame and content of the map in use, if there is one. Any thread may ask."""
        return None

    def ahead(self) -> Outcome | None:
        """The last pose, carried on to the IMU's newest sample. Any thread may ask."""
        return None

    def awaits_tf(self, job: Job, waited: float) -> bool:
        """Whether an input should wait on, after `waited` seconds, for transforms that lag.

        Any thread may ask.
        """
        return False

    @abstractmethod
    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        """Solve one input. Raise InputError to refuse it."""

    def enter_epoch(self, epoch: int) -> None:
        """Restart if time has jumped since the last call."""
        if epoch > self._epoch:
            self._epoch = epoch
            self.restart()

    def run(self, job: Job) -> Outcome:
        """The outcome of one input, whatever goes wrong with it."""
        outcome, labels = self._attempt(job), self.labels(job)
        return replace(outcome, labels=labels) if labels else outcome

    def labels(self, job: Job) -> dict[str, str]:
        """What tells its status from others with the same stamp. Any thread may ask."""
        return {}

    def _attempt(self, job: Job) -> Outcome:
        self.enter_epoch(job.epoch)
        try:
            self.check_stamp(job)
            return self._onto_tf(self.process(job.stamp, job.messages), job)
        except MissingTransformError as error:
            return Outcome(job.stamp, MISSING_TRANSFORM, str(error))
        except (InputError, MissingDependencyError) as error:
            return Outcome(job.stamp, INVALID_INPUT, str(error))
        except Exception as error:
            reason = f"{type(error).__name__}: {error}. The input was skipped; please report this."
            details = {"traceback": traceback.format_exc()}
            return Outcome(job.stamp, INTERNAL_ERROR, reason, details=details)

    def check_stamp(self, job: Job) -> None:  # noqa: B027
        """Raise InputError to refuse an input for its stamp."""

    def cure_for_second_parent(self, parent: str) -> str:
        """`parent` is the frame in which another publisher moves the child, or ''."""
        return "set invert_tf or source_frame, or turn publish_tf off and read ~/pose"

    def _onto_tf(self, outcome: Outcome, job: Job) -> Outcome:
        if outcome.tf is None or not self.settings.publish_tf:
            return replace(outcome, tf=None)
        link = outcome.tf.inverted() if self.settings.invert_tf else outcome.tf
        if job.leap and job.stamp - job.clock > NANOSECONDS:
            cause = f"its stamp is {job.leap / NANOSECONDS:.3g} s ahead; check the time source"
        else:
            try:
                return replace(outcome, tf=route(self.tree, link, job.stamp))
            except SecondParentError as error:
                cause = f"{error}; {self.cure_for_second_parent(error.parent)}"
        return self.kept_off_tf(outcome, cause)

    def kept_off_tf(self, outcome: Outcome, cause: str) -> Outcome:
        fault = f"The pose is not on TF: {cause}."
        warning, self._fault = fault * (fault != self._fault), fault
        reason = f"{outcome.reason} {fault}"
        return replace(outcome, tf=None, reason=reason, tf_fault=fault, warning=warning)
