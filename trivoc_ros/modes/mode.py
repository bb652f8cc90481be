"""The base of all modes."""

from __future__ import annotations

import traceback
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.modes.intake import Job
from trivoc_ros.modes.outcome import INTERNAL_ERROR, INVALID_INPUT, Outcome
from trivoc_ros.modes.settings import Settings

CLOUD = "sensor_msgs/msg/PointCloud2"


class Mode(ABC):
    """Turns paired messages into outcomes. One thread at a time may use it."""

    def __init__(self, settings: Settings, topics: dict[str, str]) -> None:
        self.settings = settings
        self.topics = topics  # name to type; one message of each, paired by stamp, is one input

    def configure(self, settings: Settings) -> None:
        """Take parameters that changed while running."""
        self.settings = settings

    def run(self, job: Job) -> Outcome:
        """The outcome of one input, whatever goes wrong with it."""
        try:
            outcome = self.process(job.stamp, job.messages)
        except InputError as error:
            return Outcome(job.stamp, INVALID_INPUT, str(error))
        except Exception as error:
            reason = f"{type(error).__name__}: {error}. The input was skipped; please report this."
            details = {"traceback": traceback.format_exc()}
            return Outcome(job.stamp, INTERNAL_ERROR, reason, details=details)
        if outcome.tf is None or not self.settings.publish_tf:
            return replace(outcome, tf=None)
        return replace(outcome, tf=outcome.tf.inverted()) if self.settings.invert_tf else outcome

    @abstractmethod
    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        """Solve one input. Raise InputError to refuse it."""
