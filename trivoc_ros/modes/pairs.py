"""The modes that register a source to a target: `correspondences` and `clouds`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.clouds.options import CloudOptions, RegisterOptions
from trivoc_ros.clouds.prepared import PreparedCloud, prepare
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import read_surface
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import Array
from trivoc_ros.matching.register import register
from trivoc_ros.matching.similarity import within_range
from trivoc_ros.messages.decode import CLOUD, decode_cloud, frame_name
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.modes.mode import Mode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.result import Registration
from trivoc_ros.solver.options import SolveOptions
from trivoc_ros.solver.solve import solve

SIDES = ("source", "target")
DEFAULT_THRESHOLD = 0.1  # metres: suits descriptor matches indoors


class PairMode(Mode):
    def __init__(self, settings: Settings, fixed: dict[str, Array]) -> None:
        super().__init__(settings, {side: CLOUD for side in SIDES if side not in fixed})
        self._fixed = fixed

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        child, parent = (self._frame(side, messages) for side in SIDES)
        if child == parent and self.settings.publish_tf:
            raise InputError(
                f"source and target are both in frame '{child}', which makes no transform; set"
                " source_frame or target_frame, or turn publish_tf off."
            )
        source, target = (
            self._fixed[side] if side in self._fixed else decode_cloud(messages[side], side)
            for side in SIDES
        )
        result = self.align(source, target)
        outcome = Outcome.of(stamp, result, parent, source)
        if not result.ok:
            return outcome
        link = Link(parent, child, result.transform)
        return replace(outcome, pose=link, covariance=result.covariance, tf=link)

    @property
    def guess(self) -> Array | None:
        """Gates are measured from no motion."""
        return np.eye(4) if self.settings.gated else None

    @abstractmethod
    def align(self, source: Array, target: Array) -> Registration: ...

    def _frame(self, side: str, messages: dict[str, Any]) -> str:
        header = messages[side].header.frame_id if side in messages else side
        frame = frame_name(getattr(self.settings, f"{side}_frame") or header)
        if not frame:
            raise InputError(f"{side} has an empty frame_id; fill it in, or set {side}_frame.")
        return frame


class CorrespondencesMode(PairMode):
    def __init__(self, settings: Settings, _lookup: Lookup) -> None:
        super().__init__(settings, {})

    def align(self, source: Array, target: Array) -> Registration:
        options = self.settings.subset(SolveOptions)
        if self.settings.noise_sigma is None and self.settings.inlier_threshold is None:
            options["inlier_threshold"] = DEFAULT_THRESHOLD
        return solve(source, target, initial_guess=self.guess, **options)


class CloudsMode(PairMode):
    def __init__(self, settings: Settings, _lookup: Lookup) -> None:
        files = {
            "source": (settings.source_file, Scale(settings.source_scale, "source_scale")),
            "target": (settings.target_file, Scale(settings.target_scale, "target_scale")),
        }
        super().__init__(
            settings, {side: read_surface(*file) for side, file in files.items() if file[0]}
        )
        self._prepared: dict[str, PreparedCloud] = {}
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Describe the files once. With no voxel_size, the first input helps to choose it."""
        before, self.settings = self.settings, settings
        if self._prepared and _preparation(before) == _preparation(settings):
            return
        self._prepared.clear()
        self._proven = False
        if settings.voxel_size is not None and not settings.estimate_scale:
            self._prepare_files(settings.voxel_size)

    def align(self, source: Array, target: Array) -> Registration:
        if self.settings.estimate_scale:
            return self._align_and_scale(source, target)
        if self._fixed and not self._prepared:
            self._prepare_files(choose_voxel_size(source, target))
        result = register(
            self._prepared.get("source", source),
            self._prepared.get("target", target),
            initial_guess=self.guess,
            **self.settings.subset(RegisterOptions),
        )
        self._proven |= result.ok
        if self.settings.voxel_size is None and not self._proven:
            self._prepared.clear()  # a bad first input must not fix the size for good
        return result

    def _align_and_scale(self, *clouds: Array) -> Registration:
        """A file cannot be described beforehand, since the voxels depend on the scale."""
        settings = self.settings
        limits = settings.min_range, settings.max_range  # they are the live sensor's
        source, target = (
            points
            if side in self._fixed
            else within_range(points, getattr(settings, f"{side}_viewpoint"), *limits)
            for side, points in zip(SIDES, clouds, strict=True)
        )
        options = settings.subset(RegisterOptions) | {"min_range": 0.0, "max_range": None}
        return register(source, target, initial_guess=self.guess, **options)

    def _prepare_files(self, voxel_size: float) -> None:
        options = self.settings.subset(CloudOptions) | {"voxel_size": voxel_size}
        options |= {"min_range": 0.0, "max_range": None}  # the limits are the live sensor's
        for side, points in self._fixed.items():
            viewpoint = getattr(self.settings, f"{side}_viewpoint")
            self._prepared[side] = prepare(points, viewpoint=viewpoint, **options)


def _preparation(settings: Settings) -> tuple[object, ...]:
    return (
        settings.preparation,
        settings.source_viewpoint,
        settings.target_viewpoint,
        settings.estimate_scale,
    )
