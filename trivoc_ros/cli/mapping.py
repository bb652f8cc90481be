"""trivoc map: make a map, with its loops closed, from bags or folders of scans."""

from __future__ import annotations

import argparse
import json
from collections import Counter
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from trivoc_ros.cli.flags import (
    SCANS_SCALE,
    add_file_flags,
    add_option_flags,
    add_report_flag,
    file_path,
    parameter_files,
    scales_of,
    stored_values,
    typed_values,
)
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.recorders import TUM_HEADER, tum_line
from trivoc_ros.cli.recording import add_recording_arguments, noting_signals, typed_choices
from trivoc_ros.cli.report import INTERRUPTED, NOT_TRUSTED, TRUSTED
from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.options import FileOptions
from trivoc_ros.errors import InputError, require
from trivoc_ros.evaluation.run import RunLog
from trivoc_ros.files.baseline import FORMAT_VERSION, stamp_text
from trivoc_ros.files.clouds.saving import CLOUD_SUFFIXES
from trivoc_ros.files.inputs import recording_input
from trivoc_ros.files.writing import PICTURE_SUFFIXES, whole_file
from trivoc_ros.geometry import Array
from trivoc_ros.inspection import page, plans, reports
from trivoc_ros.mapping.mapper import Mapper, halves_of
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.outputs import MapFiles
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.messages.recordings import open_recording
from trivoc_ros.modes.mapping import MappingMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.suited_replay import SuitedReplay
from trivoc_ros.result import Status

SPECS = (
    MapperOptions.specs()
    | SCANS_SCALE
    | {
        name: Settings.specs()[name]
        for name in ("base_frame", "guess_frame", "transform_timeout", "scan_topics", "use_imu")
    }
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser, ["scan", "imu"], several=True)
    parser.add_argument("--resume", type=file_path, metavar="FILE", help="a saved graph to extend")
    add_file_flags(parser)
    group = parser.add_argument_group("outputs")
    for flag, text in (
        ("--output", f"the map: {' '.join(CLOUD_SUFFIXES)}, or for a 2D laser a grid's .yaml"),
        ("--save-graph", "the keyframes and edges, for --resume; it may replace that graph"),
        ("--trajectory", "every scan's corrected pose in TUM format"),
        ("--picture", "the map from above, with the path and its loops"),
    ):
        group.add_argument(flag, type=file_path, metavar="FILE", help=text)
    add_report_flag(group)
    add_option_flags(parser, SPECS)


def run(arguments: argparse.Namespace) -> int:
    files = MapFiles(arguments.output, arguments.save_graph, arguments.resume)
    asked_for = arguments.trajectory, arguments.picture, arguments.report, arguments.json
    if not (files.output or files.graph or any(asked_for)):
        raise InputError("Say where the map goes, as in --output site.pcd.")
    choices, asked = typed_choices(arguments)
    stored = stored_values(arguments, choices.topics.get("scan", ""))
    values = (
        {n: v for n, v in stored.items() if n in SPECS} | asked | typed_values(arguments, SPECS)
    )
    # The mapper broadcasts nothing, so odom_frame only has to differ from guess_frame.
    settings = Settings(mode="odometry", odom_frame="").changed(values)
    options = {"resolution": values.get("resolution")} | settings.subset(MapperOptions)
    options = {name: value for name, value in options.items() if name in values}
    others = [
        (arguments.trajectory, ()),
        (arguments.picture, PICTURE_SUFFIXES),
        (arguments.report, page.SUFFIXES),
    ]
    files.check(others, [*map(recording_input, arguments.bag), *parameter_files(arguments)])
    if arguments.picture:
        require("matplotlib", "--picture")  # now, rather than after the whole bag
    if arguments.report:
        page.check_libraries()
    mapper = Mapper.load(files.resumed, **options) if files.resumed else Mapper(**options)
    drives = Drives(mapper, files, settings.updated(mapper.settings.subset(Settings)))
    with noting_signals() as signals, ExitStack() as stack:
        scale, _ = scales_of(settings.subset(FileOptions))
        # All are opened first, so that a fault in the last does not wait for the others.
        bags = [
            stack.enter_context(open_recording(path, say, True, scale)) for path in arguments.bag
        ]
        given = values | {"mode": "odometry"}
        replays = [
            SuitedReplay(bag, given, drives.settings, choices, say, drives.mode) for bag in bags
        ]
        for replay in replays:
            drives.track(replay, signals)
            if signals:
                say("Interrupted; no map was written.")
                return INTERRUPTED
    if is_mirrored := any(replay.is_mirrored for replay in replays):
        say("The map and the path were turned over to match the wheels.")
    roll = np.diag([1.0, -1, -1, 1]) if is_mirrored else np.eye(4)
    poses = roll @ mapper.poses() @ np.reshape([base for _, base in drives.log], (-1, 4, 4)) @ roll
    record = drives.record(poses)
    is_mapped, cloud = record["status"] == Status.OK, None
    if is_mapped:
        cloud = _write(arguments, drives, poses, roll)
        record["points"] = 0 if cloud is None else len(cloud.points)
    left_out = [
        f"Left out: {piece['scans']} scans from {stamp_text(piece['first_stamp_ns'])} to"
        f" {stamp_text(piece['last_stamp_ns'])}, which a gap cut off and no overlap joins to the"
        " map."
        for piece in record["unjoined"]
    ]
    if arguments.report:
        whole, merged = (
            drives.outcomes.run(arguments.bag[0], "slam"),
            None if cloud is None else cloud.points,
        )
        contents = reports.of_map(mapper, whole, poses[:, :3, 3], roll, merged)
        head = (
            "map",
            ", ".join(map(str, arguments.bag)),
            record["status"],
            is_mapped,
            record["reason"],
        )
        rest = contents.figures, contents.sections, mapper.settings, left_out
        page.save_page(arguments.report, page.Page(*head, *rest))
    print(json.dumps(record) if arguments.json else f"{record['status']}: {record['reason']}")
    for status, first in drives.refusals.items():
        when = stamp_text(first.stamp)
        say(f"{drives.counts[status]} {status}, the first at {when}: {first.reason}")
    for line in left_out:
        say(line)
    return TRUSTED if is_mapped else NOT_TRUSTED


class Drives:
    """One mapper's bags, and what came of their scans."""

    def __init__(self, mapper: Mapper, files: MapFiles, settings: Settings) -> None:
        self.mapper, self.files, self.settings = mapper, files, settings
        self.log: list[tuple[int, Array]] = []
        self.mode = partial(MappingMode, mapper, self.log)
        self.outcomes = RunLog()
        self.counts: Counter[str] = Counter()
        self.refusals: dict[str, Outcome] = {}  # the first of each kind
        self._loaded = {s.scan: s.stamp for s in halves_of(mapper)[1].stations}

    def track(self, replay: SuitedReplay, signals: list[int]) -> None:
        self.mapper.interrupt()
        for outcome in _bar(replay.outcomes(say), "tracking", replay.length, unit="scan"):
            self.counts[outcome.status] += 1
            self.outcomes.add(outcome)
            if outcome.warning:
                say(outcome.warning)
            if outcome.trusted:
                self.files.check_kind(self.mapper.in_plane)
            else:
                self.refusals.setdefault(outcome.status, outcome)
            if signals:
                return

    def record(self, poses: Array) -> dict[str, Any]:
        mapper, inputs, known = self.mapper, self.counts.total(), np.isfinite(poses[:, 0, 0])
        stamps = self._loaded | dict(enumerate(stamp for stamp, _ in self.log))
        loops, pieces = mapper.loops(), mapper.pieces()
        reason = (
            f"{known.sum()} of {inputs} scans are in the map, with {len(mapper.keyframes())}"
            f" keyframes and {len(loops)} loops."
        )
        mapped = known.any() if self._loaded else known.sum() > 1 or known.sum() == inputs == 1
        if not mapped and self._loaded:
            reason = f"No scan was found in {self.files.resumed}, so nothing was written."
        elif not mapped:
            reason = f"No two of the {inputs} scans join, so there is no map."
        return {
            "format_version": FORMAT_VERSION,
            "status": str(Status.OK if mapped else Status.NO_CONSENSUS),
            "reason": reason,
            "transform": (poses[known][-1] if known.any() else np.eye(4)).tolist(),
            "scans": int(known.sum()),
            "voxel_size": mapper.voxel_size,
            "loops": [[stamps[one], stamps[other]] for one, other in loops],
            "unjoined": [
                {"scans": len(p), "first_stamp_ns": stamps[p[0]], "last_stamp_ns": stamps[p[-1]]}
                for p in pieces[1:]
            ],
        }


def _bar(*arguments: Any, **keywords: Any) -> Any:
    return require("tqdm", "trivoc map").tqdm(*arguments, **keywords, disable=None)


def _write(
    arguments: argparse.Namespace, drives: Drives, poses: Array, motion: Array
) -> Cloud | None:
    """Returns the map's points, if they were wanted."""
    mapper, files = drives.mapper, drives.files
    if files.graph:
        mapper.save(files.graph)
    if arguments.trajectory:
        with whole_file(arguments.trajectory) as draft:
            rows = zip(drives.log, poses, strict=True)
            lines = (tum_line(stamp, pose) for (stamp, _), pose in rows if np.isfinite(pose[0, 0]))
            draft.write_text(TUM_HEADER + "".join(lines))
    if not (files.output or arguments.picture or arguments.report):
        return None
    with _bar(desc="merging", total=len(mapper.keyframes()), unit="keyframe") as progress:
        cloud = files.write_map(mapper, motion, progress.update)
    if arguments.picture:
        loops = [loop for loop in mapper.loops() if min(loop) >= 0]
        plans.save_map(arguments.picture, cloud, poses[:, :3, 3], loops)
    return cloud
