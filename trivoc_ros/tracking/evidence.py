"""What speaks for and against one proposed pose, as numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from trivoc_ros.tracking.prediction import ALLOWED_SIGMAS

FLOOR, MISFIT_FLOOR, VIOLATION_FLOOR = 0.05, 0.15, 0.005  # smaller shares are noise
# At a false minimum the ground fits, but under `ENOUGH` of the surfaces across it. With less than
# the least, a pose that is right is so by luck: its scan does not fix it.
LEAST_AGREEMENT, ENOUGH = 0.15, 0.35
FEW_VOXELS = 300  # a smaller scan may well fit elsewhere by chance
UNLIKE = 0.7  # a fit that leaves twice as much unexplained, as a logarithm
CONTRADICTION = 0.2  # a violation that no change of the scene explains

Terms = dict[str, float]


def misfit(agreement: float) -> float:
    return math.log(1 - agreement + MISFIT_FLOOR)


@dataclass(frozen=True)
class Evidence:
    # From the clouds.
    overlap: float  # the share of the scan that lies on the map
    agreement: float  # the same in its worst direction, without what the map has never seen
    violation: float | None  # the share of the map in view that the scan sees through, if measured
    voxels: int
    holds: bool = True  # the contact fixes every direction
    shortfall: float = 0.0  # the log of how much more of the scan is off the map than usual
    # From the prediction.
    admitted: bool = True  # by the caller's gates
    sigmas: float | None = None  # from the prediction, if there is one
    deviation: float = 0.0  # of the prediction, in voxels
    oddness: float = 0.0  # log odds in favour of rivals: it is turned over, or far above a click
    expected: bool = False  # the prediction is sure enough to vouch for it
    foreseen: bool = False  # and so near that ICP had no other pose to find
    # From the searches.
    search: float | None = None  # the log odds that one gave it
    certified: bool = False  # and that search would call it ok
    anywhere: bool = False  # that search was of the whole map
    twins: bool = False  # one has found that the scene repeats itself
    earlier: float = 0.0  # the worst log odds with which this place has been refused
    repeated: bool = False  # this very view of it has been refused

    @property
    def is_found(self) -> bool:
        return self.certified and self.holds

    @property
    def is_jump(self) -> bool:
        """Only a slip or a carry would explain it."""
        return not self.expected or (self.sigmas or 0) > ALLOWED_SIGMAS

    def suspicion(self, belief: float) -> float:
        """From 0 to 1, if it is a jump: the track is believed, and the fit may be chance."""
        return max(math.tanh(belief / 4), 0) * min(FEW_VOXELS / self.voxels, 1)

    @property
    def seen_through(self) -> float:
        # Until it is measured, take it that part of what disagrees is in the way.
        return (1 - self.agreement) / 4 if self.violation is None else self.violation

    @property
    def unexplained(self) -> float:
        return math.log(1 - (self.overlap + self.agreement) / 2 + self.seen_through + FLOOR)

    def likeness(self, least: float) -> float:
        """From 0 to 1: whether it fits as well as the pose that leaves the `least` unexplained."""
        return min(max(1 - (self.unexplained - least) / UNLIKE, 0), 1)


def least_unexplained(evidence: Sequence[Evidence]) -> float:
    return min((one.unexplained for one in evidence if one.admitted and one.holds), default=0)


def ways(evidence: Sequence[Evidence], belief: float) -> list[dict[str, Terms]]:
    """For each proposal, the ways in which it could be right, with the terms of their log odds.

    It was "followed" if the track led to it, and "found" if a search did, whatever the track says.
    """
    least = least_unexplained(evidence)
    # A scan that only hides the map, as when a laser tips, is no sign that the track is wrong.
    through = min((one.seen_through for one in evidence if one.expected), default=1)
    standing = max(1 - through / CONTRADICTION, 0)
    swept = any(one.anywhere for one in evidence)  # so that no better place is left unseen
    every: list[dict[str, Terms]] = [{} for _ in evidence]
    for own, one in zip(every, evidence, strict=True):
        if not one.admitted or one.agreement < LEAST_AGREEMENT:
            continue
        jump = 0 if one.expected else standing * one.suspicion(belief)
        clouds = _of_clouds(one, least) | {"jump": jump}
        search = one.search or 0.0
        if not (one.anywhere or one.expected):  # a search nearby has not met the better pose
            search = min(search, search * one.likeness(least))
        if one.sigmas is not None:
            own["followed"] = clouds | _of_track(one, one.sigmas, search, belief, swept)
        if one.search is not None and one.holds:
            own["found"] = clouds | _of_search(one, search, belief)
    return every


def _of_clouds(one: Evidence, least: float) -> Terms:
    return {
        "bias": 1.0,
        "overlap": math.log(one.overlap + FLOOR),
        "agreement": math.log(min(one.agreement, ENOUGH) + FLOOR),
        "misfit": misfit(one.agreement),
        "violation": math.log(one.seen_through + VIOLATION_FLOOR),
        "shortfall": max(one.shortfall, 0),
        # Scenes change, but hardly so that they come to look like another place.
        "behind": max(one.unexplained - least, 0),
        "size": math.log(one.voxels),
    }


def _of_track(one: Evidence, sigmas: float, search: float, belief: float, swept: bool) -> Terms:
    return {
        "unmeasured": one.violation is None,
        "free": not one.holds,
        "surprise": math.log1p(sigmas**2) / 2,  # a heavy tail, since wheels do slip
        "vagueness": math.log1p(one.deviation),
        "twins": one.twins * math.log1p(one.deviation),
        "search": max(search, 0),
        "swept": swept,
        "belief": math.tanh(belief / 4),
    }


def _of_search(one: Evidence, odds: float, belief: float) -> Terms:
    return {
        "search": odds,
        "nearby": not one.anywhere,
        "refusals": -min(belief, 0),
        "refuted": -min(one.earlier, 0),
        "supported": 0 if one.repeated else max(one.earlier, 0),
        "repeated": one.repeated,
    }
