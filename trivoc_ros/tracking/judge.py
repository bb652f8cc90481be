"""Hears a map's proposals until it is sure, and keeps the belief that comes of that."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from trivoc_ros.geometry import pose_error
from trivoc_ros.matching.verdict import LEAST_ODDS
from trivoc_ros.tracking.belief import Belief
from trivoc_ros.tracking.challenges import Challenges
from trivoc_ros.tracking.hearing import Hearing, Round
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.track_map import Attempt, Search
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.verdict_model import model, track_kind

# Shortfalls that are worth more ICP, and a search: a room turned half round still fits its walls.
SLIGHT, SUDDEN = 0.3, 0.5
MOST_VIOLATION = 0.04  # on real drives, true poses are under 0.01 and false minima over 0.03


@dataclass(frozen=True, eq=False)
class Verdict:
    result: TrackedPose
    placed: Proposal | None = None  # the winner, if it is accepted
    hearing: Hearing | None = None
    contradicts: bool = False  # the scan speaks against the prediction, and not merely not for it
    jump: float | None = None  # how far from the prediction a search has put it, if that is news

    def reconsidered(self, better: Proposal) -> Verdict:
        """With a better fit of the winner, if that is accepted too."""
        assert self.hearing is not None
        assert self.placed is not None
        is_alike = better.result.status is self.placed.result.status
        if not is_alike or self.hearing.hear_again(self.placed, better) is None:
            return self
        return replace(self, result=self.hearing.result(), placed=self.hearing.placed)


class Judge:
    """A map that `grows` holds only what is near, so it has no other place to be mistaken for."""

    def __init__(self, grows: bool, is_clicked: bool) -> None:
        self._grows = grows
        self.belief = Belief.given() if grows or is_clicked else Belief()
        self._challenges = Challenges(owed=is_clicked)

    def place(self, query: Query, attempts: Iterable[Attempt]) -> Verdict:
        verdict = None
        for attempt in attempts:
            tried = self.hear(attempt)
            if verdict is None or tried.placed or attempt.query is query:
                verdict = tried
            if verdict.placed or query.watch.timed_out:
                break
        assert verdict is not None
        return verdict

    def hear(self, attempt: Attempt) -> Verdict:
        query, settings, sensor = attempt.query, attempt.query.settings, attempt.query.scan.sensor
        weights = model().track[track_kind(sensor.in_plane, self._grows)]
        up, strictness = sensor.up(settings), settings.strictness
        hearing = Hearing(query.prediction, query.gates, up, self.belief, weights, strictness)
        for turn, proposals in enumerate(attempt.follows):
            heard = hearing.hear(proposals)
            if _is_plain(heard, SUDDEN if turn else SLIGHT) or query.watch.out_of_time():
                break
        for search in attempt.searches:
            if hearing.rounds and not self._wants(search, hearing.rounds[-1], query):
                continue
            hearing.hear(search.propose())
        with query.watch.stage("verdict"):
            if (placed := hearing.placed) is None:
                contradicts = self._contradicts(hearing.rounds[-1], query)
                return Verdict(hearing.result(), None, hearing, contradicts)
            return Verdict(hearing.result(), placed, hearing, jump=self._jump(placed, query))

    def learn(self, query: Query, verdict: Verdict) -> None:
        """Carry a scan's verdict on to the next."""
        belief, size = self.belief, query.cloud.voxel_size
        if verdict.hearing is None:
            self._challenges.note_scan(None)
            return
        heard = verdict.hearing.rounds[-1]
        (best, evidence), lead, placed = heard.best, heard.decision.lead, verdict.placed
        self._challenges.note_scan(evidence.shortfall if verdict.result.ok else None)
        is_found = placed is not None and evidence.is_found
        if is_found and evidence.anywhere:
            self._challenges.settle()
        elif placed is None and query.prediction is not None:
            self._challenges.contest()
        for_track = heard.decision.for_track
        if self._grows:
            pass  # its map is what the track has made of it, so only each step can be wrong
        elif (
            placed is not None and is_found and (not evidence.expected or belief.odds < LEAST_ODDS)
        ):
            belief.begin(lead, placed.pose)
        elif query.prediction is None:
            belief.weigh(lead, None, size)
        elif for_track > 0 or verdict.contradicts or heard.decision.rivals:
            belief.weigh(for_track, query.prediction.pose, size)
        if verdict.result.ok:
            belief.note_placed(evidence.agreement)
        elif placed is None and evidence.search is not None:
            belief.note_refused(lead, best.pose, size)

    def _wants(self, search: Search, heard: Round, query: Query) -> bool:
        decision, evidence = heard.decision, heard.best[1]
        if query.watch.out_of_time():
            return False
        if not decision.accepted:
            return True
        is_searched = any(one.search is not None for one in heard.evidence)
        if not search.is_costly:  # a second one is of the same place, or of a map that lies askew
            is_done = decision.sure or evidence.is_found
            return not (is_done if is_searched else _is_plain(heard, SUDDEN))
        if not evidence.expected:  # a jump is compared with all of the map
            return True
        is_due = not decision.sure or (self._challenges.owed and evidence.holds)
        return is_due and self._challenges.take_turn(evidence.voxels)

    def _contradicts(self, heard: Round, query: Query) -> bool:
        prediction, (best, evidence), odds = query.prediction, heard.best, heard.decision.odds
        if prediction is None:
            return False
        is_elsewhere = not evidence.expected or prediction.is_far_from(best.pose)
        if evidence.certified and is_elsewhere and heard.decision.lead > 0:
            return True
        is_whole = len(query.cloud.surface.solid_rows) >= query.scan.sensor.least_probes
        if is_whole and self._grows and query.twist is None:
            return True  # with no velocity a standstill is predicted, and that would have fitted
        if any(one.expected and odds[index] > 0 for index, one in enumerate(heard.evidence)):
            return False
        if is_whole and not self._grows:
            return True  # the map should hold all that a scan sees
        there = best.alignment.to_local(prediction.pose)
        return best.alignment.free_space_violation(there) > MOST_VIOLATION

    def _jump(self, placed: Proposal, query: Query) -> float | None:
        prediction = query.prediction
        if self._grows or prediction is None or placed.search is None:
            return None
        is_news = prediction.is_far_from(placed.pose) or not prediction.allows(placed.pose)
        return pose_error(placed.pose, prediction.pose)[1] if is_news else None


def _is_plain(heard: Round, shortfall: float) -> bool:
    """Whether the pose needs no rival: it is where, and fits as, the last ones would have it."""
    evidence = heard.best[1]
    return heard.decision.sure and evidence.foreseen and evidence.shortfall < shortfall
