"""Finding a sensor in a map and following it there: the tracker on a map that is fixed."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from trivoc_ros.geometry import Array, as_transform
from trivoc_ros.grid import Grid
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.fixed_map import FixedMap
from trivoc_ros.tracking.front import Front
from trivoc_ros.tracking.imu.part import Imu
from trivoc_ros.tracking.map_source import MapSource
from trivoc_ros.tracking.options import LocalizerOptions
from trivoc_ros.tracking.output import Output
from trivoc_ros.tracking.tracked_pose import TrackedPose
from trivoc_ros.tracking.tracker import Tracker


class Localizer(Front):
    """Gives T_map_scan for a stream of scans, each in its sensor's frame.

    The keywords are the fields of `LocalizerOptions`. The range limits apply to scans, not to the
    map. Gates are measured from the predicted pose, when there is one.
    """

    def __init__(
        self,
        map_cloud: ArrayLike | Grid | MapSource,
        voxel_size: float | None = None,
        **options: Any,
    ) -> None:
        self.settings = LocalizerOptions.of({"voxel_size": voxel_size, **options})
        self._map = FixedMap(MapSource.of(map_cloud), self.settings)
        self._deskewing, self._imu = Deskewing(self.settings), Imu()
        self.reset()

    def set_map(self, map_cloud: ArrayLike | Grid | MapSource) -> None:
        """Replace the map by another in the same frame, keeping the pose."""
        self._map.replace(MapSource.of(map_cloud))

    def configure(self, **options: Any) -> None:
        """Change options, keeping the pose."""
        settings = self.settings.updated(options)
        self._tracker.configure(settings, settings.hold_time)
        self.settings = settings

    def reset(self) -> None:
        """Forget the pose, so that the next scan is searched for in the whole map."""
        self._start(None)

    def set_initial_pose(self, pose: ArrayLike) -> None:
        """Say roughly where the next scan is. The map may overrule it.

        With odometry it bridges what the scans leave free. Its height only chooses between
        floors that are alike.
        """
        self._start(as_transform(pose, "pose"))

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
        checked = self._tracker.scan_of(scan, times)
        self._map.check_kind(checked)
        return self._tracker.track(checked, stamp, odometry).result

    def _start(self, pose: Array | None) -> None:
        self._map.forget_scans()
        output = Output(continuous=False, bridge_time=self.settings.hold_time)
        if pose is not None:
            output.unchecked = 0.0
        self._tracker = Tracker(self.settings, self._deskewing, self._imu, self._map, output, pose)
