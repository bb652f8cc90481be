"""The `keyframes` mode: scan matching for another node's pose graph, with one answer a request."""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trivoc_ros.alignment.placement import unusable
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud, prepare
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, displacement
from trivoc_ros.mapping.shelf import Shelf
from trivoc_ros.mapping.spool import SpoolError
from trivoc_ros.matching.register import register_prepared, register_widening
from trivoc_ros.messages.decode import ODOMETRY, SCAN, decode_cloud, decode_transform, frame_name
from trivoc_ros.messages.decode.laser import decode_laser, is_laser_scan
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import UNKNOWN_KEYFRAME, Link, Outcome
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import LAG_TIMEOUTS
from trivoc_ros.plane import is_sweep
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.solve import finish

GATE_SIGMAS = 3.0
OWN_ERROR = np.array([0.2, 0.005])  # voxels and radians by which a right answer may pass a gate
MOST_REFUSED = 1_000  # keyframes whose fault is kept


class KeyframesMode(Mode):
    answers_all = True
    restart_service = "reset"

    def __init__(self, settings: Settings, _lookup: Lookup) -> None:
        super().__init__(settings, {"requests": ODOMETRY})
        self.side_topics = {"keyframes": SCAN}
        self._running: set[int] = set()
        self.restart()

    def restart(self) -> None:
        self._shelf, self._refused = Shelf(), OrderedDict[str, str]()
        self._sizes: dict[bool, float] = {}  # the voxel size, for scans in the plane and for others

    def configure(self, settings: Settings) -> None:
        if len(self._shelf) and settings.preparation != self.settings.preparation:
            raise InputError("the keyframes have been described already; call ~/reset first.")
        super().configure(settings)

    def receive(self, topic: str, message: Any) -> None:
        """A name that is sent again is replaced."""
        if not (name := frame_name(message.header.frame_id)):
            raise InputError("A keyframe has an empty frame_id; put its name there.")
        self._shelf.remove(name)
        self._refused.pop(name, None)
        try:
            self._shelf.put(name, self._described(message))
        except (InputError, SpoolError) as error:
            self._refused[name] = f"The keyframe '{name}' was refused: {str(error).rstrip('.')}."
            if len(self._refused) > MOST_REFUSED:
                self._refused.popitem(last=False)
            raise InputError(self._refused[name]) from error

    def awaits_tf(self, job: Job, waited: float) -> bool:
        """For its keyframes, since DDS keeps no order between topics."""
        names = filter(None, self.labels(job).values())
        is_missing = any(name not in self._shelf and name not in self._refused for name in names)
        return is_missing and waited < LAG_TIMEOUTS * self.settings.transform_timeout

    def labels(self, job: Job) -> dict[str, str]:
        return _names(job.messages["requests"])

    def run(self, job: Job) -> Outcome:
        self._running.add(id(job))
        try:
            return super().run(job)
        finally:
            self._running.discard(id(job))

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        request = messages["requests"]
        source, target = _names(request).values()
        if source in ("", target):
            raise InputError("child_frame_id must name a keyframe, and frame_id another or none.")
        for name in filter(None, (source, target)):
            if name in self._refused:
                raise InputError(self._refused[name])
            if name not in self._shelf:
                reason = (
                    f"No keyframe is named '{name}'; send it, with that frame_id, and ask again."
                )
                return Outcome(stamp, UNKNOWN_KEYFRAME, reason)
        try:
            if not target:
                return self._loops(stamp, source)
            return self._answer(stamp, source, {target: self._match(source, target, request.pose)})
        except SpoolError as error:
            raise InputError(str(error)) from error

    def _described(self, message: Any) -> PreparedCloud:
        is_laser = is_laser_scan(message)
        points = decode_laser(message)[0] if is_laser else decode_cloud(message, "its cloud")
        in_plane, options = is_laser or is_sweep(points), self.settings.subset(CloudOptions)
        options["voxel_size"] = self.settings.voxel_size or self._sizes.get(in_plane)
        cloud = prepare(
            points[:, : 3 - in_plane], viewpoint=self.settings.source_viewpoint, **options
        )
        if problem := unusable(cloud, "scan"):
            raise InputError(problem[1])
        self._sizes[in_plane] = cloud.voxel_size
        return cloud

    def _loops(self, stamp: int, source: str) -> Outcome:
        results = {other: self._match(source, other, None) for other in self._shelf.alike(source)}
        found = {name: result for name, result in results.items() if result.ok}
        reason = (
            f"Of the {len(results)} keyframes that look most like it, {len(found)} show its place."
        )
        if not found:
            return Outcome.of(
                stamp, Registration(Status.NO_CONSENSUS, reason), "", np.empty((0, 3))
            )
        return replace(self._answer(stamp, source, found), reason=reason)

    def _answer(self, stamp: int, source: str, results: dict[str, Registration]) -> Outcome:
        """The first result speaks for them all."""
        target, result = next(iter(results.items()))
        outcome = Outcome.of(stamp, result, target, self._shelf.get(source).raw_points)
        edges = [(Link(n, source, r.transform), r.covariance) for n, r in results.items() if r.ok]
        if not edges:
            return outcome
        return replace(outcome, pose=edges[0][0], covariance=edges[0][1], edges=tuple(edges))

    def _match(self, source: str, target: str, guess: Any) -> Registration:
        """`guess` is a PoseWithCovariance, or None for a place that only looks alike."""
        settings, watch = self.settings, Stopwatch(self.settings.time_limit)
        if len(self._running) > 1:  # whole requests share the cores better than their parts do
            settings = replace(settings, threads=1)
        clouds = self._shelf.get(source), self._shelf.get(target)
        if clouds[0].in_plane != clouds[1].in_plane:
            raise InputError(f"Of '{source}' and '{target}' one is a 2D scan and one is not.")
        gate = None if guess is None else Gate.of(guess, clouds[0].voxel_size)
        prior = Prior.around(None, settings)
        prior = prior if gate is None else gate.around(prior)
        prior = prior.in_plane() if clouds[0].in_plane else prior
        search = partial(register_prepared, thorough=False) if guess is None else register_widening
        result = search(*clouds, prior, settings, watch)
        if result.ok and gate is not None and not gate.admits(result.transform):
            reason = "The best pose is over three deviations from the guess in one direction."
            result = replace(result, status=Status.NO_CONSENSUS, reason=reason)
        return finish(result, settings, watch, prior.notes(result.ok))


class Gate:
    """Three deviations around a guess. A direction that is given no variance has no gate."""

    def __init__(self, guess: Array, covariance: Array, voxel_size: float) -> None:
        variances, self._axes = np.linalg.eigh([covariance[:3, :3], covariance[3:, 3:]])
        slack = (OWN_ERROR * [voxel_size, 1])[:, None]
        self._guess, self._given = guess, variances > 0
        self._reach = GATE_SIGMAS * np.sqrt(np.maximum(variances, 0)) + slack

    @classmethod
    def of(cls, message: Any, voxel_size: float) -> Gate | None:
        covariance = np.array(message.covariance, np.float64).reshape(6, 6)
        if not (np.isfinite(covariance).all() and (covariance.diagonal() >= 0).all()):
            raise InputError(
                "The request's covariance has a negative variance or a value that is not finite;"
                " leave it all zero for no guess."
            )
        return (
            cls(decode_transform(message.pose), covariance, voxel_size)
            if covariance.any()
            else None
        )

    def around(self, prior: Prior) -> Prior:
        """With the spheres that hold it."""
        shift, turn = np.where(self._given.any(axis=1), self._reach.max(axis=1), np.inf).tolist()
        return replace(
            prior, guess=self._guess, max_translation=shift, max_rotation=min(turn, math.pi)
        )

    def admits(self, pose: Array) -> bool:
        errors = np.einsum("ki,kij->kj", displacement(pose, self._guess).reshape(2, 3), self._axes)
        return bool((np.abs(errors) <= self._reach)[self._given].all())


def _names(request: Any) -> dict[str, str]:
    return {
        "source": frame_name(request.child_frame_id),
        "target": frame_name(request.header.frame_id),
    }
