"""trivoc stitch: join a folder of clouds, or of RGB-D frames, into one cloud."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from trivoc_ros.cli.flags import (
    SCANS_SCALE,
    add_file_flags,
    add_option_flags,
    add_report_flag,
    file_path,
    given_options,
    parameter_files,
    scales_of,
)
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.report import NOT_TRUSTED, TRUSTED
from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.merging import Merger
from trivoc_ros.clouds.options import FileOptions, RgbdOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import camera_of
from trivoc_ros.errors import InputError, require
from trivoc_ros.files import writing
from trivoc_ros.files.clouds.saving import CLOUD_SUFFIXES, save_cloud
from trivoc_ros.files.frames import find_intrinsics, has_frames, list_frames
from trivoc_ros.files.inputs import frames_input, scans_input
from trivoc_ros.files.sequences import list_scans
from trivoc_ros.files.tables.matrices import read_intrinsics
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import Array, invert
from trivoc_ros.inspection import page, pictures, reports
from trivoc_ros.inspection.scene import Station, share_of_points
from trivoc_ros.mapping.folders import CloudFolder, FrameFolder
from trivoc_ros.mapping.links import CheckedLink
from trivoc_ros.mapping.stitching import Stitch, place_frames
from trivoc_ros.result import FORMAT_VERSION, Status

MOST_FRAMES = 2_000  # all are held in memory, at about 5 MB each
UNNAMED_COLUMNS = (".npy", ".xyz", ".txt")  # where another column would be taken for something else


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=file_path,
        help="clouds; or NAME.color.jpg and NAME.depth.png; or folders color and depth",
    )
    parser.add_argument(
        "--intrinsics",
        nargs="+",
        metavar="VALUE",
        help="RGB-D: a file, or FX FY CX CY. Default: the folder's file.",
    )
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use every Nth frame")
    add_file_flags(parser)
    group = parser.add_argument_group("outputs")
    group.add_argument(
        "--output", type=file_path, metavar="FILE", help=f"the cloud: {' '.join(CLOUD_SUFFIXES)}"
    )
    group.add_argument("--picture", type=file_path, metavar="FILE", help="two views of the cloud")
    add_report_flag(group)
    group.add_argument(
        "--resolution",
        type=float,
        default=FrameFolder.resolution,
        metavar="N",
        help="the cloud's spacing. Default: a tenth of the voxel size, or 0.01 m for RGB-D.",
    )
    add_option_flags(parser, RgbdOptions.specs() | SCANS_SCALE)


def run(arguments: argparse.Namespace) -> int:
    options, scales = given_options(arguments, RgbdOptions, FileOptions)
    settings, (scale, _) = RgbdOptions.of(options), scales_of(scales)
    is_typed = arguments.resolution is not FrameFolder.resolution
    if arguments.every < 1 or not 1e-4 <= arguments.resolution < math.inf:
        raise InputError("--every must be 1 or more, and --resolution 0.0001 or more.")
    folder, bar = (
        _folder(arguments, settings, scale),
        partial(require("tqdm", "trivoc stitch").tqdm, disable=None),
    )
    require("gtsam", "trivoc stitch")
    if arguments.report:
        page.check_libraries()
    names = folder.names[:: arguments.every]
    if len(names) > MOST_FRAMES:
        raise InputError(
            f"There are {len(names)} frames and the limit is {MOST_FRAMES}; raise --every."
        )

    frames, unplaced = {}, {}
    for name in bar(names, "reading", unit="frame"):
        try:
            frames[name] = folder.prepared(name)
        except InputError as error:
            unplaced[name] = str(error)
    if not frames:
        raise InputError(next(iter(unplaced.values())))
    names = list(frames)
    with bar(desc="placing", total=2 * len(frames)) as progress:
        stitch = place_frames(list(frames.values()), settings, progress.update)
    unplaced |= {names[index]: reason for index, reason in sorted(stitch.reasons.items())}
    first = folder.centring(names[min(stitch.poses)])
    poses = {
        names[i]: invert(first) @ p @ folder.centring(names[i])
        for i, p in sorted(stitch.poses.items())
    }

    joined, is_optical = len(poses) > 1, isinstance(folder, FrameFolder)
    merger = Merger(arguments.resolution if is_typed else folder.resolution)
    is_merged, stations = joined and bool(arguments.output or arguments.picture), []
    for name, pose in (
        bar(poses.items(), "merging", unit="frame") if is_merged or arguments.report else ()
    ):
        cloud = folder.cloud(name).within(settings.min_range, settings.max_range)
        if is_merged:
            merger.add(cloud.moved(pose))
        if arguments.report:
            most = share_of_points(len(poses))
            stations.append(Station.of(name, pose, cloud.points, most, frames[name]))
    if is_merged:
        _save_merged(arguments, merger, np.array(list(poses.values())), is_optical)
    links = (
        _links(stitch, names, list(frames.values())) if arguments.json or arguments.report else []
    )
    status = Status.OK if joined else Status.NO_CONSENSUS
    total = len(poses) + len(unplaced)
    reason = f"{len(poses)} of {total} frames were placed, relative to {next(iter(poses))}."
    if arguments.report:
        size = frames[names[0]].voxel_size
        contents = reports.of_stitch(stations, poses, links, unplaced, size, is_optical)
        head = "stitch", str(arguments.folder), str(status), joined, reason
        page.save_page(
            arguments.report, page.Page(*head, contents.figures, contents.sections, settings)
        )
    if arguments.json:
        matrices = {name: pose.tolist() for name, pose in poses.items()}
        record = {"format_version": FORMAT_VERSION, "status": str(status), "reason": reason}
        record |= {"transform": [*matrices.values()][-1], "poses": matrices, "unplaced": unplaced}
        print(json.dumps(record | {"links": [link.to_dict() for link in links]}))
    else:
        lines = [f"Not placed: {name}: {why}" for name, why in unplaced.items()]
        print("\n".join([f"{status}: {reason}", *lines]))
    return TRUSTED if joined else NOT_TRUSTED


def _save_merged(
    arguments: argparse.Namespace, merger: Merger, poses: Array, is_optical: bool
) -> None:
    cloud = merger.cloud()
    if arguments.output:
        is_named = arguments.output.suffix.lower() not in UNNAMED_COLUMNS
        index = {"scan_index": merger.sources().astype(np.uint16)} if is_named else {}
        save_cloud(arguments.output, Cloud(cloud.points, cloud.fields | index))
    if arguments.picture:
        pictures.save_scene(arguments.picture, cloud, poses, is_optical)


def _links(
    stitch: Stitch, names: Sequence[str], frames: Sequence[PreparedCloud]
) -> list[CheckedLink]:
    return [
        CheckedLink.of(edge, names.__getitem__, frames.__getitem__, stitch.poses.__getitem__)
        for edge in stitch.edges
    ]


def _folder(
    arguments: argparse.Namespace, settings: RgbdOptions, scale: Scale
) -> CloudFolder | FrameFolder:
    outputs = [(arguments.output, CLOUD_SUFFIXES), (arguments.picture, writing.PICTURE_SUFFIXES)]
    outputs.append((arguments.report, page.SUFFIXES))
    stored = parameter_files(arguments)
    if not (arguments.intrinsics or has_frames(arguments.folder)) and (
        files := list_scans(arguments.folder, say)
    ):
        writing.check_outputs(outputs, [scans_input(arguments.folder, files), *stored])
        return CloudFolder(files, settings, say, scale)
    if scale.factor != 1:
        say("--source-scale is for clouds, and is not used; for RGB-D frames give --depth-scale.")
    listed = list_frames(arguments.folder)
    given = arguments.intrinsics or [str(find_intrinsics(arguments.folder))]
    camera = read_intrinsics(file_path(given[0])) if len(given) == 1 else camera_of(given)
    writing.check_outputs(outputs, [frames_input(arguments.folder), given[0], *stored])
    return FrameFolder(listed, camera, settings)
