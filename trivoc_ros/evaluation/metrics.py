"""How far a run is from its reference, and whether that passes."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.errors import InputError
from trivoc_ros.evaluation.reference import Reference, read_reference
from trivoc_ros.evaluation.run import Run
from trivoc_ros.files.baseline import stamp_text
from trivoc_ros.geometry import (
    Array,
    as_transform,
    invert,
    nearest_rotation,
    pose_error,
    rigid,
    rotation_vector,
)
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.options import Options, length, option
from trivoc_ros.plane import flattened
from trivoc_ros.result import FORMAT_VERSION
from trivoc_ros.solver.fit import fit_svd

DRIFTING_MODES = ("odometry", "rgbd", "slam")  # their frame is wherever they began
REGION_95 = {2: 5.991, 3: 7.815}  # chi-square, by the number of freedoms
DRIFT_STRETCH = 10.0  # metres
# The reference must meet this many of the run's inputs, and this share of its parts.
LEAST_MET, PARTS, LEAST_COVERED = 10, 10, 0.7
TURNED_AXES = 4.0  # other axes must explain the steps this many times better


@dataclass(frozen=True)
class ScoreOptions(Options):
    max_error: float | None = option(float, None, "The RMS error over which the run fails.")
    min_placed: float = option(
        float, 0.8, "The share of the inputs that must have a pose.", high=1.0
    )
    wrong_distance: float = length("The error over which an ok pose counts as wrong.", 0.5)
    wrong_degrees: float = option(float, 5.0, "The same for its angle.", high=180.0)


@dataclass(frozen=True, eq=False)
class Score:
    """A figure that too few poses leave unknown is NaN."""

    failures: tuple[str, ...]  # why it does not pass
    inputs: int
    placed_share: float  # ok or bridged
    ok_share: float
    compared: int  # the poses at whose stamps the reference is known
    aligned: bool  # by a rigid fit
    ate_rmse: float = math.nan
    ate_max: float = math.nan
    rpe_rmse: float = math.nan  # of the steps from one compared pose to the next
    rpe_degrees: float = math.nan
    drift_percent: float = math.nan  # the mean error of 10 m stretches
    wrong_ok: int = 0
    wrong_stamps_ns: tuple[int, ...] = field(default=(), repr=False)
    covariance_coverage: float = math.nan  # the share of positions within their 95% region
    notes: tuple[str, ...] = ()
    # For each input, or NaN: its distance from the reference, and that in the run's frame.
    errors: Array = field(default_factory=lambda: np.empty(0), repr=False)
    reference_poses: Array = field(default_factory=lambda: np.empty((0, 4, 4)), repr=False)

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as --metrics writes them."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {"format_version": FORMAT_VERSION, "passed": self.passed} | {
            name: list(value) if isinstance(value, tuple) else value if value == value else None
            for name, value in values.items()
            if not isinstance(value, np.ndarray)
        }

    def figures(self) -> dict[str, str]:
        """Those that are known, by their names for a person."""
        fit = "after a rigid fit" if self.aligned else "with no fit"
        first = "".join(f", the first at {stamp_text(t)}" for t in self.wrong_stamps_ns[:1])
        texts = (
            (f"RMS error, {fit}", self.ate_rmse, f"{self.ate_rmse:.4g} m"),
            ("Worst error", self.ate_max, f"{self.ate_max:.3g} m"),
            (
                "RMS error of a step",
                self.rpe_rmse,
                f"{self.rpe_rmse:.3g} m, {self.rpe_degrees:.3g} deg",
            ),
            (f"Drift over {DRIFT_STRETCH:g} m", self.drift_percent, f"{self.drift_percent:.2g}%"),
            ("Inputs with a pose", self.placed_share, f"{self.placed_share:.1%}"),
            ("Poses compared", self.compared, f"{self.compared} of {self.inputs}"),
            ("Wrong and ok", self.ate_rmse, f"{self.wrong_ok}{first}"),
            ("In the 95% region", self.covariance_coverage, f"{self.covariance_coverage:.0%}"),
        )
        return {name: text for name, value, text in texts if math.isfinite(value)}

    def lines(self) -> list[str]:
        return [*(f"{name}: {text}" for name, text in self.figures().items()), *self.notes]

    def __str__(self) -> str:
        return "\n".join([*self.failures, *self.lines()])


def score(
    run: Run,
    reference: str | os.PathLike[str] | Reference,
    *,
    reference_mounting: ArrayLike | None = None,
    **options: Any,
) -> Score:
    """Compare a run with a TUM or KITTI file, or with a topic of poses in its bag.

    `reference_mounting` is the 4x4 pose, on the run's base, of the body that the reference follows.
    The other keywords are the fields of `ScoreOptions`.
    """
    settings, notes = ScoreOptions.of(options), list[str]()
    check_mode(run.mode)
    if not isinstance(reference, Reference):
        reference = read_reference(reference, run.path, len(run) + sum(run.left_out), notes.append)
    truths = _truths_of_base(run, reference, reference_mounting, notes)
    met, aligned = np.isfinite(truths[:, 0, 0]), run.mode in DRIFTING_MODES
    rows, errors = np.flatnonzero(met & run.has_pose), np.full(len(run), np.nan)
    figures: dict[str, Any] = {}
    if len(rows) > aligned:
        truths = _in_frame_of(run, truths, rows, notes)
        errors = np.linalg.norm((run.poses - truths)[:, :3, 3], axis=1)
        figures = _figures(run, truths, rows, settings)
        figures |= {"ate_rmse": _rms(errors[rows]), "ate_max": float(errors[rows].max())}
    placed, ok = (int(mask.sum()) / max(len(run), 1) for mask in (run.has_pose, run.ok))
    failures = [_too_few_met(run, reference, met)]
    if placed < settings.min_placed:
        failures.append(
            f"Only {placed:.0%} of the inputs have a pose, not {settings.min_placed:.0%}."
        )
    if not (figures or any(failures)):
        failures.append("Too few poses could be compared with the reference.")
    if figures and settings.max_error is not None and figures["ate_rmse"] > settings.max_error:
        failures.append(f"The error is {figures['ate_rmse']:.4g}, over {settings.max_error:g}.")
    counts = len(run), placed, ok, len(rows), aligned
    figures |= {"notes": tuple(notes), "errors": errors, "reference_poses": truths}
    return Score(tuple(filter(None, failures)), *counts, **figures)


def check_mode(mode: str) -> None:
    if mode == "keyframes":
        raise InputError(
            "The keyframes mode gives no trajectory to score; leave out the reference."
        )


def _truths_of_base(
    run: Run, reference: Reference, given: ArrayLike | None, notes: list[str]
) -> Array:
    body, base, frame = reference.child_frame_id, run.child_frame_id, reference.frame_id
    mounting = reference.mounting_on(base)
    if given is not None:
        mounting = as_transform(given, "reference_mounting")
    if mounting is None and base and body not in ("", base):
        notes.append(
            f"The reference follows '{body}', which is taken to be '{base}'; if it is not, give"
            " --reference-mounting."
        )
    if run.mode not in DRIFTING_MODES and run.frame_id and frame not in ("", run.frame_id):
        notes.append(f"The reference is in '{frame}', which is taken to be '{run.frame_id}'.")
    return reference.at(run) @ (np.eye(4) if mounting is None else invert(mounting))


def _in_frame_of(run: Run, truths: Array, rows: Array, notes: list[str]) -> Array:
    poses = run.poses[rows]
    if run.mode not in DRIFTING_MODES:
        return np.array([flattened(truth) for truth in truths]) if _is_planar(run) else truths
    turn = _turn_of_axes(_steps(poses), _steps(truths[rows]))
    if turn is not None:
        notes.append(
            f"The reference's axes are turned by {pose_error(turn, np.eye(4))[0]:.0f} degrees from"
            " the base's, as a camera's are. That is allowed for; --reference-mounting is exact."
        )
        truths = truths @ turn
    fitted: Array = fit_svd(np.hstack([truths[rows, :3, 3], poses[:, :3, 3]])) @ truths
    return fitted


def _is_planar(run: Run) -> bool:
    return not run.poses[run.has_pose][:, 2, [0, 1, 3]].any()


def _turn_of_axes(steps: Array, true_steps: Array) -> Array | None:
    """The base's axes in the reference's body, if the steps show that they are not the same."""
    own, true = (np.vstack([s[:, :3, 3], *map(rotation_vector, s)]) for s in (steps, true_steps))
    turn = nearest_rotation(true.T @ own)
    is_turned = _rms(true - own) > max(TURNED_AXES * _rms(true @ turn - own), _rms(true) / 3)
    return rigid(turn) if is_turned and len(steps) > 2 else None


def _figures(run: Run, truths: Array, rows: Array, settings: ScoreOptions) -> dict[str, Any]:
    poses, truths, drifts = run.poses[rows], truths[rows], run.mode in DRIFTING_MODES
    stepped = _apart(_steps(poses), _steps(truths))
    # Drift is no wrong pose, so odometry is judged by each step. A loop may mend it with a jump.
    distances, degrees = stepped if drifts else _apart(poses, truths)
    judged = rows[1:] if drifts else rows
    is_wrong = (distances > settings.wrong_distance) | (degrees > settings.wrong_degrees)
    if run.mode == "slam":
        is_wrong &= np.diff(np.cumsum(np.array(run.events) == "relocalized")[rows]) == 0
    wrong = run.stamps[judged[is_wrong & run.ok[judged]]]
    # Odometry's covariance is of the way from where it began.
    anchored = poses[0] @ invert(truths[0]) @ truths[1:] if drifts else truths
    return {
        "rpe_rmse": _rms(stepped[0]),
        "rpe_degrees": _rms(stepped[1]),
        "drift_percent": _drift(poses, truths),
        "wrong_ok": len(wrong),
        "wrong_stamps_ns": tuple(wrong.tolist()),
        "covariance_coverage": _coverage(run, judged, anchored),
    }


def _coverage(run: Run, rows: Array, truths: Array) -> float:
    axes = 2 if _is_planar(run) else 3
    errors = (run.poses[rows] - truths)[:, :axes, 3:]
    weights = np.linalg.pinv(run.covariances[rows, :axes, :axes], hermitian=True)
    return float(np.mean(errors.transpose(0, 2, 1) @ weights @ errors < REGION_95[axes]))


def _drift(poses: Array, truths: Array) -> float:
    travelled = np.append(0, np.linalg.norm(np.diff(truths[:, :3, 3], axis=0), axis=1).cumsum())
    ends = np.searchsorted(travelled, travelled + DRIFT_STRETCH)
    if not len(starts := np.flatnonzero(ends < len(poses))):
        return math.nan
    ways = (np.linalg.inv(p[starts]) @ p[ends[starts]] for p in (poses, truths))
    return 100 * float(np.mean(_apart(*ways)[0] / (travelled[ends[starts]] - travelled[starts])))


def _too_few_met(run: Run, reference: Reference, met: Array) -> str:
    if not len(run):
        return "The run has no inputs."
    covered = np.mean([part.any() for part in np.array_split(met, min(PARTS, len(met)))])
    if covered >= LEAST_COVERED and met.sum() >= min(LEAST_MET, len(met) / 2):
        return ""
    text = f"The reference meets only {met.sum()} inputs, in {covered:.0%} of the run."
    if reference.seconds is None:
        return text
    first, last = run.stamps[[0, -1]] / NANOSECONDS
    return (
        f"{text} Its stamps go from {reference.seconds[0]:.3f} to {reference.seconds[-1]:.3f}, and"
        f" the run's from {first:.3f} to {last:.3f}; check its clock and its gaps, or give --start"
        " and --end."
    )


def _steps(poses: Array) -> Array:
    steps: Array = np.linalg.inv(poses[:-1]) @ poses[1:]
    return steps


def _apart(poses: Array, truths: Array) -> tuple[Array, Array]:
    """Distances and degrees."""
    degrees, distances = np.reshape([*map(pose_error, poses, truths)], (-1, 2)).T
    return distances, degrees


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2)) if len(values) else math.nan
