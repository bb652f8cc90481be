"""Ever costlier searches for the pose between two clouds. The caller stops when it is sure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import featureless, unusable
from trivoc_ros.clouds.axes import level_axis, plane_axes
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.geometry import Array
from trivoc_ros.matching.correspond import Matcher
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.solver.prior import Prior
from trivoc_ros.solver.search import apply_prior, build_graph, with_paper_pose

THRESHOLD = 2.0  # voxels: the inlier threshold at which support is counted
FEW_HYPOTHESES, HYPOTHESES, MANY_HYPOTHESES = 6, 14, 40
# The search passes over poses with under this share of the best support, if also under this much.
WEAKEST_SHARE, WEAKEST_SUPPORT = 0.4, 15.0
# For each hypothesis, and in all. Descriptor inliers are among the most voted, so more add little.
ANCHORS_EACH, MOST_ANCHORS = 36, 700
USUAL_CHANCE = 8.0  # the support of a wrong pose, when there are too few to measure it
OTHER_SCALES = (1.4, 2.0, 0.7)  # of the voxel size
FEW_VOXELS = 1_000  # in the smaller cloud: a part of its matches would be too few
# The places of a large map to try: first those with this share of the best score, then more.
FIRST_PLACES, MORE_PLACES, CLOSE_SCORE = 4, 12, 0.9
TWIN_SCORE = 0.75  # a copy of a place, sampled and turned otherwise, can score an eighth less


@dataclass(frozen=True)
class Attempt:
    """One set of matches, in the alignment's local units, and the poses that TriVoC finds."""

    pairs: Array
    graph: MatchGraph  # on which support is counted
    starts: Array
    chance: float  # the support of a typical runner-up


class Searcher:
    def __init__(
        self, alignment: Alignment, prior: Prior, settings: CloudOptions, watch: Stopwatch
    ) -> None:
        self._alignment, self._prior = alignment, prior
        self._settings, self._watch = settings, watch
        self._twin_rows = np.empty(0, np.int64)

    def include_twins(self) -> None:
        """Widen the region to every place that might be a copy of the best."""
        if self._alignment.region is not None:
            self._alignment.region[self._twin_rows] = True

    def rounds(self, thorough: bool) -> Iterator[list[Attempt]]:
        """Each round's attempts, the first of them on the clouds' own voxels. Sets the region."""
        alignment, regions = self._alignment, self._regions()
        small, large = alignment.small, alignment.large
        with self._watch.stage("describe"):
            _ = small.descriptors, large.descriptors
        alignment.region = next(regions)
        matcher = Matcher(alignment)
        if len(small) > FEW_VOXELS and self._settings.method != "paper":
            yield self.attempt(self._matches(matcher, 1), FEW_HYPOTHESES)
        pairs = self._matches(matcher)
        yield (attempts := self.attempt(pairs, HYPOTHESES))
        if not thorough or featureless(small, "") or featureless(large, ""):
            return
        if large.is_large:
            for alignment.region in regions:
                # A wider region thins out the true matches, so the earlier leaders stay in.
                kept = [attempt.starts[:FEW_HYPOTHESES] for attempt in attempts]
                attempts = [
                    replace(attempt, starts=np.concatenate([attempt.starts, *kept]))
                    for attempt in self.attempt(self._matches(Matcher(alignment)), 2 * HYPOTHESES)
                ]
                yield attempts
        else:
            attempts = self.attempt(pairs, MANY_HYPOTHESES)
            for scale in OTHER_SCALES:
                if attempts and not self._watch.out_of_time():
                    attempts += self._at_scale(scale)
            yield attempts

    def attempt(self, pairs: Array, most: int, scale: float = 1.0) -> list[Attempt]:
        """The search on local `pairs` from voxels of this `scale`; none if they are too few."""
        if len(pairs) < 3:
            return []
        alignment, settings, watch = self._alignment, self._settings, self._watch
        threshold = scale * inlier_threshold(alignment, settings)
        with watch.stage("graph"):
            graph = build_graph(pairs, threshold, settings)
            if self._prior.restricts:
                matches, size = alignment.world_matches(graph.pairs), alignment.small.voxel_size
                admits = partial(alignment.admitted, prior=self._prior)
                apply_prior(graph, self._prior, matches, threshold * size, admits)
        with watch.stage("search"):
            starts, scores = graph.search(
                most,
                lambda best: min(WEAKEST_SHARE * best, WEAKEST_SUPPORT),
                min(settings.max_anchors, ANCHORS_EACH * most, MOST_ANCHORS),
                watch,
            )
        if settings.method == "paper" and most <= HYPOTHESES:
            starts = with_paper_pose(starts, graph.pairs, threshold, settings, watch)
        if not math.isclose(threshold, scale * THRESHOLD):
            with watch.stage("graph"):
                graph = build_graph(pairs, scale * THRESHOLD, settings)
                scores = graph.agreement(starts).sum(axis=1) if len(starts) else scores
        # Nearly all runners-up are wrong, so they show what chance gives on these very clouds.
        others = np.sort(scores)[::-1][1:HYPOTHESES]
        chance = float(others[len(others) // 2]) if len(others) >= 4 else USUAL_CHANCE
        return [Attempt(pairs, graph, starts, chance)]

    def _matches(self, matcher: Matcher, *parts: int) -> Array:
        with self._watch.stage("match"):
            return matcher.matches(*parts)

    def _at_scale(self, scale: float) -> list[Attempt]:
        clouds = self._alignment.small, self._alignment.large
        if scale < 1 and not all(cloud.scan for cloud in clouds):
            return []  # thinned points cannot be made finer
        with self._watch.stage("describe"):
            small, large = (cloud.rescaled(scale) for cloud in clouds)
            if unusable(small, "") or unusable(large, ""):
                return []
            _ = small.descriptors, large.descriptors
        matcher = Matcher(Alignment(small, large, self._alignment.threads, may_swap=False))
        return self.attempt(scale * self._matches(matcher), MANY_HYPOTHESES, scale)

    def _regions(self) -> Iterator[Array | None]:
        """Ever wider parts of the larger cloud, as masks. None is all of it."""
        alignment, prior = self._alignment, self._prior
        small, large = alignment.small, alignment.large
        if prior.guess is not None and prior.max_translation < math.inf and not alignment.swapped:
            yield prior.within_reach(small.points, large.points)
            return
        if large.is_large and alignment.lopsided:
            probes = small.surface.probes(FEW_VOXELS)
            up = level_axis(probes)
            yield self._likely_places(np.array([up]), FIRST_PLACES, CLOSE_SCORE)
            yield self._likely_places(np.vstack([up, plane_axes(probes[:, 3:])]), MORE_PLACES, 0)
        yield None

    def _likely_places(self, axes: Array, most: int, share: float) -> Array:
        alignment, large = self._alignment, self._alignment.large
        with self._watch.stage("places"):
            ups = np.vstack([axes, -axes])
            places = large.plan.places(alignment.small.surface, ups, most, alignment.threads)
            close, twins = (
                [place for place in places if place.score >= least * places[0].score]
                for least in (share, TWIN_SCORE)
            )
            region = np.zeros(len(large), bool)
            region[large.plan.rows_at(close)] = True
            self._twin_rows = large.plan.rows_at(twins)
        return region


def inlier_threshold(alignment: Alignment, settings: CloudOptions) -> float:
    """In voxels."""
    given = settings.inlier_threshold
    return THRESHOLD if given is None else given / alignment.small.voxel_size
