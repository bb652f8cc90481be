"""One scan, made ready, and what was expected of it. A map answers it with proposals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment, Schedule
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, displacement, rigid, rotation_by
from trivoc_ros.result import Registration, Status, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.imu.readings import Readings
from trivoc_ros.tracking.prediction import ALLOWED_SIGMAS, Prediction, is_one_answer, sizes_of
from trivoc_ros.tracking.proposal import Proposal, follow
from trivoc_ros.tracking.scan import Scan

TURN = 0.14  # radians
RIVALS = 3  # a search's runners-up that get a hearing


@dataclass(frozen=True, eq=False)
class Query:
    scan: Scan
    time: float
    odometry: Array | None
    settings: CloudOptions
    watch: Stopwatch
    prediction: Prediction | None
    cloud: PreparedCloud
    twist: Array | None  # what `cloud` is straightened by, when deskewing is on
    readings: Readings | None = None  # the IMU's, if they made the prediction
    ups: tuple[Array, Array, float] | None = None  # by gravity: in the scan, in the map, deviation

    @cached_property
    def gates(self) -> Prior:
        return self.prior(self.prediction.pose if self.prediction else None)

    def prior(self, guess: Array | None) -> Prior:
        """The caller's gates around it. Gravity knows better than they do which way is up."""
        prior = Prior.around(guess, self.settings)
        if self.ups is None:
            return prior
        tilt = math.radians(self.settings.max_tilt_degrees) + self.ups[2]
        return replace(prior, ups=self.ups[:2], max_tilt=tilt)

    def follow(
        self, target: Map, start: Array, tethered: bool = False, near: bool = False
    ) -> Proposal:
        with self.watch.stage("follow"):
            alignment = ScanAlignment(self.cloud, target, self.settings.thread_count)
            schedule = Schedule.of(self.settings.refine, near)
            slack = self.scan.sensor.slack if tethered else None
            return follow(alignment, start, self.prediction, slack, schedule)

    def follow_prediction(self, target: Map) -> list[Proposal]:
        """Where ICP leads from it. If that is a surprise, the predicted place gets a say too."""
        assert self.prediction is not None
        start = self.prediction.pose
        followed = self.follow(target, start, tethered=True)
        if (
            is_one_answer(displacement(followed.pose, start), self.cloud)
            or self.prediction.sigmas(followed.pose) < ALLOWED_SIGMAS
        ):
            return [followed]
        return [followed, self.follow(target, start, tethered=True, near=True)]

    def follow_turned(self, poor: Proposal) -> list[Proposal]:
        """From either side of a poor fit. After a sudden turn ICP often stops short of it."""
        alignment, up, others = poor.alignment, self.scan.sensor.up(self.settings), []
        for turn in (-TURN, TURN):
            start = alignment.to_local(poor.pose @ rigid(rotation_by(up * turn)))
            with self.watch.stage("follow"):
                end = alignment.to_world(alignment.track(start, None, Schedule.of(refine=False)))
            if sizes_of(displacement(end, poor.pose))[1] > TURN / 5:  # mostly it comes back
                others.append(self.follow(alignment.target, end))
        return others

    def search(self, target: PreparedCloud, prior: Prior, thorough: bool = False) -> Registration:
        sensor = self.scan.sensor
        return sensor.search(self.cloud, target, prior, self.settings, self.watch, thorough)

    def follow_search(
        self, target: Map, found: Registration, anywhere: bool = True
    ) -> list[Proposal]:
        """A search's pose, and those of its runners-up that the prediction might prefer."""
        rivals = [
            self.follow(target, rival.transform)
            for rival in found.alternatives[:RIVALS]
            if self.prediction is not None
            and (found.status is Status.AMBIGUOUS or self.prediction.allows(rival.transform))
        ]
        best = self.follow(target, found.transform)
        return [replace(best, search=found, anywhere=anywhere), *rivals]
