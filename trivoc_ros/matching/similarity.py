"""`register` with an unknown scale.

Descriptors match only between voxels of about one true size, so a ladder of rough scales is
climbed. Ratios of lengths and then ICP give each rung's exact scales, and a rigid registration
that starts afresh at such a scale gives the verdict.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.alignment.pair import REFINING_PROBES, Alignment
from trivoc_ros.alignment.placement import featureless, unusable
from trivoc_ros.alignment.stretch import CLOSING, fit_stretch, scale_hold
from trivoc_ros.clouds.options import RegisterOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.geometry import Array, in_range, median, usable_rows
from trivoc_ros.matching.attempts import THRESHOLD
from trivoc_ros.matching.correspond import Matcher
from trivoc_ros.matching.verdict import LEAST_ODDS
from trivoc_ros.result import Alternative, Registration, Status, Stopwatch
from trivoc_ros.solver.ratios import distinct_scales, find_similarities
from trivoc_ros.solver.similarity import (
    NO_SCALE,
    SAME_SCALE,
    SCALES,
    contested,
    widened,
    with_scale,
)
from trivoc_ros.solver.verdict import NEAR_TIE
from trivoc_ros.verdict_model import probability

# Powers of RUNG, from the scale at which both clouds fill as many voxels. Each group is a round.
RUNG, LADDER = 1.4, ((0,), (-1, 1), (-2, 2), (-3, 3, -4, 4, -5, 5, -6, 6))
RUNG_REACH = 1.6  # the factor by which a rung's scales may differ from its own
ROUNDS, LEADS, TRIALS = 16, 3, 2  # of votes and scales on a rung; and of verdicts in a round
MOST_REFITS, SETTLED, ADRIFT = 2, 0.001, 0.005  # the last two are ICP's changes of the scale
SCALE_ODDS = math.log(10)  # a wrong pose has about ten scales at which to look right

Prepare = Callable[[list[Array | PreparedCloud], RegisterOptions], list[PreparedCloud]]
Rigid = Callable[[PreparedCloud, PreparedCloud], Registration]


@dataclass(frozen=True)
class Lead:
    scale: float
    standing: float  # its support over that of a usual wrong one on its rung


def register_similarity(
    clouds: list[Array | PreparedCloud],
    settings: RegisterOptions,
    watch: Stopwatch,
    prepare: Prepare,
    rigid: Rigid,
) -> Registration:
    """`prepare` puts two clouds on one grid, and `rigid` registers them."""
    pair = _Pair(clouds, settings, watch, prepare)
    even = pair.even_scale()
    leads: list[Lead] = []
    tried: list[float] = []
    results: list[Registration] = []
    for powers in LADDER:
        for power in powers:
            if not (power and watch.out_of_time()):
                leads += pair.leads(even * RUNG**power)
        leads.sort(key=lambda lead: -lead.standing)
        winner, needed = None, 0.0
        for lead in list(_untried(leads, tried))[:TRIALS]:
            if lead.standing < needed or (results and winner is None and watch.out_of_time()):
                break
            tried.append(lead.scale)
            results.append(result := pair.trial(lead.scale, rigid))
            if result.ok and winner is None:
                winner, needed = result, NEAR_TIE * lead.standing
            elif result.ok and winner is not None and _differ(result.scale, winner.scale):
                share = NEAR_TIE * lead.standing / needed
                return contested(winner, Alternative(result.transform, share, scale=result.scale))
        if winner is not None:
            return winner
    if results:
        return max(results, key=lambda result: result.confidence or 0.0)
    source, target = pair.at(even)
    problem = unusable(source, "source") or unusable(target, "target")
    problem = problem or featureless(source, "source") or featureless(target, "target")
    return Registration(*problem or (Status.NO_CONSENSUS, NO_SCALE), voxel_size=target.voxel_size)


def _differ(one: float, other: float) -> bool:
    return abs(math.log(one / other)) > SAME_SCALE


def _untried(leads: list[Lead], tried: list[float]) -> Iterator[Lead]:
    taken = list(tried)
    for lead in leads:
        if all(_differ(lead.scale, scale) for scale in taken):
            taken.append(lead.scale)
            yield lead


class _Pair:
    """The two clouds, with the source at any scale."""

    def __init__(
        self,
        clouds: list[Array | PreparedCloud],
        settings: RegisterOptions,
        watch: Stopwatch,
        prepare: Prepare,
    ) -> None:
        source, target = clouds
        self._viewpoint = None if (at := settings.source_viewpoint) is None else np.array(at)
        if isinstance(source, PreparedCloud):
            scan, points, sensor = source.scan, source.raw_points, source.viewpoint
            if source.certain and sensor is not None:
                self._viewpoint = source.surface.to_world(sensor)
            if scan:
                points = within_range(points, scan.sensor, scan.min_range, scan.max_range)
        else:
            points = within_range(source, at, settings.min_range, settings.max_range)
        if not isinstance(target, PreparedCloud):
            limits = settings.min_range, settings.max_range
            target = within_range(target, settings.target_viewpoint, *limits)
        self._source, self._target = points.astype(np.float64), target
        self._settings = replace(settings, min_range=0.0, max_range=None)
        self._watch, self._prepare = watch, prepare

    def even_scale(self) -> float:
        target = self._target
        points = target.raw_points if isinstance(target, PreparedCloud) else target
        with self._watch.stage("prepare"):
            threads = self._settings.thread_count
            sizes = [choose_voxel_size(cloud, threads=threads) for cloud in (self._source, points)]
        return sizes[1] / sizes[0]

    def at(self, scale: float) -> list[PreparedCloud]:
        viewpoint = None if self._viewpoint is None else tuple(scale * self._viewpoint)
        settings = self._settings.updated({"source_viewpoint": viewpoint})
        with self._watch.stage("prepare"):
            return self._prepare([scale * self._source, self._target], settings)

    def leads(self, rung: float) -> list[Lead]:
        """The likeliest scales near `rung`."""
        if not SCALES[0] / RUNG_REACH < rung < SCALES[1] * RUNG_REACH:
            return []
        source, target = self.at(rung)
        if unusable(source, "") or unusable(target, ""):
            return []
        alignment = Alignment(source, target, self._settings.thread_count)
        with self._watch.stage("match"):
            pairs = Matcher(alignment).matches()
        if len(pairs) < 3:
            return []
        with self._watch.stage("scale"):
            limits = 1 / RUNG_REACH, RUNG_REACH
            found = find_similarities(pairs, THRESHOLD, limits, ROUNDS, self._watch)
            found = distinct_scales(found, SAME_SCALE)
            chance = median(np.array([one.support for one in found[1:]] or [0.0]))
            leads = []
            for one in found[:LEADS]:
                stretch = fit_stretch(alignment, one.transform, CLOSING, growth=one.scale)
                leads.append(Lead(rung * stretch.factor, (one.support + 3) / (chance + 3)))
        return [lead for lead in leads if SCALES[0] <= lead.scale <= SCALES[1]]

    def trial(self, scale: float, rigid: Rigid) -> Registration:
        """Register near `scale`, at the scale where ICP comes to rest."""
        for refits in range(MOST_REFITS + 1):
            source, target = self.at(scale)
            result = with_scale(rigid(source, target), scale)
            if not result.ok:
                return result
            alignment = Alignment(source, target, self._settings.thread_count)
            pose = alignment.to_local(result.transform)
            with self._watch.stage("scale"):
                factor = fit_stretch(alignment, pose, CLOSING, REFINING_PROBES).factor
            if abs(math.log(factor)) < SETTLED or refits == MOST_REFITS:
                break
            scale *= factor
        with self._watch.stage("verdict"):
            return _allow_for_scale(result, alignment, pose, factor, self._settings.strictness)


def within_range(
    points: Array, sensor: Array | tuple[float, ...] | None, nearest: float, farthest: float | None
) -> Array:
    """The usable points within the range limits, which are in the cloud's own unit."""
    arms = points if sensor is None else points - np.asarray(sensor)
    return points[usable_rows(points) & in_range(arms, nearest, farthest or math.inf)]


def _allow_for_scale(
    result: Registration, alignment: Alignment, pose: Array, unsettled: float, strictness: float
) -> Registration:
    hold = scale_hold(alignment, pose)
    sure = min(max(result.confidence or 0.0, 1e-12), 1 - 1e-15)
    odds = math.log(sure / (1 - sure)) - SCALE_ODDS
    result = replace(widened(result, hold.motion), confidence=probability(odds))
    seen = f"At a scale of {result.scale:.3g}, {result.overlap:.0%} of the smaller cloud lies on"
    if hold.is_free:
        reason = (
            f"{seen} the other, but the overlap leaves the scale free, as a corner does; it needs"
            " more structure, or give the scale."
        )
        return replace(result, status=Status.DEGENERATE, reason=reason)
    if abs(math.log(unsettled)) > ADRIFT:
        reason = f"{seen} the other, but the scale does not settle; give the scale."
        return replace(result, status=Status.DEGENERATE, reason=reason)
    if odds < LEAST_ODDS * strictness:
        reason = (
            f"{seen} the other, which unrelated clouds can reach when the scale is free; check"
            " that they overlap, or give the scale."
        )
        return replace(result, status=Status.NO_CONSENSUS, reason=reason)
    return result
