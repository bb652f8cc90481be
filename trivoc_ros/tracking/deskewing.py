"""Deskews a stream's scans, and learns their timing, which drivers often get wrong.

One that has deskewed may keep the times, and one that turns its rays round may not turn those.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment
from trivoc_ros.alignment.sweep_twist import fit_twist
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.sweep import Sweep, as_times, fault_in_times
from trivoc_ros.geometry import Array, invert
from trivoc_ros.tracking.options import LidarOptions
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.query import Query
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.sensor import Sensor
from trivoc_ros.tracking.stamp_lag import StampLag
from trivoc_ros.tracking.track_map import TrackMap

ORDERS = (1, 0, -1)  # factors on the points' times: as they are given, of no account, reversed
LEAST_DISTORTION = 0.05  # voxels: less leaves no trace in the fit
# An order is behind by the log of how much more misfit the scans have had in it than in the best.
SWITCHING_LEAD, SURE_LEAD, MEMORY = 0.05, 0.5, 0.95
SCANS_BETWEEN_CHECKS = 30  # a comparison costs as much as three scans
EAGER_CHECKS = 30
# Voxels by which a better velocity must move the points to be worth using. An IMU's seldom does.
STALE_TWIST, STALE_PATH = 0.15, 0.03

REVERSED = "The points' times run the wrong way through each sweep, so they are used in reverse."
OTHER_CLOCK = (
    "The points' times are on another clock than the stamp, so each sweep is taken to start at its"
    " stamp; give the sensor a time source."
)


class Deskewing:
    def __init__(self, settings: CloudOptions) -> None:
        self.settings = settings
        self.findings: dict[str, str] = {}  # what has been learnt that a user should know
        self._order = 1  # most topics with times are raw, and right
        self._behind = np.zeros(len(ORDERS))
        self._lag = StampLag()
        self._warned = False
        self._checks = self._skipped = 0

    @property
    def option(self) -> str:
        return self.settings.deskew if isinstance(self.settings, LidarOptions) else "off"

    @property
    def order(self) -> int:
        return self._order if self.option == "auto" else int(self.option == "on")

    def scan_of(self, sensor: Sensor, points: Array, times: ArrayLike | None) -> Scan:
        """The scan, with its times if they are wanted and make sense."""
        if times is None or self.option == "off":
            return Scan.of(sensor, points, None, self.settings)
        times = as_times(times, len(points))
        fault = fault_in_times(points, times)
        if fault and not self._warned:
            self._warned = True
            warnings.warn(fault, stacklevel=4)
        scan = Scan.of(sensor, points, None if fault else times, self.settings)
        if scan.sweep is not None and scan.sweep.is_on_another_clock:
            self.findings["clock"] = OTHER_CLOCK
        return scan

    def prepare(self, scan: Scan, voxel_size: float, twist: Array | None) -> PreparedCloud:
        return scan.prepared(voxel_size, twist, self.order, self.settings)

    def at_stamp(self, scan: Scan, twist: Array | None) -> Array:
        """The sensor at the scan's stamp, in the frame of the cloud that `prepare` gives."""
        if scan.sweep is None or not self.order:
            return np.eye(4)
        return scan.sweep.at_stamp(twist, self._middle(scan.sweep))

    def delay(self, scan: Scan) -> float:
        """The seconds after the stamp at which the sensor was in the frame of that cloud."""
        return self._middle(scan.sweep) if scan.sweep and self.order else 0.0

    def is_between_wheels(self, query: Query) -> bool:
        """Whether the sweep came before its stamp, so that odometry's last step was its motion."""
        sweep = query.scan.sweep
        by_wheels = query.odometry is not None and query.readings is None
        return by_wheels and sweep is not None and self._middle(sweep) < 0

    def forget_poses(self) -> None:
        self._lag.forget_poses()

    def note_pose(self, query: Query, pose: Array | None) -> None:
        """Take the pose of a scan that holds every direction, or None for another."""
        sweep = query.scan.sweep
        if sweep is None or self.option != "auto":
            return
        if pose is None or query.odometry is None or not self.order:
            self.forget_poses()
            return
        self._lag.note(query.time, pose, query.odometry)
        if (early := sweep.middle - self._middle(sweep)) and "lag" not in self.findings:
            self.findings["lag"] = (
                f"By the odometry, each sweep is about {abs(early):.2f} s"
                f" {'earlier' if early > 0 else 'later'} than its stamp and times say; poses allow"
                " for that."
            )

    def improved(
        self,
        query: Query,
        placed: Proposal,
        twist: Array | None,
        track_map: TrackMap,
        is_sure: bool,
    ) -> tuple[Query, Map] | None:
        """The scan straightened anew, and its map, if its pose has shown a better way.

        `twist` is the velocity that the pose implies, if there was an earlier one. Unless the
        scan's path `is_sure`, a poor fit is not held against the order of its times.
        """
        scan, size, order = query.scan, query.cloud.voxel_size, self.order
        if scan.sweep is None or (twist is None and track_map.grows):
            return None
        is_fitted = twist is None
        if twist is None:  # a fixed map has no distortion, so the scan's own gives the velocity
            twist = fit_twist(scan.sweep, placed.alignment, placed.pose, order)
        if not is_fitted and self._is_due(scan.sweep, twist, size):
            references = [track_map.reference(scan, placed, twist, each) for each in ORDERS]
            self._compare(scan, twist, placed.pose, list(filter(None, references)), is_sure)
        used = scan.path.twist if scan.path and query.twist is None else query.twist
        least = size * (STALE_PATH if scan.path else STALE_TWIST)
        stale = self.order and scan.sweep.distortion(twist - (0 if used is None else used)) > least
        if not stale and self.order == order:
            return None
        query = replace(query, twist=twist, cloud=self.prepare(scan, size, twist))
        return query, track_map.straightened(scan, placed, twist, self.order != order)

    def _middle(self, sweep: Sweep) -> float:
        """Its seconds after the stamp."""
        return (
            self._lag.seconds(sweep.middle, sweep.span) if self.option == "auto" else sweep.middle
        )

    def _is_due(self, sweep: Sweep, twist: Array, voxel_size: float) -> bool:
        """Whether this scan should be compared in every order."""
        if self.option != "auto" or sweep.distortion(twist) < LEAST_DISTORTION * voxel_size:
            return False
        self._skipped += 1
        unsure = np.sort(self._behind)[1] < SURE_LEAD and self._checks < EAGER_CHECKS
        return bool(unsure) or self._skipped >= SCANS_BETWEEN_CHECKS

    def _compare(
        self,
        scan: Scan,
        twist: Array,
        pose: Array,
        references: Sequence[tuple[PreparedCloud, Array]],
        is_sure: bool,
    ) -> None:
        """Fit the scan in each order to that order's reference."""
        if not references:
            return
        misfits = []
        for order, (reference, place) in zip(ORDERS, references, strict=True):
            cloud = scan.prepared(reference.voxel_size, twist, order, self.settings)
            alignment = ScanAlignment(cloud, Map(reference), self.settings.thread_count)
            fitted = alignment.track(alignment.to_local(invert(place) @ pose))
            misfits.append(math.log(alignment.misfit(fitted)))
        if not is_sure and ORDERS[int(np.argmin(misfits))] != self._order:
            return
        behind = MEMORY * self._behind + misfits
        self._behind = np.minimum(behind - behind.min(), 2 * SURE_LEAD)
        self._checks, self._skipped = self._checks + 1, 0
        if self._behind[ORDERS.index(self._order)] > SWITCHING_LEAD:
            self._order = ORDERS[int(self._behind.argmin())]
        if self._order < 0 and np.sort(self._behind)[1] > SURE_LEAD:
            self.findings["order"] = REVERSED
