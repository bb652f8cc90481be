"""trivoc stitch: join a folder of RGB-D frames into one coloured cloud."""

from __future__ import annotations

import argparse
import json
import math

import numpy as np

from trivoc_ros.cli import pictures
from trivoc_ros.cli.flags import add_option_flags, file_path, given_options
from trivoc_ros.cli.report import NOT_TRUSTED, TRUSTED
from trivoc_ros.clouds.options import RgbdOptions
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame, camera_of
from trivoc_ros.errors import InputError, require
from trivoc_ros.files import writing
from trivoc_ros.files.baseline import FORMAT_VERSION
from trivoc_ros.files.frames import (
    FrameFiles,
    find_intrinsics,
    list_frames,
    read_image,
    read_intrinsics,
)
from trivoc_ros.geometry import Array
from trivoc_ros.mapping.stitching import merge, place_frames
from trivoc_ros.result import Status

MOST_FRAMES = 2_000  # all are held in memory, at about 5 MB for each VGA frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=file_path,
        help="NAME.color.jpg and NAME.depth.png, or folders color and depth",
    )
    parser.add_argument(
        "--intrinsics",
        nargs="+",
        metavar="VALUE",
        help="a file, or FX FY CX CY. Default: the folder's file.",
    )
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use every Nth frame")
    group = parser.add_argument_group("outputs")
    group.add_argument(
        "--output",
        type=file_path,
        metavar="FILE",
        help=f"the cloud: {' '.join(writing.CLOUD_SUFFIXES)}",
    )
    group.add_argument("--picture", type=file_path, metavar="FILE", help="two views of the cloud")
    group.add_argument(
        "--resolution",
        type=float,
        default=0.01,
        metavar="N",
        help="the cloud's spacing. Default: 0.01 m.",
    )
    add_option_flags(parser, RgbdOptions)


def run(arguments: argparse.Namespace) -> int:
    settings = RgbdOptions.of(given_options(arguments, RgbdOptions))
    if arguments.every < 1 or not 1e-4 <= arguments.resolution < math.inf:
        raise InputError("--every must be 1 or more, and --resolution 0.0001 or more.")
    listed = list_frames(arguments.folder)
    files = listed[:: arguments.every]
    if len(files) > MOST_FRAMES:
        raise InputError(
            f"There are {len(files)} frames and the limit is {MOST_FRAMES}; raise --every."
        )
    given = arguments.intrinsics or [str(find_intrinsics(arguments.folder))]
    camera = read_intrinsics(file_path(given[0])) if len(given) == 1 else camera_of(given)
    outputs = [
        (arguments.output, writing.CLOUD_SUFFIXES),
        (arguments.picture, writing.PICTURE_SUFFIXES),
    ]
    writing.check_outputs(
        outputs, [given[0], *(p for frame in listed for p in (frame.color, frame.depth))]
    )

    bar = require("tqdm", "trivoc stitch").tqdm
    frames, unplaced = {}, {}
    for frame in bar(files, "reading", unit="frame", disable=None):
        try:
            frames[frame.name] = _read_frame(frame, camera, settings)
        except InputError as error:
            unplaced[frame.name] = str(error)
    if not frames:
        raise InputError(next(iter(unplaced.values())))
    names, prepared = list(frames), list(frames.values())
    with bar(desc="placing", total=len(frames) - 1, unit="frame", disable=None) as progress:
        stitch = place_frames(prepared, settings, progress.update)
    unplaced |= {names[index]: reason for index, reason in sorted(stitch.reasons.items())}
    poses = {names[index]: pose for index, pose in sorted(stitch.poses.items())}

    joined = len(poses) > 1
    if joined and (arguments.output or arguments.picture):
        views = [(frames[name].images, pose) for name, pose in poses.items()]
        points, colours = merge(
            views, arguments.resolution, (settings.min_range, settings.max_range or math.inf)
        )
        if arguments.output:
            writing.write_cloud(arguments.output, points, colours)
        if arguments.picture:
            pictures.save_scene(arguments.picture, points, colours, np.array(list(poses.values())))
    _print_result(arguments.json, poses, unplaced)
    return TRUSTED if joined else NOT_TRUSTED


def _read_frame(files: FrameFiles, camera: Array, settings: RgbdOptions) -> RgbdFrame:
    if files.depth is None:
        raise InputError(f"{files.color} has no depth image.")
    color, depth = read_image(files.color), read_image(files.depth)
    if depth.dtype == np.uint8:
        raise InputError(f"{files.depth} has 8 bits, so it is a preview; use the 16-bit depth.")
    return RgbdFrame.of(Images(color, depth, camera, settings.depth_scale), settings)


def _print_result(as_json: bool, poses: dict[str, Array], unplaced: dict[str, str]) -> None:
    status = Status.OK if len(poses) > 1 else Status.NO_CONSENSUS
    total, first = len(poses) + len(unplaced), next(iter(poses))
    reason = f"{len(poses)} of {total} frames were placed, relative to {first}."
    if not as_json:
        lines = [f"Not placed: {name}: {why}" for name, why in unplaced.items()]
        print("\n".join([f"{status}: {reason}", *lines]))
        return
    matrices = {name: pose.tolist() for name, pose in poses.items()}
    record = {"format_version": FORMAT_VERSION, "status": str(status), "reason": reason}
    last = list(matrices.values())[-1]
    print(json.dumps(record | {"transform": last, "poses": matrices, "unplaced": unplaced}))
