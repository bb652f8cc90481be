"""What a mode makes of one input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from trivoc_ros.geometry import Array, invert
from trivoc_ros.result import Registration
from trivoc_ros.tracking.step import Step

# Statuses of inputs that were refused, beside those of `Status`.
INVALID_INPUT = "invalid_input"
MISSING_TRANSFORM = "missing_transform"
NO_MAP = "no_map"
UNKNOWN_KEYFRAME, OVERLOADED, STOPPED = "unknown_keyframe", "overloaded", "stopped"
INTERNAL_ERROR = "internal_error"


@dataclass(frozen=True, eq=False)
class Link:
    """An edge of the TF tree: the child's pose in the parent's frame."""

    parent: str
    child: str
    transform: Array

    def inverted(self) -> Link:
        return Link(self.child, self.parent, invert(self.transform))


@dataclass(frozen=True, eq=False)
class Twist:
    """Linear and then angular velocity, in the child frame."""

    velocity: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Outcome:
    stamp: int  # the input's, in nanoseconds
    status: str
    reason: str
    registration: Registration | None = None  # None for an input that was refused
    frame: str = ""  # the registration's target frame
    source: Array | None = None  # the points that the registration moves
    # These are set for trusted and bridged results only, but for a `tf` that is being held.
    pose: Link | None = None
    covariance: Array | None = None
    tf: Link | None = None
    twist: Twist | None = None
    tf_offsets: tuple[int, ...] = (
        0,
    )  # nanoseconds after the stamp, for each of which `tf` is sent
    details: dict[str, Any] = field(default_factory=dict)
    tf_fault: str = ""  # why a pose is not on TF
    warning: str = ""  # for the log; a mode gives each only once
    odometry: Outcome | None = None  # beneath a pose in a map, from a mode that gives both
    edges: tuple[tuple[Link, Array], ...] = ()  # for a pose graph, each with its covariance
    labels: dict[str, str] = field(default_factory=dict)  # which request this answers
    step: Step | None = None  # how a tracker came to it

    @property
    def trusted(self) -> bool:
        return self.registration is not None and self.registration.ok

    @property
    def tf_stamps(self) -> list[int]:
        return [self.stamp + offset for offset in self.tf_offsets if self.tf is not None]

    @property
    def event(self) -> str:
        return getattr(self.registration, "event", "")

    @property
    def map_motion(self) -> Array | None:
        """From the frame of the step's map to `frame`. It takes a pose to tell."""
        step, result = self.step, self.registration
        if step is None or result is None or self.pose is None:
            return None
        motion: Array = result.transform @ invert(step.pose @ step.at_stamp) @ step.map.origin
        return motion

    @classmethod
    def of(cls, stamp: int, result: Registration, frame: str, source: Array) -> Outcome:
        return cls(stamp, str(result.status), result.reason, result, frame, source)

    def summary(self) -> dict[str, Any]:
        """The counts and times that go with the status."""
        result = self.registration
        if result is None:
            return {"reason": self.reason, **self.labels, **self.details}
        return {
            "reason": self.reason,
            **self.labels,
            **({"edges": len(self.edges)} if self.labels else {}),
            **result.counts(),
            **self.details,
            **{f"{stage}_seconds": time for stage, time in result.timings.items()},
        }
