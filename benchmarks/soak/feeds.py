"""What each mode is fed, and the right pose for each input."""

from __future__ import annotations

import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from benchmarks import datasets
from benchmarks.laser.logs import log
from trivoc_ros.files.frames import list_frames
from trivoc_ros.files.matrices import read_intrinsics
from trivoc_ros.geometry import Array
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message, laser_message

Messages = dict[str, Any]  # by topic


@dataclass
class Feed:
    parameters: dict[str, Any]
    inputs: Sequence[Messages]
    truths: Sequence[Array | None]  # None where there is no pose
    tolerance: datasets.Tolerance = datasets.OUTDOOR
    is_relative: bool = False  # only the motion between two poses is known
    once: Messages = field(default_factory=dict)


def _pairs(
    parameters: dict[str, Any], pairs: list[tuple[Array, Array, Array]], unrelated: Array
) -> Feed:
    ends = [*((source, target) for source, target, _ in pairs), (pairs[0][0], unrelated)]
    inputs = [
        {"source": cloud_message(0, "a", a), "target": cloud_message(0, "b", b)} for a, b in ends
    ]
    return Feed(parameters, inputs, [*(truth for _, _, truth in pairs), None])


def correspondences(data: Path, _scratch: Path) -> Feed:
    sets = [(m.source, m.target, m.truth) for m in datasets.match_sets(data) if m.threshold == 0.6]
    shuffled = np.random.default_rng(0).permutation(sets[0][1])
    return _pairs({"mode": "correspondences", "inlier_threshold": 0.6}, sets, shuffled)


def clouds(data: Path, _scratch: Path) -> Feed:
    pairs = [
        (datasets.cloud(p.source), datasets.cloud(p.target), p.truth)
        for p in datasets.lidar_pairs(data)
    ]
    return _pairs({"mode": "clouds", "voxel_size": 0.5}, pairs[:-1], pairs[-1][0])


def _there_and_back(
    parameters: dict[str, Any], inputs: list[Messages], truths: Sequence[Array], **rest: Any
) -> Feed:
    return Feed(parameters, [*inputs, *inputs[-2:0:-1]], [*truths, *truths[-2:0:-1]], **rest)


def _street(data: Path, parameters: dict[str, Any], **rest: Any) -> Feed:
    scans, poses = datasets.kitti_drive(data)
    inputs = [{"scan": cloud_message(0, "lidar", scan)} for scan in scans]
    return _there_and_back(
        parameters | {"voxel_size": 0.5, "base_frame": "lidar"}, inputs, poses, **rest
    )


def odometry(data: Path, _scratch: Path) -> Feed:
    return _street(data, {"mode": "odometry"}, is_relative=True)


def localization(data: Path, scratch: Path) -> Feed:
    scans, poses = datasets.kitti_drive(data)
    np.save(scratch / "map.npy", datasets.stitched(scans[::2], poses[::2]))
    return _street(
        data, {"mode": "localization", "use_odometry": False, "map_file": str(scratch / "map.npy")}
    )


def laser(data: Path, _scratch: Path) -> Feed:
    drive, edges = log(data, "fr079"), np.radians(np.arange(-90.25, 90, 0.5))
    inputs, rows = [], list(drive.reference)[1000:1400]
    for row in rows:
        spots, ranges = drive.scans[row] @ np.array([1, 1j]), np.full(len(edges) - 1, np.inf)
        ranges[np.searchsorted(edges, np.angle(spots)) - 1] = np.abs(spots)
        inputs.append({"scan": laser_message(0, "laser", (edges[1:] + edges[:-1]) / 2, ranges)})
    parameters = {"mode": "localization", "use_odometry": False, "base_frame": "laser"}
    parameters["map_file"] = str(drive.folder / "map.yaml")
    return _there_and_back(parameters, inputs, [drive.reference[row] for row in rows])


def rgbd(data: Path, _scratch: Path) -> Feed:
    folder = data / "rgbd_redkitchen"
    stems = [folder / frame.name for frame in list_frames(folder)][:25]
    fx, fy, cx, cy = read_intrinsics(folder / "camera-intrinsics.txt").tolist()
    info = CameraInfo(
        header=encode.header(0, "optical"), k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
    )
    inputs = [
        {"color": _image(color, "rgb8"), "depth": _image(depth, "16UC1")}
        for color, depth in map(datasets.rgbd_frame, stems)
    ]
    truths = [datasets.pose(Path(f"{stem}.pose.txt")) for stem in stems]
    return _there_and_back(
        # Sent at over 60 Hz, a half pair would take its neighbour's image, from 0.7 s of video on.
        {"mode": "rgbd", "stamp_tolerance": 0.001},
        inputs,
        truths,
        tolerance=datasets.INDOOR,
        is_relative=True,
        once={"camera_info": info},
    )


def _image(pixels: Array, encoding: str) -> Image:
    height, width = pixels.shape[:2]
    message = Image(
        header=encode.header(0, "optical"), height=height, width=width, encoding=encoding
    )
    message.step, message.data = pixels.nbytes // height, array.array("B", pixels.tobytes())
    return message


FEEDS: dict[str, Callable[[Path, Path], Feed]] = {
    make.__name__: make for make in (correspondences, clouds, odometry, localization, laser, rgbd)
}
