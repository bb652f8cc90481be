"""Whether a stream's scans still need deskewing: a driver that has done it may keep the times."""

from __future__ import annotations

import math
from collections.abc import Sequence

from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.scan_alignment import Map, ScanAlignment
from trivoc_ros.clouds.sweep import Sweep
from trivoc_ros.geometry import Array, invert
from trivoc_ros.tracking.scan import Scan

LEAST_DISTORTION = 0.05  # voxels: less leaves no trace in the fit
# The lead is the log of how much more misfit the measured scans have had than the deskewed.
SWITCHING_LEAD, SURE_LEAD, MEMORY = 0.05, 0.5, 0.95
SCANS_BETWEEN_CHECKS = 20  # a comparison costs as much as two scans
EAGER_CHECKS = 30


class Deskewing:
    def __init__(self) -> None:
        self.helps = True  # most topics with times are raw
        self._lead = 0.0
        self._checks = self._skipped = 0

    def is_due(self, sweep: Sweep, twist: Array, voxel_size: float) -> bool:
        if sweep.distortion(twist) < LEAST_DISTORTION * voxel_size:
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
        settings: CloudOptions,
    ) -> None:
        """Fit the scan as measured to the first reference, and deskewed to the second."""
        misfits = []
        for used, (reference, place) in zip((None, twist), references, strict=True):
            cloud = scan.prepared(reference.voxel_size, used, settings)
            alignment = ScanAlignment(cloud, Map(reference), settings.thread_count)
            misfits.append(
                alignment.misfit(alignment.track(alignment.to_local(invert(place) @ pose)))
            )
        self._lead = MEMORY * self._lead + math.log(misfits[0] / misfits[1])
        self._lead = min(max(self._lead, -2 * SURE_LEAD), 2 * SURE_LEAD)
        self._checks, self._skipped = self._checks + 1, 0
        if abs(self._lead) > SWITCHING_LEAD:
            self.helps = self._lead > 0
