"""Finding a sensor in a map and following it there: the tracking loop on a map that is fixed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.geometry import Array, as_transform
from trivoc_ros.grid import Grid
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.plane import flattened
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.click import click_covariance, other_heights
from trivoc_ros.tracking.contest import Contest
from trivoc_ros.tracking.map_source import MapSource
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.options import LocalizerOptions
from trivoc_ros.tracking.prediction import Prediction
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.step import Step
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.tracking.tracker import Tracker
from trivoc_ros.tracking.trail import Trail

NEARBY = 16.0  # voxels: how far off a click in RViz, or a lost track's prediction, may be
TELLING_PROBES = 200  # a scan with fewer is of something that covers the sensor
TELLING_PROBES_IN_PLANE = 30


class Localizer(Tracker):
    """Gives T_map_scan for a stream of scans, each in its sensor's frame.

    The keywords are the fields of `LocalizerOptions`. The range limits apply to scans, not to the
    map. Gates are measured from the predicted pose, when there is one.
    """

    settings: LocalizerOptions

    def __init__(
        self, map_cloud: ArrayLike | Grid, voxel_size: float | None = None, **options: Any
    ) -> None:
        super().__init__(LocalizerOptions.of({"voxel_size": voxel_size, **options}))
        self._map: PreparedCloud | None = None
        self.set_map(map_cloud)

    def set_map(self, map_cloud: ArrayLike | Grid) -> None:
        """Replace the map by another in the same frame, keeping the pose."""
        source = MapSource.of(map_cloud)
        size = self.settings.voxel_size or (
            self._map.voxel_size if self._map else source.usual_size
        )
        self._map = source.described(size, self.settings) if size else None
        self._source = source

    def configure(self, **options: Any) -> None:
        """Change options, keeping the pose."""
        settings = self.settings.updated(options)
        size = settings.voxel_size or (self._map.voxel_size if self._map else None)
        if size and settings.preparation != self.settings.preparation:
            self._map, self._trail = self._source.described(size, settings), Trail()
        self.settings = self._deskewing.settings = settings

    def reset(self) -> None:
        """Forget the pose, so that the next scan is searched for in the whole map."""
        super().reset()
        self._click: Array | None = None  # until a scan is trusted
        self._trail = Trail()

    def set_initial_pose(self, pose: ArrayLike) -> None:
        """Say roughly where the next scan is. It is checked against the map, not believed.

        Its height only chooses between floors that are alike.
        """
        click = as_transform(pose, "pose")
        self.reset()
        self._click = click

    def change_sensor(self, mounting: ArrayLike) -> None:
        super().change_sensor(mounting)
        if self._click is not None:
            self._click = self._click @ as_transform(mounting, "mounting")

    def locate(
        self,
        scan: ArrayLike,
        stamp: float | None = None,
        odometry: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
    ) -> TrackedPose:
        """Place the next (N, 3) or (N, 2) scan.

        `odometry` is its T_odom_scan, and `times` are its points' seconds after the stamp.
        """
        checked = self._scan_of(scan, times)
        if self._source.take_kind_of(checked) and self._map is not None:
            self._map = self._source.described(self._map.voxel_size, self.settings)
        if self._click is not None and self.in_plane:
            self._click = flattened(self._click)
        return self._track(checked, stamp, odometry)

    def _grid(self, scan: Scan) -> float:
        if self._map is not None:
            return self._map.voxel_size
        return choose_voxel_size(scan.points, self._source.points, in_plane=scan.in_plane)

    def _predict(self, time: float, odometry: Array | None, size: float) -> Prediction | None:
        if self._click is None:
            return super()._predict(time, odometry, size)
        up = np.array(self.settings.target_up or self.settings.source_up or (0.0, 0.0, 1.0))
        if self._motion is None:
            self._motion = Motion(self._click)
        self._motion.advance(time, odometry, size)
        spread = click_covariance(size)
        return Prediction(self._motion.pose, spread, spread, size, up / np.linalg.norm(up))

    def _propose(self, step: Step, contest: Contest) -> Iterator[list[Proposal]]:
        if self._map is None:
            self._map = self._source.described(step.cloud.voxel_size, self.settings)
        target, prediction = Map(self._map), step.prediction
        if prediction is not None:
            yield self._on_each_floor(step, [step.follow(target, prediction.pose, True)])
            near = contest.gates
            if not self.settings.gated:
                start = contest.ranked()[0].pose if self._click is not None else prediction.pose
                near = replace(near, guess=start, max_translation=NEARBY * self._map.voxel_size)
            yield self._on_each_floor(step, self._search(step, step.cloud, near))
        if prediction is None or not self.settings.gated:
            yield self._search(step, step.cloud, Prior.around(None, self.settings))

    def _is_settled(self, contest: Contest) -> bool:
        """A search near the prediction says nothing of other places; only the prediction does."""
        return contest.is_decided and contest.prediction_vouches_for_best()

    def _on_each_floor(self, step: Step, proposals: list[Proposal]) -> list[Proposal]:
        """After a click, the first proposal's place at the other heights where the scan fits."""
        if step.prediction is None or step.prediction.height_axis is None or self.in_plane:
            return proposals
        alignment = proposals[0].alignment
        with step.watch.stage("follow"):
            starts = other_heights(alignment, proposals[0].pose, step.prediction.height_axis)
        return proposals + [step.follow(alignment.target, start) for start in starts]

    def _search(self, step: Step, cloud: PreparedCloud, prior: Prior) -> list[Proposal]:
        assert self._map is not None
        anywhere = prior.guess is None
        found = register_prepared(cloud, self._map, prior, self.settings, step.watch, anywhere)
        return step.follow_search(Map(self._map), found)

    def _weigh(self, step: Step, contest: Contest) -> TrackedPose:
        result = super()._weigh(step, contest)
        gated = self.settings.gated and step.prediction is not None
        if step.placed is None and not (gated or step.watch.timed_out):
            step.placed = self._place_joined(step)
            step.contradicts &= step.placed is None
        return step.placed.result if step.placed else result

    def _place_joined(self, step: Step) -> Proposal | None:
        """What one scan cannot settle, the recent unplaced ones may settle together."""
        assert self._map is not None
        with step.watch.stage("join"):
            joined = self._trail.join(step.cloud, step.odometry, self.settings)
        if joined is None:
            return None
        anywhere = Prior.around(None, self.settings)
        found = register_prepared(joined, self._map, anywhere, self.settings, step.watch)
        if not found.ok:
            return None
        contest = Contest(None, anywhere, step.scan.up(self.settings), (), self.settings.strictness)
        whole = replace(step, cloud=joined).follow(Map(self._map), found.transform)
        contest.enter([replace(whole, search=found)])
        if not contest.verdict()[1].ok:
            return None
        reason = f"{found.reason} {len(self._trail.views)} scans were joined by odometry."
        return replace(whole, result=replace(whole.result, reason=reason))

    def _is_contradicted(self, contest: Contest) -> bool:
        """The map should hold all that a scan sees, so surfaces that it lacks count too."""
        least = TELLING_PROBES_IN_PLANE if self.in_plane else TELLING_PROBES
        telling = len(contest.proposals[0].alignment.small.surface.solid_rows) >= least
        return contest.contradicts_prediction() or (telling and not contest.fits_near_prediction())

    def _sweep_twist(self, step: Step, placed: Proposal) -> Array | None:
        """With no earlier pose to give a velocity, the scan's own distortion gives one."""
        twist = None if self._click is not None else super()._sweep_twist(step, placed)
        if twist is None and step.scan.sweep is not None:
            return step.scan.sweep.fit_twist(placed.alignment, placed.pose)
        return twist

    def _reference(self, step: Step, twist: Array, straight: bool) -> tuple[PreparedCloud, Array]:
        assert self._map is not None
        return self._map, np.eye(4)

    def _update(self, step: Step) -> None:
        if self._click is not None and step.placed is not None:
            if not step.placed.result.ok:
                return
            self._click = self._motion = None  # a click is no earlier pose, so gives no velocity
        super()._update(step)

    def _keep(self, step: Step) -> None:
        if step.placed is not None:
            self._trail = Trail()

    def _give(self, step: Step, result: TrackedPose) -> TrackedPose:
        motion = self._motion
        bridged = step.odometry is not None and self._may_bridge(step, self.settings.hold_time)
        if motion is None or not (result.ok or bridged):
            return result
        twist = step.twist if motion.twist is None else motion.twist
        transform = motion.pose @ self._deskewing.at_stamp(step.scan, twist)
        covariance = result.covariance if result.ok else motion.covariance.copy()
        return replace(result, transform=transform, covariance=covariance, bridged=not result.ok)
