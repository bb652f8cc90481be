"""The `slam` mode: odometry, and map -> odom from a map that it makes as it goes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from trivoc_ros.covariance import mounted_covariance
from trivoc_ros.files.graphs import read_heading
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.mapping.cartographer import Cartographer
from trivoc_ros.mapping.mapper import Mapper, check_kind, halves_of
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.outputs import MapFiles
from trivoc_ros.mapping.saving import stored_settings
from trivoc_ros.mapping.sighting import Fix, Sighting
from trivoc_ros.messages.decode import frame_name
from trivoc_ros.messages.frames import Lookup
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.correction import Correction
from trivoc_ros.modes.mapping import add_to_map
from trivoc_ros.modes.odometry import DeadReckoningMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.stream import check_distinct
from trivoc_ros.result import Status
from trivoc_ros.tracking.front import tracker_of
from trivoc_ros.tracking.tracked_pose import TrackedPose

NOT_FOUND = (
    "The robot has not been found in the map, so only odometry goes on; drive where it has been."
)
NEW_ORIGIN = "The map's origin has moved to the start of its largest piece; earlier goals are void."


class SlamMode(DeadReckoningMode[Mapper]):
    """Its mapper tracks, and hands the keyframes to `keep`, whose answer is to be put in `fix`."""

    wants_looks = may_share_odom = True

    def __init__(self, settings: Settings, lookup: Lookup) -> None:
        self.files = map_files_of(settings)
        self.files.check()
        self._heading = None if self.files.resumed is None else read_heading(self.files.resumed)
        if self._heading is not None:
            self.files.check_kind(self._heading.in_plane)
        self.options = self._options_of(settings)
        super().__init__(settings, lookup, Mapper(**self.options))
        self.keep: Callable[[Sighting], None] = self._keep_here
        self.fix: Fix | None = None
        self.map_fault = ""  # why the map does not grow
        self._surveyor = halves_of(self.odometry)[0]
        self._surveyor.keep, self._surveyor.scans = lambda sighting: self.keep(sighting), None
        self._in_map = Correction()
        self._used: Fix | None = None  # for the last scan
        self._origin = 0  # of the last fix that was used

    @property
    def map_frame(self) -> str:
        return frame_name(self.settings.map_frame) or "map"

    @property
    def bridge_time(self) -> float:
        return self.odometry.settings.bridge_time

    @property
    def corrections(self) -> list[Correction]:
        return [self.correction, self._in_map]

    @cached_property
    def cartographer(self) -> Cartographer:
        """A replay's, which is repeatable since each scan waits for it. A node has its own."""
        return Cartographer(self.options, self.files.resumed)

    def odometry_frame(self, base: str, in_plane: bool, stamp: int) -> str:
        return super().odometry_frame(base, self.settings.use_odometry, stamp)

    def configure(self, settings: Settings) -> None:
        files = map_files_of(settings)
        files.check()
        super().configure(settings)
        self.files = files

    def set_options(self, settings: Settings) -> None:
        mapper = self.odometry
        mapper.settings = MapperOptions.of(self._options_of(settings))
        tracker_of(mapper).configure(mapper.settings, mapper.settings.bridge_time)

    def start_again(self) -> None:
        self.odometry.interrupt()

    def flush(self) -> None:
        """Before a save, so that the map reaches to where the robot is."""
        self._surveyor.flush()

    def finish(self) -> list[str]:
        if not (self.files.output or self.files.graph):
            return []
        self.flush()
        return [self.cartographer.save(self.files)]

    def process(self, stamp: int, messages: dict[str, Any]) -> Outcome:
        reading = self.read_scans(messages, stamp)
        frames = {"odom_frame": frame_name(self.settings.odom_frame), "base_frame": reading.base}
        check_distinct(map_frame=self.map_frame, **frames)
        if self._heading is not None:
            check_kind(self._heading.in_plane, reading.in_plane, reading.points)
        return self.step(stamp, reading, partial(add_to_map, self, self.odometry, reading, stamp))

    def run(self, job: Job) -> Outcome:
        odometry = super().run(job)
        details = odometry.details | ({"map": self.map_fault} if self.map_fault else {})
        outcome = replace(
            odometry, pose=None, tf=None, twist=None, odometry=odometry, details=details
        )
        if odometry.pose is not None:
            outcome = self._onto_tf(self._placed_in_map(outcome, odometry), job)
        if job.leap:
            return outcome
        return self._in_map.update(outcome, self.bridge_time, self.settings.transform_tolerance)

    def _placed_in_map(self, outcome: Outcome, odometry: Outcome) -> Outcome:
        result, fix, step = odometry.registration, self.fix, self._surveyor.step
        assert isinstance(result, TrackedPose)
        assert odometry.pose is not None
        assert self._mounting is not None
        assert step is not None
        if found := self._surveyor.in_map(fix):
            base = found[0] @ invert(self._mounting)
            covariance: Array | None = mounted_covariance(found[1], found[0], base)
            result = self._with_jump(result, fix)
        elif fix is None and self._heading is None and not self._surveyor.run:
            base, covariance = odometry.pose.transform, odometry.covariance  # the map starts there
        else:
            self._used = None
            result = replace(result, status=Status.NO_CONSENSUS, reason=NOT_FOUND, bridged=False)
            return replace(
                outcome, status=str(result.status), reason=NOT_FOUND, registration=result
            )
        motion = base @ invert(odometry.pose.transform)
        correction = motion
        if self._shares_odom and step.query.odometry is not None:
            correction = base @ self._mounting @ invert(step.query.odometry)
        return replace(
            outcome,
            reason=result.reason,
            registration=result.in_frame(motion),
            frame=self.map_frame,
            pose=Link(self.map_frame, odometry.pose.child, base),
            covariance=covariance,
            tf=Link(self.map_frame, odometry.pose.parent, correction),
            tf_offsets=(0,),
        )

    def _with_jump(self, result: TrackedPose, fix: Fix | None) -> TrackedPose:
        before, self._used, step = self._used, fix, self._surveyor.step
        if fix is None or fix is before or step is None:
            return result
        if fix.origin != self._origin:
            news, self._origin = NEW_ORIGIN, fix.origin
        elif before is None or before.run != fix.run:
            news = "The robot was found in the map." * bool(self._heading or fix.run)
        else:
            jump = pose_error(fix.correction @ step.pose, before.correction @ step.pose)[1]
            news = f"A loop moved the pose by {jump:.3g}." * bool(jump > 2 * step.map.voxel_size)
        return (
            replace(result, event="relocalized", reason=f"{news} {result.reason}")
            if news
            else result
        )

    def _keep_here(self, sighting: Sighting) -> None:
        self.fix = self.cartographer.add(sighting)

    def _options_of(self, settings: Settings) -> dict[str, Any]:
        """Those that are set win over a saved map's."""
        usual, options = Settings().subset(MapperOptions), settings.subset(MapperOptions)
        given = {name: value for name, value in options.items() if value != usual[name]}
        given["bridge_time"] = max(settings.bridge_time, settings.hold_time)
        if self._heading is None:
            return given
        return stored_settings(self._heading, given).subset(MapperOptions)


def map_files_of(settings: Settings) -> MapFiles:
    names = settings.output, settings.save_graph, settings.resume
    return MapFiles(*(Path(name).expanduser() if name else None for name in names))
