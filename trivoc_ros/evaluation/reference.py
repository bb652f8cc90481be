"""A reference trajectory, from a file or a bag's topic, and its poses at a run's stamps."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.evaluation.run import Run
from trivoc_ros.files.sequences import read_stamps
from trivoc_ros.files.tables.trajectories import read_trajectory
from trivoc_ros.geometry import Array, displaced, displacement
from trivoc_ros.messages.decode import (
    NANOSECONDS,
    ODOMETRY,
    POSE,
    decode_transform,
    frame_name,
    is_transform,
    stamp_of,
)
from trivoc_ros.messages.frames import FrameTree, MissingTransformError
from trivoc_ros.messages.recordings import Recording, open_recording
from trivoc_ros.modes.bag_topics import TF_TYPES

POSE_TYPES = (ODOMETRY, POSE, "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/TransformStamped")
SAME_STAMP = 1e-3  # seconds: files round their stamps
# A gap is not interpolated over if it is longer than these seconds and so many of the run's
# periods, or if it is a drop-out: so many times the reference's usual spacing.
LONGEST_GAP, LONGEST_IN_PERIODS, DROP_OUT = 1.5, 3, 10
MOST_REPEATED = 0.2  # of the stamps; with more, they have lost their last digits


@dataclass(frozen=True, eq=False)
class Reference:
    name: str
    seconds: Array | None  # ascending; None if it has one pose for each of the recording's inputs
    poses: Array
    frame_id: str = ""
    child_frame_id: str = ""
    mountings: FrameTree | None = None  # the bag's static TF

    def at(self, run: Run) -> Array:
        """(N, 4, 4): the pose at each of the run's stamps, or NaN where that is not known."""
        if self.seconds is None:
            before, after = run.left_out
            self.check_count(before + len(run) + after)
            return self.poses[before : before + len(run)].copy()
        times, known = run.stamps / NANOSECONDS, self.seconds
        later = np.searchsorted(known, times).clip(0, len(known) - 1)
        earlier = (later - 1).clip(0)
        since, gap = times - known[earlier], known[later] - known[earlier]
        is_earlier, is_later = (
            np.abs(times - known[end]) <= SAME_STAMP for end in (earlier, later)
        )
        between = (since > 0) & (since <= gap) & (gap <= self._longest_gap(times))
        shares = np.where(between, since / np.maximum(gap, 1e-9), is_later)
        poses = np.full((len(run), 4, 4), np.nan)
        for row in np.flatnonzero(between | is_earlier | is_later):
            start, end = self.poses[earlier[row]], self.poses[later[row]]
            poses[row] = displaced(start, shares[row] * displacement(end, start))
        return poses

    def check_count(self, inputs: int) -> None:
        if self.seconds is None and len(self.poses) != inputs:
            raise InputError(
                f"{self.name} has {len(self.poses)} poses and no stamps, and the recording has"
                f" {inputs} inputs; give one pose for each, or their times.txt beside it."
            )

    def mounting_on(self, base: str) -> Array | None:
        """The pose on `base` of the body that it follows, if the bag's TF says."""
        if self.mountings is None or self.child_frame_id in ("", base):
            return None
        try:
            return self.mountings.lookup(base, self.child_frame_id, 0)
        except MissingTransformError:
            return None

    def _longest_gap(self, times: Array) -> float:
        assert self.seconds is not None
        period, spacing = (
            float(np.median(np.abs(np.diff(t)))) if len(t) > 1 else 0.0
            for t in (times, self.seconds)
        )
        return min(max(LONGEST_GAP, LONGEST_IN_PERIODS * period), max(DROP_OUT * spacing, period))


def read_reference(
    source: str | os.PathLike[str], recording: Path, inputs: int, warn: Callable[[str], None]
) -> Reference:
    """`source` is a file, or else a topic of the recording, which has so many `inputs`."""
    path = Path(source).expanduser()
    if path.is_file():
        return _of_file(path, inputs)
    with open_recording(recording, lambda _: None) as bag:
        return _of_topic(os.fspath(source), bag, warn)


def _of_file(path: Path, inputs: int) -> Reference:
    seconds, poses = read_trajectory(path)
    times = path.with_name("times.txt")
    if seconds is None and len(poses) != inputs and times.is_file():
        stamps, known = np.array(read_stamps(times)), np.isfinite(poses[:, 0, 0])
        if len(stamps) == len(poses):
            seconds, poses = stamps[known] / NANOSECONDS, poses[known]
    if seconds is not None:
        return Reference(str(path), *_in_order(seconds, poses, str(path)))
    reference = Reference(str(path), None, poses)
    reference.check_count(inputs)
    return reference


def _of_topic(name: str, bag: Recording, warn: Callable[[str], None]) -> Reference:
    topic = name if name in bag.types else f"/{name}"
    if bag.types.get(topic) not in POSE_TYPES:
        fitting = [topic for topic, kind in bag.types.items() if kind in POSE_TYPES]
        raise InputError(
            f"The reference {name} is no file, and no topic of poses in {bag.path}; check the path"
            + f", or name one of {', '.join(sorted(fitting))}" * bool(fitting)
            + "."
        )
    static = [t for t, kind in bag.types.items() if kind in TF_TYPES and t.endswith("tf_static")]
    tree, seconds, poses, frames = FrameTree(), [], [], set()
    for given, time, message in bag.messages([topic, *static]):
        if isinstance(message, InputError):
            continue
        if given != topic:
            for transform in message.transforms:
                tree.add(transform, static=True)
            continue
        pose = getattr(message, "transform", None) or getattr(message.pose, "pose", message.pose)
        if is_transform(pose):
            seconds.append((stamp_of(message) or time) / NANOSECONDS)
            poses.append(decode_transform(pose))
            child = getattr(message, "child_frame_id", "")
            frames.add((frame_name(message.header.frame_id), frame_name(child)))
    if len(frames) != 1:
        held = ", ".join(f"'{parent}' -> '{child}'" for parent, child in sorted(frames))
        raise InputError(f"{topic} holds {held or 'no pose'}; name a topic of one body's poses.")
    if skipped := bag.count([topic]) - len(poses):
        warn(f"{skipped} messages on {topic} hold no pose, and are left out.")
    ordered = _in_order(np.array(seconds), np.array(poses), topic)
    return Reference(topic, *ordered, *frames.pop(), tree)


def _in_order(seconds: Array, poses: Array, name: str) -> tuple[Array, Array]:
    distinct, rows, groups = np.unique(seconds, return_index=True, return_inverse=True)
    differing = np.count_nonzero((poses != poses[rows[groups]]).any(axis=(1, 2)))
    if differing > MOST_REPEATED * len(poses):
        raise InputError(
            f"{name} has {len(poses)} poses at only {len(distinct)} different stamps; save it with"
            " all the digits of its stamps."
        )
    return distinct, poses[rows]
