"""The choice among one scan's proposals, and the verdict on the winner."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from trivoc_ros.geometry import Array, displacement, pose_error
from trivoc_ros.result import Alternative, Registration, Status
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.prediction import RESOLUTION, Prediction, sizes_of
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.tracked_pose import TrackedPose

# At a false minimum the ground still fits, but the surfaces across some direction do not. On LiDAR
# drives under 0.2 of those match there, indoors under 0.35, and at the true one mostly over 0.6.
# The bar is lower the more else speaks for the pose.
LEAST_MATCHED, LEAST_MATCHED_IF_FORESEEN, LEAST_MATCHED_IF_CERTIFIED = 0.35, 0.25, 0.15
LEAST_OVERLAP = 0.15
# The share of the map that a scan may see through, unless the pose is foreseen and agrees so well.
MOST_VIOLATION, WELL_MATCHED = 0.08, 0.55
WHOLE_FIT = 0.7
SOME_VIOLATION = 0.02  # on real drives, true poses are under 0.01 and false minima over 0.03
LEAST_LEAD, MISFIT = 1.0, 2.0  # log odds: the winner's lead, and the cost of failing a bar
# Robots are carried and spun far more often than they are turned over. The cost is in log odds.
OVERTURNED, OVERTURNED_COSINE = 4.0, 0.5
# Deviations in voxels, past which a prediction vouches for nothing, or settles no ambiguity.
VAGUEST, VAGUEST_IF_AMBIGUOUS = 8.0, 5.0
SAME_ANSWER = 2.0  # in `RESOLUTION`s
# The unmatched share of a scan may double from its recent level, give or take these two shares.
LEAST_FIT_DROP, MOST_FIT_DROP = 0.08, 0.2
# ICP finds the nearest minimum from within these voxels and degrees. The vaguer the prediction,
# the likelier it is that another is the right one.
BASIN, BASIN_DEGREES, BASIN_PER_DEVIATION = 4.0, 15.0, 0.25


def _excusable_violation(fit: float) -> float:
    """Things move, so a scan may see through more of the map the more of it fits."""
    return fit**2 / 2


class Contest:
    def __init__(
        self,
        prediction: Prediction | None,
        gates: Prior,
        up: Array,
        recent_fits: Sequence[float],
        strictness: float,
    ) -> None:
        self.prediction, self.gates, self._strictness = prediction, gates, strictness
        self._up = up
        self._usual = median(recent_fits) if recent_fits else 1.0
        self.proposals: list[Proposal] = []
        self._ambiguity: Registration | None = None

    def clear(self) -> None:
        self.proposals, self._ambiguity = [], None

    def enter(self, proposals: Sequence[Proposal]) -> None:
        """Proposals that are one answer count once, as the surest of them."""
        for proposal in proposals:
            same = [other for other in self.proposals if self._is_same(proposal, other)]
            self.proposals = [other for other in self.proposals if other not in same]
            self.proposals.append(max([*same, proposal], key=self._sureness) if same else proposal)
            if proposal.search is not None and proposal.search.status is Status.AMBIGUOUS:
                self._ambiguity = proposal.search

    def score(self, proposal: Proposal) -> float:
        """Log odds: the clouds' evidence, less the prediction's surprise."""
        if self.prediction is None:
            return proposal.evidence
        level = (proposal.pose[:3, :3] @ self._up) @ (self.prediction.pose[:3, :3] @ self._up)
        overturned = level < OVERTURNED_COSINE and not self._is_vouched_for(proposal)
        costs = OVERTURNED * overturned + MISFIT * (self._misfit(proposal) is not None)
        return proposal.evidence - self.prediction.surprise(proposal.pose) - costs

    def ranked(self) -> list[Proposal]:
        if len(self.proposals) < 2:
            return self.proposals  # and the evidence is never worked out
        admitted = [p for p in self.proposals if self._is_admitted(p)] or self.proposals
        return sorted(admitted, key=self.score, reverse=True)

    @property
    def is_decided(self) -> bool:
        """Whether the best pose stands without a further search: two of three signs will do."""
        best = self.ranked()[0]
        if self._objection(best):
            return False
        # A search near the prediction trusts the best pose there, even if a better lies beyond.
        found = best.certified and (
            self._fits_as_usual(best) or best.agreement > WELL_MATCHED or self._bars_jumps(best)
        )
        return sum([found, self._is_foreseen(best), self._fits_as_usual(best)]) >= 2

    def verdict(self) -> tuple[Proposal | None, TrackedPose]:
        """The winner, if it can be used, and the result."""
        best, *others = self.ranked()
        result, lead = best.result, LEAST_LEAD * math.sqrt(self._strictness)
        seen = f"{result.overlap or 0:.0%} of the scan lies on the map"
        if objection := self._objection(best):
            if best.search is not None and not best.certified:
                return None, TrackedPose.of(best.search, matched=best.matched)
            if result.ok:
                result = replace(result, status=Status.NO_CONSENSUS, reason=f"{seen}, {objection}.")
            return None, result
        if self._ambiguity is not None and not (
            best.certified or self._is_vouched_for(best, VAGUEST_IF_AMBIGUOUS)
        ):
            return None, TrackedPose.of(self._ambiguity, matched=best.matched)
        rivals = [other for other in others if self.score(other) > self.score(best) - lead]
        if self._is_foreseen(best):
            rivals = [other for other in rivals if not self._objection(other)]
        if not rivals:
            return best, result
        degrees, distance = pose_error(rivals[0].pose, best.pose)
        reason = (
            f"{seen}, but a pose {degrees:.0f} degrees and {distance:.3g} away is about as likely;"
            " the scene repeats itself, so give odometry, a prior or a wider view."
        )
        shown = tuple(Alternative(p.pose, p.matched / max(best.matched, 1e-9)) for p in rivals)
        return None, replace(result, status=Status.AMBIGUOUS, reason=reason, alternatives=shown)

    def contradicts_prediction(self) -> bool:
        """Whether an unplaced scan speaks against the prediction, and not merely not for it."""
        if self.prediction is None:
            return False
        best = self.ranked()[0]
        if best.certified and not (self._is_vouched_for(best) or self._is_thin_jump(best)):
            return True
        if self.fits_near_prediction():
            return False
        near = [p for p in self.proposals if self._is_vouched_for(p)]
        there = best.alignment.free_space_violation(best.alignment.to_local(self.prediction.pose))
        at_odds = bool(near) and max(p.agreement for p in near) < LEAST_MATCHED
        return there > (SOME_VIOLATION if at_odds else MOST_VIOLATION)

    def prediction_vouches_for_best(self) -> bool:
        return self._is_vouched_for(self.ranked()[0])

    def fits_near_prediction(self) -> bool:
        return any(self._is_vouched_for(p) and not self._objection(p) for p in self.proposals)

    def _objection(self, proposal: Proposal) -> str | None:
        """Why the pose cannot be used, as a clause that follows its overlap."""
        if not self._is_admitted(proposal):
            return "but at a pose outside the prior's gates"
        found = proposal.certified and proposal.result.ok
        if not (found or self._is_vouched_for(proposal)):
            return "but at a pose that neither the prediction nor the search vouches for"
        return self._misfit(proposal)

    def _misfit(self, proposal: Proposal) -> str | None:
        """The clouds' own objection to a pose."""
        result, agreement, foreseen = (
            proposal.result,
            proposal.agreement,
            self._is_foreseen(proposal),
        )
        if result.status is Status.NO_CONSENSUS or (result.overlap or 0) < LEAST_OVERLAP:
            return "which is too little"
        if self._is_thin_jump(proposal):
            return "which is too little for a pose so far from the prediction"
        least = LEAST_MATCHED_IF_FORESEEN if foreseen else LEAST_MATCHED
        least = LEAST_MATCHED_IF_CERTIFIED if proposal.certified else least
        # Strictness moves the bar's odds, so that it stays a share.
        if agreement < 1 / (1 + (1 / least - 1) / math.sqrt(self._strictness)):
            return f"but only {agreement:.0%} of its surfaces in one direction"
        # What has moved since the map was made counts for less against a pose that is tracked.
        if proposal.certified or (foreseen and agreement > WELL_MATCHED):
            return None
        if proposal.violation > min(
            _excusable_violation(agreement), 1 if foreseen else MOST_VIOLATION
        ):
            return f"but it sees through {proposal.violation:.0%} of the map"
        return None

    def _is_thin_jump(self, proposal: Proposal) -> bool:
        """A laser sees a few lines, and one that tips sees the floor as another.

        So a sure prediction is overruled only by a scan that fits elsewhere as a whole, and that
        speaks against the predicted place.
        """
        if not self._is_sure_in_plane(proposal) or self._is_vouched_for(proposal):
            return False
        fit = min(proposal.result.overlap or 0, proposal.agreement)
        is_whole = fit >= WHOLE_FIT and proposal.violation <= MOST_VIOLATION
        return not is_whole or any(map(self._leaves_standing, self.proposals))

    def _bars_jumps(self, proposal: Proposal) -> bool:
        """Whether any pose far from this one would be a thin jump, and so not worth a search."""
        return self._is_sure_in_plane(proposal) and self._leaves_standing(proposal)

    def _is_sure_in_plane(self, proposal: Proposal) -> bool:
        return (
            self.prediction is not None
            and proposal.alignment.small.in_plane
            and self.prediction.deviation(proposal.unheld) < VAGUEST
        )

    def _leaves_standing(self, proposal: Proposal) -> bool:
        """Whether a pose by the prediction has much more of the scan for it than against it."""
        overlap = proposal.result.overlap or 0
        return (
            self._is_foreseen(proposal)
            and overlap > LEAST_MATCHED
            and proposal.violation < _excusable_violation(overlap)
        )

    def _fits_as_usual(self, proposal: Proposal) -> bool:
        """A room turned half round still fits its own walls, only less well than it used to."""
        return proposal.agreement > self._usual - min(
            MOST_FIT_DROP, 1 - self._usual + LEAST_FIT_DROP
        )

    def _is_vouched_for(self, proposal: Proposal, vaguest: float = VAGUEST) -> bool:
        """Whether the prediction allows the pose, and is sure enough for that to mean something."""
        prediction = self.prediction
        return self._is_foreseen(proposal) or (
            prediction is not None
            and prediction.allows(proposal.pose)
            and prediction.deviation(proposal.unheld) < vaguest
        )

    def _is_foreseen(self, proposal: Proposal) -> bool:
        """Whether the pose is so near the prediction that ICP had no other to find."""
        prediction = self.prediction
        if prediction is None or prediction.height_axis is not None:
            return False
        degrees, distance = pose_error(proposal.pose, prediction.pose)
        basin = BASIN - BASIN_PER_DEVIATION * prediction.deviation(proposal.unheld)
        return degrees < BASIN_DEGREES and distance < basin * prediction.voxel_size

    def _is_admitted(self, proposal: Proposal) -> bool:
        return bool(self.gates.admits(proposal.pose[None])[0])

    def _is_same(self, one: Proposal, other: Proposal) -> bool:
        apart = displacement(one.pose, other.pose)
        for loose, firm in ((one, other), (other, one)):
            # A pose that is about as likely may fill in the directions that another leaves free.
            if not self._objection(firm) and self.score(firm) > self.score(loose) - LEAST_LEAD:
                apart = apart - loose.unheld @ apart
        limits = SAME_ANSWER * RESOLUTION * [one.alignment.small.voxel_size, 1]
        return bool((sizes_of(apart) < limits).all())

    def _sureness(self, proposal: Proposal) -> tuple[bool, bool, bool, float]:
        usable = self._objection(proposal) is None
        if proposal.result.ok or self.prediction is None:
            return usable, proposal.result.ok, proposal.certified, self.score(proposal)
        # With a direction free, the best fit is where the scan lines fall on each other.
        return usable, False, False, -self.prediction.surprise(proposal.pose)
