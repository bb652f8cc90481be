"""Accept a pose when it leads every rival, and "none of these", by a margin."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from trivoc_ros.matching.verdict import LEAST_ODDS, SURE_MARGIN
from trivoc_ros.tracking.evidence import Evidence, Terms, least_unexplained, ways
from trivoc_ros.verdict_model import TrackWeights

# The fit has seen far more mishaps than a robot meets, so its odds for a track are too low. That is
# safe while the track is what wins. Against a jump, a believed track gets these log odds back.
BENEFIT_OF_DOUBT = 2.0


@dataclass(frozen=True)
class Decision:
    odds: tuple[float, ...]  # for each proposal, the log odds against there being no right one
    leads: tuple[float, ...]  # and against every other answer
    for_track: float  # the log odds that the right pose is one that the prediction expects
    best: int
    accepted: bool
    sure: bool  # more effort could hardly change it
    rivals: tuple[int, ...]  # those that are all that keeps the best from being accepted

    @property
    def lead(self) -> float:
        return self.leads[self.best]


def decide(
    evidence: Sequence[Evidence], belief: float, weights: TrackWeights, strictness: float
) -> Decision:
    """`belief` is the log odds that the track was right before this scan."""
    odds = tuple(
        _log_sum([-math.inf, *(_weighed(terms, weights[way]) for way, terms in own.items())])
        for own in ways(evidence, belief)
    )
    leads = tuple(_leads(evidence, odds, belief))
    best, *others = sorted(
        range(len(odds)),
        key=lambda i: (evidence[i].admitted, leads[i], evidence[i].search is not None),
        reverse=True,
    )
    margin = LEAST_ODDS * strictness
    spare = _spare(evidence[best], leads[best] - margin, belief)
    rivals = tuple(i for i in others if leads[best] <= margin < odds[best] and odds[i] > 0)
    near, far = (
        [own for own, one in zip(odds, evidence, strict=True) if one.expected == is_near]
        for is_near in (True, False)
    )
    for_track = _log_sum([-math.inf, *near]) - _log_sum([0.0, *far])
    return Decision(odds, leads, for_track, best, spare > 0, spare > SURE_MARGIN, rivals)


def _leads(evidence: Sequence[Evidence], odds: Sequence[float], belief: float) -> Iterator[float]:
    """Oddness chooses between poses that fit alike, and is no help to one that fits worse."""
    least = least_unexplained(evidence)
    alike = [one.likeness(least) for one in evidence]
    for own, one in enumerate(evidence):
        others, benefit = [0.0], one.is_jump * BENEFIT_OF_DOUBT * one.suspicion(belief)
        for index, other in enumerate(evidence):
            odder = one.oddness - other.oddness
            rival = odds[index] + odder * alike[index if odder > 0 else own]
            others += [rival + benefit * (not other.is_jump)] * (index != own)
        yield odds[own] - _log_sum(others)


def _spare(winner: Evidence, over_margin: float, belief: float) -> float:
    """By how much it is accepted. A track that is believed must vouch for it, or else a search.

    No number shows a twin that nothing has looked for.
    """
    followed = min(over_margin, belief - LEAST_ODDS) if winner.expected else -math.inf
    # Asked often enough, a search will err. So it must make up for what a refusal fell short by,
    # unless that was of another view, and spoke for this place.
    before = winner.earlier or min(belief, 0)
    owed = min(max(LEAST_ODDS - before, 0), SURE_MARGIN) if winner.repeated or before < 0 else 0
    found = over_margin - owed if winner.is_found else -math.inf
    return max(followed, found)


def _weighed(terms: Terms, weights: Mapping[str, float]) -> float:
    return sum(weights[name] * terms[name] for name in terms)


def _log_sum(values: Sequence[float]) -> float:
    most = max(values)
    return most if math.isinf(most) else most + math.log(sum(math.exp(v - most) for v in values))
