"""One scan's proposals: their evidence, the decision among them, and its reason in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from trivoc_ros.geometry import Array, displacement, pose_error
from trivoc_ros.matching.verdict import LEAST_ODDS
from trivoc_ros.result import Alternative, Registration, Status
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.belief import Belief, bounded
from trivoc_ros.tracking.decision import Decision, decide
from trivoc_ros.tracking.evidence import Evidence
from trivoc_ros.tracking.prediction import Prediction, is_one_answer
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.verdict_model import TrackWeights, log_odds, probability


class Round(NamedTuple):
    proposals: tuple[Proposal, ...]
    evidence: tuple[Evidence, ...]
    belief: float
    decision: Decision

    @property
    def best(self) -> tuple[Proposal, Evidence]:
        return self.proposals[self.decision.best], self.evidence[self.decision.best]


@dataclass(eq=False)
class Hearing:
    prediction: Prediction | None
    gates: Prior
    up: Array  # in the scan
    belief: Belief
    weights: TrackWeights
    strictness: float

    def __post_init__(self) -> None:
        self.rounds: list[Round] = []
        self._proposals: list[Proposal] = []
        self._ambiguity: Registration | None = None
        self._known: dict[tuple[Proposal, bool, bool], Evidence] = {}

    def hear(self, proposals: Sequence[Proposal]) -> Round:
        """Decide again, with these among the earlier ones."""
        for proposal in proposals:
            if proposal.search is not None and proposal.search.status is Status.AMBIGUOUS:
                self._ambiguity = proposal.search
            self._enter(proposal)
        # Free space costs a fifth of a tracked scan, so it is left out while that leaves no doubt.
        is_plain = len(self._proposals) == 1 and self._proposals[0].search is None
        if not (is_plain and self._decide(measured=False).decision.sure):
            self._decide(measured=True)
        return self.rounds[-1]

    def hear_again(self, old: Proposal, new: Proposal) -> Round | None:
        """With `new` in the place of `old`, if it is accepted there. If not, nothing changes."""
        before = self._proposals, self.rounds.copy()
        self._proposals = [proposal for proposal in self._proposals if proposal is not old]
        heard = self.hear([new.with_search_of(old)])
        if heard.decision.accepted and heard.best[0].result is new.result:
            return heard
        self._proposals, self.rounds = before
        return None

    @property
    def placed(self) -> Proposal | None:
        return self.rounds[-1].best[0] if self.rounds[-1].decision.accepted else None

    def result(self) -> TrackedPose:
        proposals, _, _, decision = self.rounds[-1]
        best, evidence = self.rounds[-1].best
        result = replace(best.result, confidence=probability(decision.lead))
        if decision.accepted:
            return result
        seen = f"{evidence.overlap:.0%} of the scan lies on the map"
        search = self._ambiguity if best.search is None else best.search
        if search is not None and not (search.ok or decision.rivals):
            return TrackedPose.of(search, matched=best.matched)
        if decision.rivals:
            rivals = [proposals[index] for index in decision.rivals]
            degrees, distance = pose_error(rivals[0].pose, best.pose)
            reason = (
                f"{seen}, but a pose {degrees:.0f} degrees and {distance:.3g} away is about as"
                " likely; the scene repeats itself, so give odometry, a prior or a wider view."
            )
            shown = (Alternative(p.pose, p.matched / max(best.matched, 1e-9)) for p in rivals)
            return replace(result, status=Status.AMBIGUOUS, reason=reason, alternatives=(*shown,))
        if not result.ok:
            return result
        reason = f"{seen}, {_doubt(evidence, self.belief.odds)}."
        return replace(result, status=Status.NO_CONSENSUS, reason=reason)

    def _decide(self, measured: bool) -> Round:
        evidence = tuple(self._evidence(proposal, measured) for proposal in self._proposals)
        decision = decide(evidence, self.belief.odds, self.weights, self.strictness)
        self.rounds.append(Round(tuple(self._proposals), evidence, self.belief.odds, decision))
        return self.rounds[-1]

    def _evidence(self, proposal: Proposal, measured: bool = True) -> Evidence:
        key = proposal, measured, self._ambiguity is None
        if key not in self._known:
            self._known[key] = self._gather(proposal, measured)
        return self._known[key]

    def _gather(self, proposal: Proposal, measured: bool) -> Evidence:
        result, search, cloud = proposal.result, proposal.search, proposal.alignment.small
        known = {}
        if (prediction := self.prediction) is not None:
            deviation = prediction.deviation(proposal.unheld)
            foreseen = prediction.foresees(proposal.pose, deviation)
            expected = foreseen or prediction.expects(proposal.pose, deviation)
            known = {
                "sigmas": prediction.sigmas(proposal.pose),
                "deviation": deviation,
                "oddness": prediction.oddness(proposal.pose, self.up),
                "expected": expected,
                "foreseen": foreseen,
            }
        if search is not None:
            earlier, repeated = self.belief.recall(proposal.pose, cloud.voxel_size)
            known |= {
                "search": bounded(log_odds(search.confidence or 0.0)),
                "certified": search.ok,
                "anywhere": proposal.anywhere,
                "earlier": earlier,
                "repeated": repeated,
            }
        touches = result.status is not Status.NO_CONSENSUS
        return Evidence(
            result.overlap or 0.0,
            proposal.agreement,
            proposal.violation if measured else None,
            len(cloud),
            result.ok,
            self.belief.shortfall(proposal.agreement),
            touches and bool(self.gates.admits(proposal.pose[None])[0]),
            twins=self._ambiguity is not None,
            **known,  # type: ignore[arg-type]
        )

    def _alone(self, proposal: Proposal) -> Decision:
        return decide([self._evidence(proposal)], self.belief.odds, self.weights, self.strictness)

    def _enter(self, proposal: Proposal) -> None:
        """Proposals that are one answer count once, as the surest of them."""
        same = [other for other in self._proposals if self._is_same(proposal, other)]
        if same:
            searched = max([*same, proposal], key=Proposal.standing_in_search)
            proposal = max([*same, proposal], key=self._sureness).with_search_of(searched)
        self._proposals = [*(other for other in self._proposals if other not in same), proposal]

    def _is_same(self, one: Proposal, other: Proposal) -> bool:
        apart = displacement(one.pose, other.pose)
        for loose, firm in ((one, other), (other, one)):
            # A pose that is about as likely may fill in the directions that another leaves free.
            if loose.unheld.any() and self._may_fill_in(firm, loose):
                apart = apart - loose.unheld @ apart
        return is_one_answer(apart, one.alignment.small)

    def _may_fill_in(self, firm: Proposal, loose: Proposal) -> bool:
        alone, margin = self._alone(firm), LEAST_ODDS * self.strictness
        return alone.accepted and alone.lead > self._alone(loose).lead - margin

    def _sureness(self, proposal: Proposal) -> tuple[bool, bool, float]:
        odds = self._alone(proposal).lead
        usable = odds > LEAST_ODDS * self.strictness
        if proposal.result.ok or self.prediction is None or not usable:
            return usable, proposal.result.ok, odds
        # With a direction free, the best fit is where the scan lines fall on each other.
        return usable, False, -self.prediction.sigmas(proposal.pose)


def _doubt(evidence: Evidence, belief: float) -> str:
    """Why a pose with no rival is not accepted, as a clause that follows its overlap."""
    if not evidence.admitted:
        return "but at a pose outside the prior's gates"
    if not (evidence.expected or evidence.certified):
        return "but at a pose that neither the prediction nor the search vouches for"
    if not evidence.expected:
        return "which is too little to trust a new place from one view; move on, or give a pose"
    if belief <= LEAST_ODDS:
        return "but earlier scans spoke against this track, and no search confirms it; give a pose"
    return (
        f"but only {evidence.agreement:.0%} of its surfaces in one direction, and it sees through"
        f" {evidence.violation or 0:.0%} of the map"
    )
