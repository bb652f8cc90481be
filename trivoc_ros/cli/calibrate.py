"""trivoc calibrate: find one LiDAR's mounting in another, from a bag."""

from __future__ import annotations

import argparse
import json
from typing import Any

import numpy as np

from trivoc_ros.calibration.description import (
    deviations,
    numbers,
    publisher_command,
    rpy_of,
    urdf_joint,
)
from trivoc_ros.calibration.mounting import Calibration, calibrate
from trivoc_ros.cli.flags import add_option_flags, file_path, typed_values
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.report import NOT_TRUSTED, TRUSTED
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.bags import Bag, open_bag
from trivoc_ros.messages.decode import LASER_SCAN, SCAN
from trivoc_ros.messages.scan_pairs import ScanPairs
from trivoc_ros.modes.bag_topics import choose_topics
from trivoc_ros.result import FORMAT_VERSION, Status

FRAMES, MOST_FRAMES = 20, 100  # all are held in memory
TUNING = {
    name: CloudOptions.specs()[name]
    for name in ("voxel_size", "min_range", "max_range", "strictness", "threads")
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=file_path, help="a rosbag2 folder, or a .mcap, .db3, .bag or .tar file"
    )
    for side, role in (("source", "whose mounting is sought"), ("target", "that it is given in")):
        parser.add_argument(
            f"--{side}-topic", required=True, metavar="TOPIC", help=f"the LiDAR {role}"
        )
    parser.add_argument(
        "--frames",
        type=int,
        default=FRAMES,
        metavar="N",
        help=f"the most frames to use, spread evenly over the bag. Default: {FRAMES}.",
    )
    parser.add_argument(
        "--deskew",
        choices=("auto", "off"),
        default="auto",
        help="off says that each cloud is already deskewed to its stamp. Default: auto.",
    )
    add_option_flags(parser, TUNING)


def run(arguments: argparse.Namespace) -> int:
    settings, instant = CloudOptions.of(typed_values(arguments, TUNING)), arguments.deskew == "off"
    if not 1 <= arguments.frames <= MOST_FRAMES:
        raise InputError(f"--frames must be from 1 to {MOST_FRAMES}.")
    bar = require("tqdm", "trivoc calibrate").tqdm
    with open_bag(arguments.bag, say) as bag:
        source, target = _topics(bag, arguments)
        pairs = ScanPairs(bag, source, target, arguments.frames, say)
        frames = pairs.frames(settings, not instant)
    with bar(total=len(frames), unit="frame", disable=None, leave=False) as progress:
        result = calibrate(frames, settings, instant, progress.update)
    child, parent = pairs.frame_names
    if child == parent or not all(name and name.isprintable() for name in (child, parent)):
        say(f"The frames '{child}' and '{parent}' make no transform, so they get plain names here.")
        child, parent = "source", "target"
    record = _record(result, parent, child) | {"frames": len(frames)}
    print(json.dumps(record) if arguments.json else _text(record))
    return TRUSTED if result.status is Status.OK else NOT_TRUSTED


def _topics(bag: Bag, arguments: argparse.Namespace) -> tuple[str, str]:
    named = {"source": arguments.source_topic, "target": arguments.target_topic}
    source, target = choose_topics(bag, dict.fromkeys(named, SCAN), named).values()
    if source == target:
        raise InputError(f"The source and the target are both {source}; name two LiDARs.")
    for topic in (source, target):
        if bag.types[topic] == LASER_SCAN:
            raise InputError(
                f"{topic} is a 2D laser, whose scans show no height, roll or pitch; calibrate needs"
                " two 3D LiDARs."
            )
    return source, target


def _record(result: Calibration, parent: str, child: str) -> dict[str, Any]:
    pose = result.transform
    record = {
        "format_version": FORMAT_VERSION,
        "status": str(result.status),
        "reason": result.reason,
        "transform": pose.tolist(),
        "source_frame": child,
        "target_frame": parent,
        "frames_used": result.used,
    }
    if result.status is not Status.OK:  # nothing to paste
        return record
    spread = None if result.spread is None else deviations(pose, result.spread).tolist()
    return record | {
        "xyz": pose[:3, 3].tolist(),
        "rpy": rpy_of(pose).tolist(),
        "xyz_spread": spread and spread[:3],
        "rpy_spread": spread and spread[3:],
        "urdf": urdf_joint(pose, parent, child),
        "static_transform_publisher": publisher_command(pose, parent, child),
    }


def _text(record: dict[str, Any]) -> str:
    verdict = f"{record['status']}: {record['reason']}"
    if "xyz" not in record:
        return verdict
    lines = [verdict, "", f"'{record['source_frame']}' in '{record['target_frame']}'"]
    for name, unit, factor, digits in (("xyz", "metres", 1, 4), ("rpy", "degrees", 180 / np.pi, 3)):
        values, spread = (
            "".join(text.rjust(10) for text in numbers(np.multiply(row or [], factor), digits))
            for row in (record[name], record[f"{name}_spread"])
        )
        lines += [f"{name:<8}{values}  {unit}", f"  spread{spread or '   unknown for one frame'}"]
    return "\n".join([*lines, "", record["urdf"], "", record["static_transform_publisher"]])
