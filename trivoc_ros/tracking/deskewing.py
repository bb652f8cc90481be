"""Deskews a stream's scans while that helps: a driver that has done it may keep the times."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map, ScanAlignment
from trivoc_ros.clouds.sweep import Sweep, as_times, fault_in_times
from trivoc_ros.geometry import Array, invert, pose_of_twist
from trivoc_ros.tracking.options import LidarOptions
from trivoc_ros.tracking.scan import Scan

LEAST_DISTORTION = 0.05  # voxels: less leaves no trace in the fit
# The lead is the log of how much more misfit the measured scans have had than the deskewed.
SWITCHING_LEAD, SURE_LEAD, MEMORY = 0.05, 0.5, 0.95
SCANS_BETWEEN_CHECKS = 20  # a comparison costs as much as two scans
EAGER_CHECKS = 30


class Deskewing:
    def __init__(self, settings: CloudOptions) -> None:
        self.settings = settings
        self._helps = True  # most topics with times are raw
        self._warned = False
        self._lead = 0.0
        self._checks = self._skipped = 0

    @property
    def option(self) -> str:
        return self.settings.deskew if isinstance(self.settings, LidarOptions) else "off"

    @property
    def is_on(self) -> bool:
        return self._helps if self.option == "auto" else self.option == "on"

    def scan_of(self, points: Array, times: ArrayLike | None, in_plane: bool) -> Scan:
        """The scan, with its times if they are wanted and make sense."""
        if times is None or self.option == "off":
            return Scan.of(points, None, self.settings, in_plane)
        times = as_times(times, len(points))
        fault = fault_in_times(points, times)
        if fault and not self._warned:
            self._warned = True
            warnings.warn(fault, stacklevel=4)
        return Scan.of(points, None if fault else times, self.settings, in_plane)

    def prepare(self, scan: Scan, voxel_size: float, twist: Array | None) -> PreparedCloud:
        return scan.prepared(voxel_size, twist if self.is_on else None, self.settings)

    def at_stamp(self, scan: Scan, twist: Array | None) -> Array:
        """The sensor at the scan's stamp, in the frame of the cloud that `prepare` gives."""
        if scan.sweep is None or twist is None or not self.is_on:
            return np.eye(4)
        return pose_of_twist(-scan.sweep.middle * twist)

    def is_due(self, sweep: Sweep, twist: Array, voxel_size: float) -> bool:
        """Whether this scan should be compared, as measured and deskewed."""
        if self.option != "auto" or sweep.distortion(twist) < LEAST_DISTORTION * voxel_size:
            return False
        self._skipped += 1
        unsure = abs(self._lead) < SURE_LEAD and self._checks < EAGER_CHECKS
        return unsure or self._skipped >= SCANS_BETWEEN_CHECKS

    def compare(
        self,
        scan: Scan,
        twist: Array,
        pose: Array,
        references: Sequence[tuple[PreparedCloud, Array]],
    ) -> None:
        """Fit the scan as measured to the first reference, and deskewed to the second."""
        misfits = []
        for used, (reference, place) in zip((None, twist), references, strict=True):
            cloud = scan.prepared(reference.voxel_size, used, self.settings)
            alignment = ScanAlignment(cloud, Map(reference), self.settings.thread_count)
            misfits.append(
                alignment.misfit(alignment.track(alignment.to_local(invert(place) @ pose)))
            )
        self._lead = MEMORY * self._lead + math.log(misfits[0] / misfits[1])
        self._lead = min(max(self._lead, -2 * SURE_LEAD), 2 * SURE_LEAD)
        self._checks, self._skipped = self._checks + 1, 0
        if abs(self._lead) > SWITCHING_LEAD:
            self._helps = self._lead > 0
