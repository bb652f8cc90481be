"""One scan on its way through the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map, ScanAlignment
from trivoc_ros.geometry import Array
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.proposal import Proposal, follow
from trivoc_ros.tracking.scan import Scan

RIVALS = 3  # a search's runners-up that get a hearing


@dataclass
class Step:
    scan: Scan
    time: float
    odometry: Array | None
    watch: Stopwatch
    threads: int
    prediction: Prediction | None
    cloud: PreparedCloud
    twist: Array | None  # what `cloud` is straightened by, when deskewing is on
    placed: Proposal | None = None  # the winner, if it can be used
    contradicts: bool = False

    def follow(self, target: Map, start: Array, tethered: bool = False) -> Proposal:
        with self.watch.stage("follow"):
            alignment = ScanAlignment(self.cloud, target, self.threads)
            return follow(alignment, start, self.prediction, tethered)

    def follow_search(self, target: Map, found: Registration) -> list[Proposal]:
        """A search's pose, and those of its runners-up that the prediction might prefer."""
        rivals = [
            self.follow(target, rival.transform)
            for rival in found.alternatives[:RIVALS]
            if self.prediction is not None
            and (found.status is Status.AMBIGUOUS or self.prediction.allows(rival.transform))
        ]
        best = self.follow(target, found.transform)
        result = replace(best.result, confidence=found.confidence)
        return [replace(best, result=result, search=found), *rivals]
