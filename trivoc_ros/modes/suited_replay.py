"""A replay whose defaults bend to its bag."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import CLOUD, IMAGE, IMU, MAP, SCAN, serves_as
from trivoc_ros.messages.frames import Lookup, MissingTransformError
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.messages.recordings import Recording, ScanFolder
from trivoc_ros.modes.bag_frames import USUAL_BASES, BagFrames
from trivoc_ros.modes.bag_topics import choose_topics
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stretch import Stretch
from trivoc_ros.modes.turns import TurnComparison

MOUNTING = "X,Y,Z,ROLL,PITCH,YAW"


@dataclass(frozen=True, eq=False)
class Choices:
    """What the user has said of a recording."""

    topics: dict[str, str] = field(default_factory=dict)  # by the names of the mode's inputs
    tf_topic: str | None = None
    mounting: Array | None = None  # the sensor's pose on the base
    stretch: Stretch = field(default_factory=Stretch)


def named_topics(given: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, Any]]:
    """The topics among keywords such as scan_topic, and the parameters that they ask for."""
    topics = {name: topic for name in TOPICS if (topic := given.get(f"{name}_topic"))}
    asked: dict[str, Any] = {"use_imu": True} if "imu" in topics else {}
    if scans := given.get("scan_topic"):
        scans = [scans] if isinstance(scans, str) else list(scans)
        topics["scan"], asked["scan_topics"] = scans[0], scans
    return topics, asked


class SuitedReplay(Replay):
    """Changes, and tells of, any default that would give nothing on this bag.

    `given` are the parameters that the user chose, which stay.
    """

    def __init__(
        self,
        bag: Recording,
        given: dict[str, Any],
        settings: Settings,
        choices: Choices,
        say: Callable[[str], None],
        mode_class: Callable[[Settings, Lookup], Mode] | None = None,
    ) -> None:
        topics = choices.topics
        if settings.scan_topics:
            topics = {"scan": settings.scan_topics[0], **topics}
        mode = settings.mode if "mode" in given else _suited_mode(settings, topics, bag)
        changes: dict[str, Any] = {} if mode == settings.mode else {"mode": mode}
        frames, mounting = _frames_of(bag, mode, topics, choices.tf_topic), None
        base = frames.base(settings.base_frame) if frames else ""
        if frames and choices.mounting is not None:
            mounting = frames.mount(base, choices.mounting)
        if frames and mounting and (mode == "rgbd" or base not in USUAL_BASES):
            changes["base_frame"] = base
        elif frames and mode != "rgbd":
            changes |= _suited_base(frames)
        if frames and mode == "localization" and not frames.joins(settings.odom_frame):
            changes["use_odometry"] = False
        changes = {name: value for name, value in changes.items() if name not in given}
        if changes:
            say("To suit this bag: " + ", ".join(f"{n}={value!r}" for n, value in changes.items()))

        kept = {"strictness": settings.strictness} if "strictness" in given else {}
        super().__init__(
            bag,
            settings.changed(changes | kept),
            topics,
            choices.tf_topic,
            mode_class,
            choices.stretch,
        )
        if mounting:
            self.mode.tree.add(mounting, static=True)
        elif choices.mounting is not None:
            raise InputError(f"The {mode} mode follows no moving sensor; leave out --mounting.")
        unused = [topic for topic, kind in bag.types.items() if kind == IMU]
        if unused and frames and self.mode.imu is None and "use_imu" not in given:
            say(f"The bag has an IMU; to use it, give --imu-topic {unused[0]}.")
        self._wheel_link = frames.wheel_link(base) if frames else None
        self._lacks_mounting = frames is not None and not frames.joins(base)
        self._turns = TurnComparison()
        # A folder has no TF to lack, and a camera needs no base unless wheels move one.
        expects_base = self._wheel_link or not (mode == "rgbd" or isinstance(bag, ScanFolder))
        if frames and frames.sensor and self._lacks_mounting and expects_base:
            say(
                f"The bag's TF lacks the mounting of '{frames.sensor}' on '{base}'"
                + ", so the wheels cannot be used" * bool(self._wheel_link)
                + f"; give it as --mounting {MOUNTING}."
            )

    @property
    def is_mirrored(self) -> bool:
        """Whether a laser that was taken to be upright, for want of a mounting, is upside down."""
        return self._lacks_mounting and self._turns.is_opposite

    def outcomes(self, warn: Callable[[str], None]) -> Iterator[Outcome]:
        for outcome in super().outcomes(warn):
            self._compare_turns(outcome)
            yield outcome
        if self.is_mirrored:
            warn(
                "The scans turn the other way from the wheels, so the laser is upside down and sees"
                " a mirror image; give --mounting with a roll of 180."
            )
        elif self._turns.is_opposite:
            warn(
                "The scans turn the other way from the wheels, so the result may be mirrored; check"
                " the roll of the laser's mounting, and that base_frame is the robot's base."
            )

    def _compare_turns(self, outcome: Outcome) -> None:
        result = outcome.registration
        if self._wheel_link is None or result is None or not result.ok:
            return
        # Only a pose in the plane can be mirrored. Any other turns over with its sensor.
        if not result.transform[2, [0, 1, 3]].any():
            with suppress(MissingTransformError):
                wheels = self.mode.tree.lookup(*self._wheel_link, outcome.stamp)
                self._turns.add(result.transform, wheels)


def _suited_mode(settings: Settings, topics: dict[str, str], bag: Recording) -> str:
    kinds = [kind for topic, kind in bag.types.items() if not topic.endswith("/map")]
    sensors = kinds.count(CLOUD) or sum(serves_as(kind, SCAN) for kind in kinds)
    if {"keyframes", "requests"} & {*topics} or {"keyframes", "requests"} <= {
        t.rpartition("/")[2] for t in bag.types
    }:
        return "keyframes"
    one_sensor = "scan" in topics or (
        topics.keys() <= {"map", "initialpose", "imu"} and sensors == 1
    )
    if one_sensor and not (settings.source_file or settings.target_file):
        return "localization" if settings.map_file or "map" in topics else "odometry"
    if sum(serves_as(kind, IMAGE) for kind in kinds) > 1 and CLOUD not in kinds:
        return "rgbd"
    return settings.mode


def _frames_of(
    bag: Recording, mode: str, topics: dict[str, str], tf_topic: str | None
) -> BagFrames | None:
    """None if the mode follows no sensor, or its topic is in doubt, which the replay will say."""
    if mode not in ("odometry", "localization", "rgbd", "slam"):
        return None
    wanted = {"color": IMAGE, "depth": IMAGE} if mode == "rgbd" else {"scan": SCAN}
    wanted |= {"map": MAP} if "map" in topics else {}
    try:
        chosen = choose_topics(bag, wanted, {n: t for n, t in topics.items() if n in wanted})
    except InputError:
        return None
    return BagFrames(bag, chosen[next(iter(wanted))], tf_topic)


def _suited_base(frames: BagFrames) -> dict[str, Any]:
    base = next(filter(frames.joins, USUAL_BASES), "")
    return {} if base == USUAL_BASES[0] else {"base_frame": base}
