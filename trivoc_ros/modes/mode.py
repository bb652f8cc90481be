"""The base of all modes."""

from __future__ import annotations

import traceback
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from trivoc_ros.errors import InputError, MissingDependencyError
from trivoc_ros.messages.frames import MissingTransformError
from trivoc_ros.messages.intake import Job
from trivoc_ros.messages.outcome import (
    INTERNAL_ERROR,
    INVALID_INPUT,
    MISSING_TRANSFORM,
    Link,
    Outcome,
)
from trivoc_ros.modes.settings import Settings


class Mode(ABC):
    """Turns paired messages into outcomes. One thread at a time may use it."""

    uses_tf = False
    gives_odometry = False
    restart_service = ""  # the name of the service that calls `restart`, if there is one

    def __init__(self, settings: Settings, topics: dict[str, str]) -> None:
        self.settings = settings
        self.topics = topics  # name to type; one message of each, paired by stamp, is one input
        self.side_topics: dict[str, str] = {}  # their messages go to `receive`
        self.standing_tf: Link | None = None  # a transform that stays true between inputs
        self._epoch = 0

    @property
    def stamp_tolerance(self) -> float:
        return self.settings.stamp_tolerance

    def configure(self, settings: Settings) -> None:
        """Take parameters that changed while running."""
        self.settings = settings

    def restart(self) -> None:  # noqa: B027
        """Forget what earlier inputs left behind."""

    def receive(self, topic: str, message: Any) -> None:  # noqa: B027
        """Take a message of a side topic. Raise InputError to refuse it."""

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
        self.enter_epoch(job.epoch)
        try:
            outcome = self.process(job.stamp, job.messages)
        except MissingTransformError as error:
            return Outcome(job.stamp, MISSING_TRANSFORM, str(error))
        except (InputError, MissingDependencyError) as error:
            return Outcome(job.stamp, INVALID_INPUT, str(error))
        except Exception as error:
            reason = f"{type(error).__name__}: {error}. The input was skipped; please report this."
            details = {"traceback": traceback.format_exc()}
            return Outcome(job.stamp, INTERNAL_ERROR, reason, details=details)
        return replace(outcome, tf=self.broadcast_form(outcome.tf))

    def broadcast_form(self, link: Link | None) -> Link | None:
        if link is None or not self.settings.publish_tf:
            return None
        return link.inverted() if self.settings.invert_tf else link
