"""The candidates of each case, with the model's inputs and whether each is right."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from benchmarks import datasets
from benchmarks.verdict import generated
from benchmarks.verdict.cases import ONE_THREAD, Case
from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import place, unusable
from trivoc_ros.clouds.open3d_front_end import fpfh
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, squared_norms
from trivoc_ros.matching.attempts import Searcher
from trivoc_ros.matching.candidates import gather, weigh
from trivoc_ros.matching.correspond import Matcher
from trivoc_ros.native.kernels import residuals
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.options import SolveOptions
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.solve import solve_matches
from trivoc_ros.verdict_model import Model, using

MOST_FOR_FPFH = 12_000
NEAR = 3.0  # voxels, RMS: refinement takes such a pose the rest of the way
# Which cases get the later rounds must not depend on the truth, or the odds would be biased.
CLEAR_STANDING, CLEAR_CASES_GOING_ON = 1.7, 0.12


@dataclass(frozen=True)
class Choice:
    """One round's candidates. At most a few of them are right."""

    evidence: dict[str, Array]
    right: Array


@dataclass
class Sample:
    clouds: list[Choice] = field(default_factory=list)
    matches: list[Choice] = field(default_factory=list)
    squared_sigmas: float | None = None  # of a right pose's error, by the unscaled covariance


def voxels_off(alignment: Alignment, poses: Array, truth: Array | None) -> Array:
    """The RMS distance between where local poses and the truth put the smaller cloud."""
    if truth is None:
        return np.full(len(poses), np.inf)
    points = alignment.small.surface.probes(300)[:, :3].astype(np.float64)
    true = apply(alignment.to_local(truth), points)
    return np.sqrt([squared_norms(apply(pose, points) - true).mean() for pose in poses])


def are_right(case: Case, alignment: Alignment, poses: Array, truth: Array | None) -> Array:
    off = voxels_off(alignment, poses, truth)
    return np.array(
        [
            apart < NEAR or (apart < 10 and case.tolerance.accepts(alignment.to_world(pose), truth))
            for pose, apart in zip(poses, off, strict=True)
        ]
    )


@lru_cache(200)
def _fpfh(cloud: PreparedCloud) -> Array:
    return fpfh(cloud.surface.points).astype("f4")


def usual_matches(source: PreparedCloud, target: PreparedCloud) -> Array:
    """(N, 6): each source point and its nearest by Open3D's FPFH."""
    closeness = _fpfh(source) @ _fpfh(target).T
    closeness -= squared_norms(_fpfh(target)) / 2
    return np.hstack([source.points, target.points[closeness.argmax(axis=1)]])


def solver_choices(
    pairs: Array, threshold: float, is_right: Callable[[Array], bool]
) -> list[Choice]:
    """What `solve` shows its model, if it gets that far."""
    shown: list[dict[str, float]] = []

    def listen(measurements: dict[str, float]) -> float:
        shown.append(measurements)
        return math.inf

    with using(Model(None, listen, 1.0)):
        result = solve_matches(pairs, threshold, Prior(), SolveOptions(threads=1), Stopwatch())
    right = np.array([is_right(result.transform)])
    return [Choice({k: np.array([v]) for k, v in one.items()}, right) for one in shown]


def _match_choices(
    case: Case, alignment: Alignment, truth: Array | None, seed: int
) -> list[Choice]:
    """Mostly the usual matches, and otherwise fewer, better ones at any threshold."""
    rng, size = np.random.default_rng(seed), alignment.small.voxel_size
    if rng.random() < 0.6:
        clouds = (alignment.small, alignment.large)[:: -1 if alignment.swapped else 1]
        pairs, threshold = usual_matches(*clouds), 2 if size < 0.2 else 1.2
    else:
        pairs = alignment.world_matches(Matcher(alignment).matches(rng.integers(1, 4)))
        pairs, threshold = pairs[:: rng.choice([1, 1, 2, 5])], rng.uniform(1, 2.5)

    def is_right(transform: Array) -> bool:
        return bool(are_right(case, alignment, alignment.to_local(transform)[None], truth)[0])

    return solver_choices(pairs, threshold * size, is_right)


def generated_match_sample(seed: int) -> Sample:
    pairs, truth, threshold = generated.matches(seed)
    points = pairs[:, :3][residuals(truth, pairs) < threshold]

    def is_right(transform: Array) -> bool:
        misses = squared_norms(apply(transform, points) - apply(truth, points))
        return len(points) > 2 and misses.mean() < threshold**2

    return Sample(matches=solver_choices(pairs, threshold, is_right))


def sample(case: Case, seed: int) -> Sample:
    (source, target, truth), made = case.load(), Sample()
    if unusable(source, "") or unusable(target, ""):
        return made
    alignment, prior = Alignment(source, target, 1), Prior()
    goes_on = np.random.default_rng(seed).random() < CLEAR_CASES_GOING_ON
    for attempts in Searcher(alignment, prior, ONE_THREAD, Stopwatch()).rounds(thorough=True):
        poses = gather(alignment, attempts, prior)[1]
        if not len(poses):
            continue
        evidence = weigh(alignment, attempts, poses)
        right = are_right(case, alignment, poses, truth)
        made.clouds.append(Choice({k: v.astype("f4") for k, v in evidence.items()}, right))
        if evidence["standing"].max() > CLEAR_STANDING and not goes_on:
            break
    if seed % 3 and not alignment.lopsided and len(source) < MOST_FOR_FPFH:
        made.matches = _match_choices(case, alignment, truth, seed)
    if case.kind.startswith("3D") and made.clouds and right.any():
        pose = alignment.refine(poses[right][0], poses[right][0])
        placed = place(alignment, pose, alignment.contacts(pose))
        if not placed.weak_direction:
            made.squared_sigmas = datasets.mahalanobis(placed.transform, placed.covariance, truth)
    return made
