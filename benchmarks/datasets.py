"""Readers for the public data sets. docs/benchmarks.md gives the folder layout."""

from __future__ import annotations

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trivoc_ros.files.clouds import read_cloud
from trivoc_ros.files.frames import read_image
from trivoc_ros.files.sequences import read_sequence
from trivoc_ros.geometry import Array, apply, invert, orthonormalised, pose_error, usable_rows
from trivoc_ros.synthetic.scenes import upright_pose

SEEDS = 50  # problems for each shape and setting of the paper's case
DEFAULT_DATA = Path(os.environ.get("TRIVOC_DATA", Path(__file__).parents[2] / "shared" / "data"))
CHI2_95 = 12.592  # six degrees of freedom


@dataclass(frozen=True)
class Tolerance:
    degrees: float
    distance: float

    def accepts(self, estimate: Array, truth: Array) -> bool:
        angle, distance = pose_error(estimate, truth)
        return angle < self.degrees and distance < self.distance


PAPER, INDOOR, OUTDOOR = Tolerance(5, 0.1), Tolerance(15, 0.3), Tolerance(5, 0.6)


@dataclass(frozen=True)
class MatchSet:
    name: str
    source: Array
    target: Array
    truth: Array
    threshold: float
    tolerance: Tolerance


@dataclass(frozen=True)
class CloudPair:
    group: str
    source: Path
    target: Path
    truth: Array
    overlap: float = 1.0


@cache
def cloud(path: Path) -> Array:
    return read_cloud(path).astype(np.float64)


def pose(values: Array | Path) -> Array:
    """A pose from 12 or 16 numbers. Published rotations are slightly off orthonormal."""
    numbers = np.loadtxt(values) if isinstance(values, Path) else np.asarray(values, float)
    return orthonormalised(numbers.reshape(-1, 4))


def stanford_shapes(data: Path) -> dict[str, Array]:
    files = {name: sorted(data.glob(f"stanford/{name}.*")) for name in ("bunny", "armadillo")}
    return {name: cloud(found[0]) for name, found in files.items() if found}


def match_sets(data: Path) -> list[MatchSet]:
    sets = []
    for path in sorted(data.glob("matches/*.npy")):
        pairs = np.load(path)
        threshold, tolerance = (0.6, OUTDOOR) if path.stem.startswith("outdoor") else (0.1, INDOOR)
        truth = pose(path.with_name(f"{path.stem}_truth.txt"))
        sets.append(MatchSet(path.stem, pairs[:, :3], pairs[:, 3:], truth, threshold, tolerance))
    return sets


def indoor_pairs(data: Path, benchmark: str) -> list[CloudPair]:
    """The pairs of `benchmark`, 3DMatch or 3DLoMatch. An entry `i j` maps fragment j into i."""
    pairs = []
    for log in sorted(data.glob(f"3dmatch/{benchmark}/*/gt.log")):
        folder = data / "3dmatch" / "fragments" / log.parent.name
        fragments = {path.stem: path for path in folder.glob("cloud_bin_*")}
        for entry in np.array(log.read_text().split(), float).reshape(-1, 19):
            target, source = (fragments[f"cloud_bin_{int(index)}"] for index in entry[:2])
            pairs.append(CloudPair(log.parent.name, source, target, pose(entry[3:])))
    return pairs


def kitti_pairs(data: Path) -> list[CloudPair]:
    pairs = []
    for path in sorted(data.glob("kitti00/full/T_*_icp.txt")):
        _, source, _, target, _ = path.stem.split("_")
        files = (path.with_name(f"{int(index):06d}.bin") for index in (source, target))
        pairs.append(CloudPair(f"kitti {source} to {target}", *files, pose(path)))
    return pairs


def lidar_pairs(data: Path) -> list[CloudPair]:
    return [
        CloudPair(path.parent.name, *map(path.with_name, ("source.ply", "target.ply")), pose(path))
        for path in sorted(data.glob("lidar_pairs/*/T_target_source.txt"))
    ]


def listed_pairs(table: Path) -> list[CloudPair]:
    """Pairs from a table with the columns source, target, fit_src (overlap) and T00 to T23."""
    if not table.exists():
        return []
    with table.open(newline="") as lines:
        return [
            CloudPair(
                table.parent.name,
                table.parent / row["source"],
                table.parent / row["target"],
                pose([row[f"T{i}{j}"] for i in range(3) for j in range(4)]),
                float(row["fit_src"]),
            )
            for row in csv.DictReader(lines)
        ]


def mahalanobis(transform: Array, covariance: Array, truth: Array) -> float:
    """The squared error in standard deviations; under CHI2_95 inside the 95% region."""
    turn = Rotation.from_matrix(truth[:3, :3] @ transform[:3, :3].T).as_rotvec()
    error = np.append(truth[:3, 3] - transform[:3, 3], turn)
    return float(error @ np.linalg.solve(covariance, error))


def kitti_drive(data: Path) -> tuple[list[Array], list[Array]]:
    """Consecutive scans, and each one's pose in the first one's frame."""
    folder = data / "kitti00" / "front_half"
    if not folder.is_dir():
        return [], []
    scans = [cloud(path) for path in sorted(folder.glob("*.npy"))]
    return scans, [pose(row) for row in np.loadtxt(folder / "poses_icp.txt")]


def sequence(folder: Path) -> tuple[list[Path], list[float], list[Array]]:
    """The files of a folder's scans, their times in seconds, and their reference poses."""
    stamps, files = zip(*read_sequence(folder, print), strict=True)
    poses = [pose(row) for row in np.loadtxt(folder / "poses.txt")]
    return list(files), [stamp / 1e9 for stamp in stamps], poses


def sequence_folders(data: Path) -> list[Path]:
    """A survey is a set of scans, and no sequence."""
    folders = sorted(path.parent for path in data.glob("sequences/*/times.txt"))
    return [folder for folder in folders if not folder.name.startswith("survey")]


def stretches(poses: Sequence[Array], length: float) -> list[tuple[int, int]]:
    """Each row, with the first that is `length` further along the path."""
    steps = np.linalg.norm(np.diff(np.array(poses)[:, :3, 3], axis=0), axis=1)
    travel = np.append(0, np.cumsum(steps))
    ends = np.searchsorted(travel, travel + length).tolist()
    return [(start, end) for start, end in enumerate(ends) if end < len(poses)]


def drive_variants(scans: list[Array], poses: list[Array]) -> dict[str, tuple[list[Array], Array]]:
    """Three runs over a drive, each with the true last pose."""
    turn, half = upright_pose(0, 0, 0, np.pi / 2), len(scans) // 2
    turned = scans[:half] + [apply(invert(turn), scan) for scan in scans[half:]]
    return {
        "every scan": (scans, poses[-1]),
        "every 5th scan": (scans[::5], poses[::5][-1]),
        "90 degree turn half-way": (turned, poses[-1] @ turn),
    }


def stitched(scans: Sequence[Array], poses: Sequence[Array]) -> Array:
    return np.vstack([apply(where, scan) for scan, where in zip(scans, poses, strict=True)])


def random_heading(scan: Array, truth: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The scan as a sensor with another heading would have it, and that sensor's pose."""
    turn = upright_pose(0, 0, 0, rng.uniform(0, 2 * np.pi))
    return apply(invert(turn), scan), truth @ turn


def objects(data: Path) -> dict[str, tuple[Array, Array, Array]]:
    """Each object's model, its scene and T_scene_model, in metres."""
    found = {}
    for path in sorted(data.glob("objects/*_T_scene_model.txt")):
        name, truth = path.name.partition("_")[0], pose(path)
        model, scene = (
            cloud(next(path.parent.glob(f"{name}_{part}.*"))) for part in ("model", "scene")
        )
        scale = 0.001 if np.ptp(model) > 10 else 1.0
        truth[:3, 3] *= scale
        found[name] = (model * scale, scene[usable_rows(scene)] * scale, truth)
    return found


def rgbd_frame(stem: Path) -> tuple[Array, Array]:
    """Colour and depth, named as in 7-Scenes."""
    return read_image(Path(f"{stem}.color.jpg")), read_image(Path(f"{stem}.depth.png"))
