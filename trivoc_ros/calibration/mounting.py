"""`calibrate`: frames in, a mounting and a verdict out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from trivoc_ros.calibration.bare import is_bare
from trivoc_ros.calibration.frames import Frame
from trivoc_ros.calibration.patches import Patches, fit_patches, step_of
from trivoc_ros.calibration.votes import Vote, objection, parties
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.geometry import Array, median
from trivoc_ros.matching.register import register
from trivoc_ros.result import Registration, Status

MOST_SMEAR = 0.05  # metres that the rig may move in a time that the scans do not state
SAME_INSTANT = 1e-3  # seconds
SLOW = 0.5  # metres a second: faster frames count for less, as clocks are never exact
ROUNDS = 3  # of cutting the clouds into patches


@dataclass(frozen=True, eq=False)
class Calibration:
    """Use `transform` only when the status is `ok`."""

    status: Status
    reason: str
    transform: Array = field(default_factory=lambda: np.eye(4))  # T_target_source
    spread: Array | None = None  # the covariance of one frame's answer, from how they differ
    used: int = 0  # frames


def calibrate(
    frames: Sequence[Frame],
    settings: CloudOptions,
    instant: bool = False,
    progress: Callable[[], object] = lambda: None,
) -> Calibration:
    """The source's pose in the target. `instant` says that each scan is as if taken at once."""
    size = settings.voxel_size or median(
        np.array([choose_voxel_size(frame.source.points, frame.target.points) for frame in frames])
    )
    usable, votes, fault = [], [], "There are no frames."
    for given in frames:
        frame = given.with_motion(size, settings)
        if problem := _fault_in_timing(frame, instant):
            fault = problem
        else:
            usable.append(frame)
            votes.append(Vote.of(_registered(frame, size, settings)))
        progress()
    if not usable:
        return Calibration(Status.NO_CONSENSUS, fault)
    ranked = parties(votes)
    if refusal := objection(votes, ranked):
        if len(usable) < len(frames):
            refusal = refusal[0], f"{refusal[1]} {len(frames) - len(usable)} were left out: {fault}"
        return Calibration(*refusal, ranked[0].pose if ranked else np.eye(4))
    agreeing = [usable[index] for index in sorted(ranked[0].members)]
    return _refined(agreeing, ranked[0].pose, size, len(frames))


def _fault_in_timing(frame: Frame, instant: bool) -> str | None:
    if frame.twist is None:
        apart = abs(frame.source.time - frame.target.time) > SAME_INSTANT
        if frame.neighbour and (apart or frame.source.sweep or frame.target.sweep):
            return (
                "The target's scans do not register to each other, so the rig's motion is unknown;"
                " record it among more structure."
            )
    elif not (instant or frame.is_timed) and frame.speed * frame.period / 2 > MOST_SMEAR:
        return (
            "The rig moves and the points have no times, which would shift the mounting; record it"
            " at rest, or give --deskew off if the clouds are deskewed to their stamps."
        )
    return None


def _registered(frame: Frame, size: float, settings: CloudOptions) -> Registration:
    def search(mounting: Array | None) -> Registration:
        return register(
            *frame.clouds(mounting),
            size,
            initial_guess=mounting,
            source_viewpoint=(0, 0, 0),
            target_viewpoint=(0, 0, 0),
            strictness=settings.strictness,
            threads=settings.threads,
        )

    first = search(None)
    return search(first.transform) if frame.source.sweep and frame.speed else first


def _refined(frames: Sequence[Frame], pose: Array, size: float, total: int) -> Calibration:
    worth = [1 / (1 + (frame.speed / SLOW) ** 2) for frame in frames]
    for _ in range(ROUNDS):
        patches = [Patches.of(*frame.clouds(pose), pose, size) for frame in frames]
        pose, systems = fit_patches(patches, pose, worth)
    if is_bare(patches, pose, size):
        reason = (
            "The views meet only in a few planes, as they would if the sensors faced different"
            " walls; put things where both see them, or move the rig about."
        )
        return Calibration(Status.AMBIGUOUS, reason, pose)
    reason = (
        f"{len(frames)} of {total} frames agree" if total > 1 else "The one frame fixes the pose"
    )
    if all(frame.twist is None for frame in frames):
        reason += ", with the rig taken to be at rest"
    elif (speed := min(frame.speed for frame in frames)) > SLOW:
        reason += f"; the rig never rests, so each ms between the clocks adds about {speed:.1f} mm"
    return Calibration(Status.OK, f"{reason}.", pose, _spread(systems), len(frames))


def _spread(systems: Array) -> Array | None:
    """By leaving each frame out in turn, since one alone may not hold every direction."""
    if len(systems) < 2:
        return None
    steps = np.array([step_of(systems.sum(axis=0) - system) for system in systems])
    spread: Array = np.cov(steps.T) * (len(systems) - 1) ** 2
    return spread
