"""Which mounting the frames' own registrations agree on, and whether that can be trusted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trivoc_ros.calibration.frames import LEVER
from trivoc_ros.geometry import Array, displaced, displacement, pose_error
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.verdict import Verdict

UNITS = np.repeat([1.0, LEVER], 3)  # make a displacement metres
SAME, LEAST_SAME = 0.75, 0.1  # voxels, and metres: nearer poses are one mounting
FREE_VARIANCE = 10.0  # square metres
MOST_RIVALS = 4  # of a frame
LEAD = 2  # times the frames of any other mounting
# Each direction must be held by this share of the frames, so that one lucky frame cannot decide.
LEAST_HOLD = 0.1
LEAST_PARTIAL = 4  # frames, if none holds every direction: fewer can agree on anything
HOLDING = (Status.OK, Status.DEGENERATE)


@dataclass(frozen=True, eq=False)
class Vote:
    """The poses that one frame allows."""

    result: Registration
    poses: tuple[Array, ...]
    held: Array  # projects a displacement in metres onto the directions that the frame holds

    @classmethod
    def of(cls, result: Registration) -> Vote:
        variances, axes = np.linalg.eigh(result.covariance * np.outer(UNITS, UNITS))
        axes = axes[:, variances < FREE_VARIANCE]
        in_doubt = result.status in (Status.AMBIGUOUS, Status.DEGENERATE)
        rivals = [rival.transform for rival in result.alternatives[: MOST_RIVALS * in_doubt]]
        return cls(result, (result.transform, *rivals) if axes.size else (), axes @ axes.T)

    @property
    def same(self) -> float:
        return max(SAME * (self.result.voxel_size or 0), LEAST_SAME)

    def pull(self, pose: Array) -> Array | None:
        """From `pose` to the nearest that is allowed; None if that is another mounting."""
        pulls = [self.held @ (displacement(own, pose) * UNITS) for own in self.poses]
        return min((p for p in pulls if p @ p < self.same**2), key=lambda p: p @ p, default=None)


@dataclass(frozen=True, eq=False)
class Party:
    pose: Array
    members: frozenset[int]  # the votes that allow it


def parties(votes: Sequence[Vote]) -> list[Party]:
    """The mountings that some frame proposes, the best supported first."""
    found: list[Party] = []
    for index in sorted(range(len(votes)), key=lambda index: not votes[index].result.ok):
        vote = votes[index]
        for pose in vote.poses:
            alone = Vote(vote.result, (pose,), vote.held)
            if not any(index in p.members and alone.pull(p.pose) is not None for p in found):
                starts = _completions(pose, vote, votes)
                found.append(max((_gathered(s, votes) for s in starts), key=_size))
    return sorted(found, key=_size, reverse=True)


def _size(party: Party) -> int:
    return len(party.members)


def _completions(pose: Array, vote: Vote, votes: Sequence[Vote]) -> list[Array]:
    """`pose`, and where it slides to along its free directions to meet another frame's."""
    free, starts = np.eye(6) - vote.held, [pose]
    for other in votes:
        if other.poses and np.trace(other.held @ free) > LEAST_HOLD:
            nearest = min(other.poses, key=lambda own: pose_error(own, pose)[0])
            gap = other.held @ (displacement(nearest, pose) * UNITS)
            slide = np.linalg.lstsq(other.held @ free, gap, rcond=LEAST_HOLD)[0]
            starts.append(displaced(pose, slide / UNITS))
    return starts


def _gathered(pose: Array, votes: Sequence[Vote]) -> Party:
    pulls = {i: pull for i, vote in enumerate(votes) if (pull := vote.pull(pose)) is not None}
    if pulls:
        hold = np.sum([votes[index].held for index in pulls], axis=0) + 0.01 * np.eye(6)
        pose = displaced(pose, np.linalg.solve(hold, np.sum(list(pulls.values()), axis=0)) / UNITS)
    return Party(pose, frozenset(i for i, vote in enumerate(votes) if vote.pull(pose) is not None))


def objection(votes: Sequence[Vote], ranked: Sequence[Party]) -> Verdict | None:
    """Why the first of the parties cannot be trusted, if it cannot."""
    members = [votes[index] for index in sorted(ranked[0].members)] if ranked else []
    holding = [vote for vote in members if vote.result.status in HOLDING]
    hold = sum((vote.held for vote in holding), np.zeros((6, 6))) / len(votes)
    enough = len(holding) >= LEAST_PARTIAL or any(vote.result.ok for vote in holding)
    if not enough or 2 * len(holding) < len(members) or np.linalg.eigvalsh(hold)[0] < LEAST_HOLD:
        return _usual_refusal(votes)
    winner = ranked[0]
    for rival in ranked[1:]:
        # A frame that is blind to the difference speaks for neither.
        apart = displacement(rival.pose, winner.pose) * UNITS
        telling = {
            index
            for index, vote in enumerate(votes)
            if np.linalg.norm(vote.held @ apart) > 2 * vote.same
        }
        own, other = len(winner.members & telling), len(rival.members & telling)
        if own < LEAD * other:
            angle, distance = pose_error(rival.pose, winner.pose)
            return Status.AMBIGUOUS, (
                f"The frames fit two mountings, {angle:.1f} degrees and {distance:.2f} m apart"
                f" ({own} against {other}); the scene is symmetric, a sensor is loose, or their"
                " clocks differ."
            )
    return None


def _usual_refusal(votes: Sequence[Vote]) -> Verdict:
    refusals = [vote.result for vote in votes if not vote.result.ok]
    if 2 * len(refusals) < len(votes):
        return Status.NO_CONSENSUS, (
            "Each frame gives another mounting; check that the sensors share a view, are fixed to"
            " one body, and have one clock."
        )
    status = Counter(result.status for result in refusals).most_common(1)[0][0]
    example = next(result for result in refusals if result.status is status)
    # The advice of `register` is about files and priors.
    return status, (
        "The sensors share no view that fixes the mounting; record where both see the same"
        f" structure. In a typical frame: {example.reason.partition('; ')[0].rstrip('.')}."
    )
