"""What each mode is fed, and the right pose for each input."""

from __future__ import annotations

import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from benchmarks import datasets
from benchmarks.laser.logs import log
from trivoc_ros.files.frames import list_frames
from trivoc_ros.files.tables.matrices import read_intrinsics
from trivoc_ros.geometry import Array, invert, rotation_vector
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message, laser_message
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import town, upright_pose

Messages = dict[str, Any]  # by topic


@dataclass
class Feed:
    parameters: dict[str, Any]
    inputs: Sequence[Messages]
    truths: Sequence[Array | None]  # None where there is no pose
    tolerance: datasets.Tolerance = datasets.OUTDOOR
    is_relative: bool = False  # only the motion between two poses is known
    once: Sequence[tuple[str, Any]] = ()
    # With an IMU the inputs keep to a clock: their nanoseconds apart, and (K, 6) samples for each.
    period: int = 0
    samples: Sequence[Array] = ()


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


def keyframes(data: Path, scratch: Path) -> Feed:
    pairs = clouds(data, scratch)
    once, inputs = [], []
    for number, messages in enumerate(pairs.inputs):
        for side, message in messages.items():
            message.header.frame_id = f"{side} {number}"
            once.append(("keyframes", message))
        link = Link(f"target {number}", f"source {number}", np.eye(4))
        inputs.append({"requests": encode.odometry(0, link, np.zeros((6, 6)))})
    parameters = {"mode": "keyframes", "voxel_size": 0.5, "queue_size": 5}
    return Feed(parameters, inputs, pairs.truths, once=once)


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


def slam(data: Path, scratch: Path) -> Feed:
    files = {"output": str(scratch / "site.pcd"), "save_graph": str(scratch / "site.graph")}
    return _street(data, {"mode": "slam", **files}, is_relative=True)


def imu(_data: Path, _scratch: Path) -> Feed:
    """A generated sensor that circles and swings, with 100 scans and 400 samples a second."""
    times, tick, rng = np.arange(2400) / 400, 1e-3, np.random.default_rng(0)

    def path(time: float) -> Array:
        angle = time * np.pi / 3
        return upright_pose(3 * np.cos(angle), 3 * np.sin(angle), 1.8, np.sin(2 * angle))

    rows = []
    for before, now, after in ([path(t + k * tick) for k in (-1, 0, 1)] for t in times):
        force = (before - 2 * now + after)[:3, 3] / tick**2 + [0, 0, 9.81]
        rows.append([*rotation_vector(invert(before) @ after) / (2 * tick), *force @ now[:3, :3]])
    poses = [path(time) for time in times[::4]]
    world = town(0, np.array(poses)[:, :2, 3])
    inputs = [{"scan": cloud_message(0, "lidar", Lidar().scan(world, p, rng))} for p in poses]
    return Feed(
        {"mode": "odometry", "voxel_size": 0.25, "base_frame": "lidar", "use_imu": True},
        inputs,
        poses,
        is_relative=True,
        period=10**7,
        samples=list(rng.normal(rows, 0.01).reshape(-1, 4, 6)),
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
        once=[("camera_info", info)],
    )


def _image(pixels: Array, encoding: str) -> Image:
    height, width = pixels.shape[:2]
    message = Image(
        header=encode.header(0, "optical"), height=height, width=width, encoding=encoding
    )
    message.step, message.data = pixels.nbytes // height, array.array("B", pixels.tobytes())
    return message


FEEDS: dict[str, Callable[[Path, Path], Feed]] = {
    make.__name__: make
    for make in (correspondences, clouds, keyframes, odometry, imu, slam, localization, laser, rgbd)
}
