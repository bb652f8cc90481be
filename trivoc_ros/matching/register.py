"""`register`: raw clouds in, a pose and a verdict out."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.alignment.pair import LOPSIDED, Alignment
from trivoc_ros.alignment.placement import place, place_finely, unusable
from trivoc_ros.clouds.options import CloudOptions, RegisterOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array
from trivoc_ros.matching import verdict
from trivoc_ros.matching.attempts import Searcher, inlier_threshold
from trivoc_ros.matching.candidates import Candidates, rank_candidates
from trivoc_ros.matching.in_plane import plane_rounds
from trivoc_ros.matching.scale import blame_scale
from trivoc_ros.matching.similarity import register_similarity
from trivoc_ros.native.kernels import residuals
from trivoc_ros.plane import as_scan
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.fit import fit_robust
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.solve import finish, precision_notes
from trivoc_ros.verdict_model import model, probability

CloudLike = ArrayLike | PreparedCloud


def register(
    source: CloudLike,
    target: CloudLike,
    voxel_size: float | None = None,
    *,
    initial_guess: ArrayLike | None = None,
    **options: Any,
) -> Registration:
    """Find T_target_source between two (N, 3) clouds, or two (N, 2) scans, of any lengths.

    Either may come from `prepare`. `initial_guess`, a 4x4, competes with the search's poses and is
    the centre of any gates. The keywords are the fields of `RegisterOptions`.
    With `estimate_scale`, p_target = transform @ (scale * p_source).
    Raises InputError for malformed input. Input that holds no answer gets a status.
    """
    settings = RegisterOptions.of({"voxel_size": voxel_size, **options})
    prior = Prior.of(initial_guess, settings)
    watch = Stopwatch(settings.time_limit)
    checked = [
        (cloud, cloud.in_plane) if isinstance(cloud, PreparedCloud) else as_scan(cloud, name)
        for cloud, name in ((source, "source"), (target, "target"))
    ]
    clouds, in_plane = [cloud for cloud, _ in checked], checked[0][1]
    if checked[1][1] != in_plane:
        raise InputError("One cloud has shape (N, 2) and the other (N, 3); give both the same.")
    if settings.estimate_scale:
        if in_plane:
            raise InputError("estimate_scale needs (N, 3) clouds; turn it off for (N, 2) scans.")
        rigid = partial(register_widening, prior=prior, settings=settings, watch=watch)
        result = register_similarity(clouds, settings, watch, _prepare_both, rigid)
        return finish(result, settings, watch, prior.notes(result.ok))
    prior = prior.in_plane() if in_plane else prior
    with watch.stage("prepare"):
        source, target = _prepare_both(clouds, settings, in_plane)
    result = register_widening(source, target, prior, settings, watch)
    if not (prior.restricts or in_plane):  # a gate explains a refusal, and holds for no other scale
        with watch.stage("scale"):
            trial = partial(_try_scale, source, target, settings, watch)
            result = blame_scale(result, source, target, trial, watch)
    raw = (cloud for cloud in clouds if not isinstance(cloud, PreparedCloud))
    return finish(
        result, settings, watch, prior.notes(result.ok) + precision_notes(source.voxel_size, *raw)
    )


def register_prepared(
    source: PreparedCloud,
    target: PreparedCloud,
    prior: Prior,
    settings: CloudOptions,
    watch: Stopwatch,
    thorough: bool = True,
) -> Registration:
    """Search until one pose is sure. Only a `thorough` search goes on to other scales."""
    problem = unusable(source, "source") or unusable(target, "target")
    if problem:
        return Registration(*problem, voxel_size=source.voxel_size)
    alignment = Alignment(source, target, settings.thread_count)
    rounds = (plane_rounds if source.in_plane else _rounds)(
        alignment, prior, settings, watch, thorough
    )
    pairs, found = np.empty((0, 6)), None
    with closing(rounds):
        for pairs, found in rounds:  # noqa: B007
            if (found and verdict.is_sure(found, settings.strictness)) or watch.out_of_time():
                break
    result = conclude(alignment, pairs, found, prior, settings, watch)
    result = verdict.blame_shape(result, source, target)
    if result.status is Status.NO_CONSENSUS and len(target) > LOPSIDED * len(source):
        return replace(result, reason=f"The source seems absent from the target: {result.reason}")
    return result


def register_widening(
    source: PreparedCloud,
    target: PreparedCloud,
    prior: Prior,
    settings: CloudOptions,
    watch: Stopwatch,
) -> Registration:
    """As `register_prepared`, but a refusal inside gates is searched again without the guess.

    The verdict measures a pose against the runners-up, which show what chance gives on these
    clouds. Gates take those away, so a right pose can cease to stand out. One that is trusted
    among all poses is to be trusted among the fewer that the gates admit.
    """
    result = register_prepared(source, target, prior, settings, watch)
    if result.ok or not prior.gated or watch.out_of_time():
        return result
    wider = register_prepared(source, target, prior.without_guess(), settings, watch)
    if not (wider.ok and prior.admits(wider.transform[None])[0]):
        return result
    rivals = (rival for rival in wider.alternatives if prior.admits(rival.transform[None])[0])
    return replace(wider, alternatives=tuple(rivals))


def _rounds(
    alignment: Alignment, prior: Prior, settings: CloudOptions, watch: Stopwatch, thorough: bool
) -> Generator[tuple[Array, Candidates | None], None, None]:
    """The matches and the candidates that stand after each round."""
    searcher = Searcher(alignment, prior, settings, watch)
    found, pairs, region = None, np.empty((0, 6)), None
    try:
        for attempts in searcher.rounds(thorough):
            with watch.stage("verify"):
                ranked = rank_candidates(alignment, attempts, prior)
            # A wider region only thins out the matches of a pose that still wins there.
            widened, region = alignment.region is not region, alignment.region
            if not (widened and found and ranked and found.stands_against(ranked, alignment)):
                found, pairs = ranked, attempts[0].pairs if attempts else pairs
            yield pairs, found
    finally:
        searcher.include_twins()


def conclude(
    alignment: Alignment,
    pairs: Array,
    found: Candidates | None,
    prior: Prior,
    settings: CloudOptions,
    watch: Stopwatch,
) -> Registration:
    """Refine the likeliest pose and give the verdict on it."""
    size, threshold = alignment.small.voxel_size, inlier_threshold(alignment, settings)
    matches = alignment.world_matches(pairs)
    if found is None:
        reason = "No three matches agree on a pose; check that the clouds have the same unit."
        return Registration(Status.NO_CONSENSUS, reason, matches=matches, voxel_size=size)
    with watch.stage("refine"):
        in_plane = alignment.small.in_plane  # where a fit to matches could turn over
        pose = found.poses[0] if in_plane else fit_robust(found.starts[0], pairs, threshold)
        if settings.refine:
            pose = alignment.refine(pose, found.poses[0])
    with watch.stage("verdict"):
        inliers = np.flatnonzero(residuals(pose, pairs) <= threshold)
        placement = place(alignment, pose, alignment.contacts(pose))
        if placement.weak_direction and verdict.is_sure(found, settings.strictness):
            placement = place_finely(alignment, pose) or placement
        rivalry = verdict.find_rivals(alignment, found, prior, settings.strictness, watch)
        seen = f"{len(inliers)} of {len(pairs)} matches agree"
        status, reason = verdict.judge(rivalry, placement, seen, settings.strictness)
    if not alignment.admitted(pose[None], prior)[0]:
        status, reason = Status.NO_CONSENSUS, f"{seen}, but refinement took the pose past a gate."
    result = Registration(
        status,
        reason,
        placement.transform,
        inliers,
        matches,
        rmse=placement.rmse,
        covariance=placement.covariance * model().covariance_gain,
        alternatives=rivalry.rivals,
        thinned=len(pairs) > settings.max_matches,
        voxel_size=size,
        overlap=placement.overlap,
        confidence=probability(rivalry.lead),
    )
    return result.flattened() if in_plane else result


def _try_scale(
    source: PreparedCloud,
    target: PreparedCloud,
    settings: RegisterOptions,
    watch: Stopwatch,
    factor: float,
) -> tuple[Registration, PreparedCloud, PreparedCloud]:
    """Register the source times `factor`. The caller's lengths may be in either cloud's unit."""
    plain = RegisterOptions(strictness=settings.strictness, threads=settings.threads)
    points = source.raw_points.astype(np.float64) * factor
    near = 1 / LOPSIDED < factor < LOPSIDED and target.front_end == plain.front_end
    source, target = _prepare_both([points, target if near else target.raw_points], plain)
    return register_prepared(source, target, Prior(), plain, watch.aside(), False), source, target


def _prepare_both(
    clouds: list[Array | PreparedCloud], settings: RegisterOptions, in_plane: bool = False
) -> list[PreparedCloud]:
    ready = [cloud for cloud in clouds if isinstance(cloud, PreparedCloud)]
    sizes = {cloud.voxel_size for cloud in ready} | {settings.voxel_size or 0} - {0}
    if len(sizes) > 1 or len({cloud.front_end for cloud in ready}) > 1:
        raise InputError(
            f"A prepared cloud has another front end or voxel size ({sorted(sizes)}) than the rest"
            " of this call; prepare it again with the same."
        )
    if ready:
        settings = replace(settings, front_end=ready[0].front_end)
    choose = partial(choose_voxel_size, in_plane=in_plane, threads=settings.thread_count)
    size = sizes.pop() if sizes else choose(*map(np.asarray, clouds))
    viewpoints = (settings.source_viewpoint, settings.target_viewpoint)
    return [
        cloud
        if isinstance(cloud, PreparedCloud)
        else PreparedCloud.build(cloud, size, viewpoint, settings, in_plane)
        for cloud, viewpoint in zip(clouds, viewpoints, strict=True)
    ]
