"""trivoc map: make a map, with its loops closed, from a bag or a folder of scans."""

from __future__ import annotations

import argparse
import json
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from trivoc_ros.cli import plans
from trivoc_ros.cli.flags import (
    add_file_flags,
    add_option_flags,
    file_path,
    stored_values,
    typed_values,
)
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.recorders import TUM_HEADER, tum_line
from trivoc_ros.cli.recording import add_recording_arguments, noting_signals, suited
from trivoc_ros.cli.report import INTERRUPTED, NOT_TRUSTED, TRUSTED
from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.baseline import FORMAT_VERSION, stamp_text
from trivoc_ros.files.grids import GRID_SUFFIXES, image_beside, save_grid
from trivoc_ros.files.saving import CLOUD_SUFFIXES, save_cloud
from trivoc_ros.files.writing import PICTURE_SUFFIXES, check_outputs, whole_file
from trivoc_ros.geometry import Array
from trivoc_ros.mapping.mapper import Mapper
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.messages.recordings import open_recording
from trivoc_ros.modes.mapping import MappingMode
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.settings import Settings
from trivoc_ros.result import Status

SPECS = MapperOptions.specs() | {
    name: Settings.specs()[name] for name in ("base_frame", "guess_frame", "transform_timeout")
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser, ["scan"])
    add_file_flags(parser)
    group = parser.add_argument_group("outputs")
    for flag, text in (
        ("--output", f"the map: {' '.join(CLOUD_SUFFIXES)}, or for a 2D laser a grid's .yaml"),
        ("--trajectory", "every scan's corrected pose in TUM format"),
        ("--picture", "the map from above, with the path and its loops"),
    ):
        group.add_argument(flag, type=file_path, metavar="FILE", help=text)
    add_option_flags(parser, SPECS)


def run(arguments: argparse.Namespace) -> int:
    if not (arguments.output or arguments.trajectory or arguments.picture or arguments.json):
        raise InputError("Say where the map goes, as in --output site.pcd.")
    topics = {"scan": arguments.scan_topic} if arguments.scan_topic else {}
    stored = stored_values(arguments, arguments.scan_topic or "")
    values = {n: v for n, v in stored.items() if n in SPECS} | typed_values(arguments, SPECS)
    # The mapper broadcasts nothing, so odom_frame only has to differ from guess_frame.
    settings = Settings(mode="odometry", odom_frame="").changed(values)
    own = {name: values.get(name, SPECS[name].default) for name in ("bridge_time", "resolution")}
    mapper = Mapper(**settings.subset(MapperOptions) | own)
    outputs = [
        (arguments.output, (*CLOUD_SUFFIXES, *GRID_SUFFIXES)),
        (image_beside(arguments.output) if _wants_grid(arguments) else None, ()),
        (arguments.trajectory, ()),
        (arguments.picture, PICTURE_SUFFIXES),
    ]
    check_outputs(outputs, [arguments.bag, arguments.params_file])
    if arguments.picture:
        require("matplotlib", "--picture")  # now, rather than after the whole bag
    bar = partial(require("tqdm", "trivoc map").tqdm, disable=None)

    counts: Counter[str] = Counter()
    refusals: dict[str, Outcome] = {}
    with noting_signals() as signals, open_recording(arguments.bag, say, whole=True) as bag:
        settings = suited(settings, values | {"mode": "odometry"}, topics, bag, arguments.tf_topic)
        replay = Replay(bag, settings, topics, arguments.tf_topic, partial(MappingMode, mapper))
        for outcome in bar(replay.outcomes(say), "tracking", replay.length, unit="scan"):
            counts[outcome.status] += 1
            if outcome.warning:
                say(outcome.warning)
            if not outcome.trusted:
                refusals.setdefault(outcome.status, outcome)
            if outcome.trusted and _wants_grid(arguments) and not mapper.in_plane:
                raise InputError("Only a 2D laser's scans make a grid; save these as a .pcd file.")
            if signals:
                say("Interrupted; no map was written.")
                return INTERRUPTED
    assert isinstance(replay.mode, MappingMode)
    poses, motion = replay.mode.trajectory()
    record = _record(replay.mode, poses, counts.total())
    if record["status"] == Status.OK:
        record["points"] = _write(arguments, replay.mode, poses, motion, bar)
    notes = [
        f"{counts[s]} {s}, the first at {stamp_text(o.stamp)}: {o.reason}"
        for s, o in refusals.items()
    ]
    notes += [
        f"Left out: {piece['scans']} scans from {stamp_text(piece['first_stamp_ns'])} to"
        f" {stamp_text(piece['last_stamp_ns'])}, which a gap cut off and no overlap"
        " joins to the map."
        for piece in record["unjoined"]
    ]
    print(json.dumps(record) if arguments.json else f"{record['status']}: {record['reason']}")
    for note in notes:
        say(note)
    return TRUSTED if record["status"] == Status.OK else NOT_TRUSTED


def _wants_grid(arguments: argparse.Namespace) -> bool:
    return arguments.output is not None and arguments.output.suffix.lower() in GRID_SUFFIXES


def _record(mode: MappingMode, poses: Array, inputs: int) -> dict[str, Any]:
    mapper, stamps, known = mode.mapper, mode.stamps, np.isfinite(poses[:, 0, 0])
    loops, pieces = mapper.loops(), mapper.pieces()
    reason = (
        f"{known.sum()} of {inputs} scans are in the map, with {len(mapper.keyframes())} keyframes"
        f" and {len(loops)} loops."
    )
    mapped = known.sum() > 1 or known.sum() == inputs == 1
    return {
        "format_version": FORMAT_VERSION,
        "status": str(Status.OK if mapped else Status.NO_CONSENSUS),
        "reason": reason if mapped else f"No two of the {inputs} scans join, so there is no map.",
        "transform": (poses[known][-1] if known.any() else np.eye(4)).tolist(),
        "scans": int(known.sum()),
        "voxel_size": mapper.voxel_size,
        "loops": [[stamps[one], stamps[other]] for one, other in loops],
        "unjoined": [
            {
                "scans": len(piece),
                "first_stamp_ns": stamps[piece[0]],
                "last_stamp_ns": stamps[piece[-1]],
            }
            for piece in pieces[1:]
        ],
    }


def _write(
    arguments: argparse.Namespace, mode: MappingMode, poses: Array, motion: Array, bar: Any
) -> int:
    """Returns the number of the map's points."""
    if arguments.trajectory:
        with whole_file(arguments.trajectory) as draft:
            lines = (
                tum_line(s, p)
                for s, p in zip(mode.stamps, poses, strict=True)
                if np.isfinite(p[0, 0])
            )
            draft.write_text(TUM_HEADER + "".join(lines))
    if not (arguments.output or arguments.picture):
        return 0
    with bar(desc="merging", total=len(mode.mapper.keyframes()), unit="keyframe") as progress:
        grid = mode.mapper.grid(progress.update, motion) if mode.mapper.in_plane else None
        cloud = (
            mode.mapper.cloud(progress.update).moved(motion)
            if grid is None
            else Cloud(grid.walls())
        )
    if grid is not None and _wants_grid(arguments):
        save_grid(arguments.output, grid)
    elif arguments.output:
        save_cloud(arguments.output, cloud)
    if arguments.picture:
        plans.save_map(arguments.picture, cloud, poses[:, :3, 3], mode.mapper.loops())
    return len(cloud.points)
