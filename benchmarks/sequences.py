"""Odometry on whole real sequences, beside KISS-ICP and GenZ-ICP."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from genz_icp.config import GenZConfig
from genz_icp.genz_icp import GenZICP
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from benchmarks import datasets
from benchmarks.report import parser, print_machine, print_table, share, timed
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Odometry, TrackedPose
from trivoc_ros.files.clouds import read_cloud
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.native.kernels import residuals
from trivoc_ros.solver.fit import fit_svd

VOXEL, BRIDGE_TIME = 0.5, 15
RIGHT_STEP = datasets.Tolerance(5, 1.0)
FAIR_PERIOD = 0.15  # seconds: the peers are made for every scan of a 10 Hz sensor


def kiss_odometry() -> Callable[[Array], Array]:
    """Its defaults for a 100 m LiDAR, without deskewing: these scans carry no point times."""
    config = KISSConfig()
    config.data.deskew = False
    config.mapping.voxel_size = config.data.max_range / 100
    return _poses_of(KissICP(config))


def genz_odometry() -> Callable[[Array], Array]:
    return _poses_of(GenZICP(GenZConfig()))


def _poses_of(odometry: Any) -> Callable[[Array], Array]:
    def add(scan: Array) -> Array:
        odometry.register_frame(scan.astype(np.float64), np.empty(0))
        return np.array(odometry.last_pose)

    return add


def trajectory_error(poses: Sequence[Array], truths: Sequence[Array]) -> float:
    """The RMS distance between the positions, after a rigid fit."""
    pairs = np.hstack([np.array(poses)[:, :3, 3], np.array(truths)[:, :3, 3]])
    return float(np.sqrt(np.mean(residuals(fit_svd(pairs), pairs) ** 2)))


def verdict_row(steps: list[TrackedPose], truths: list[Array]) -> list[object]:
    given = [(step, truth) for step, truth in zip(steps, truths, strict=True) if step.has_pose]
    wrong = sum(
        b.ok and not RIGHT_STEP.accepts(invert(a.transform) @ b.transform, invert(at_a) @ at_b)
        for (a, at_a), (b, at_b) in pairwise(given)
    )
    origin = invert(given[0][1])
    covered = sum(
        datasets.mahalanobis(step.transform, step.covariance, origin @ truth) < datasets.CHI2_95
        for step, truth in given[1:]
    )
    end = pose_error(given[-1][0].transform, origin @ given[-1][1])[1]
    sigma = float(np.sqrt(given[-1][0].covariance[:3, :3].trace()))
    ok, last = sum(step.ok for step in steps), steps[-1]
    ending = "ok" if last.ok else "bridged" if last.bridged else "no pose"
    counts = [ok, len(given) - ok, len(steps) - len(given)]
    return [*counts, ending, wrong, share(covered, len(given) - 1), f"{end:.2f}, {sigma:.2f}"]


def sequence_tables(data: Path) -> None:
    verdicts, errors = [], []
    for folder in datasets.sequence_folders(data):
        files, stamps, truths = datasets.sequence(folder)
        scans, odometry = [read_cloud(f) for f in files], Odometry(VOXEL, bridge_time=BRIDGE_TIME)
        with blind_to(folder.name):
            steps = [odometry.add(*scan) for scan in zip(scans, stamps, strict=True)]
        verdicts.append([folder.name, *verdict_row(steps, truths)])
        rows = [index for index, step in enumerate(steps) if step.has_pose]
        period = float(np.median(np.diff(stamps)))
        row = [
            folder.name,
            f"{period:.1f} s" + ("" if period < FAIR_PERIOD else ", too sparse"),
            trajectory_error([steps[i].transform for i in rows], [truths[i] for i in rows]),
            1000 * float(np.mean([step.timings["total"] for step in steps])),
        ]
        for add in (kiss_odometry(), genz_odometry()):
            poses, times = zip(*(timed(add, scan) for scan in scans), strict=True)
            row += [trajectory_error(poses, truths), float(np.mean(times))]
        errors.append(row)
    header = ["Sequence", "Period", "trivoc", "ms", "KISS-ICP", "ms", "GenZ-ICP", "ms"]
    print_table("tracking.sequences", header, errors)
    header = ["Sequence", "`ok`", "Bridged", "No pose", "Ends", "Wrong `ok` steps"]
    print_table("tracking.verdicts", [*header, "In the 95% region", "End error, sigma"], verdicts)


if __name__ == "__main__":
    print_machine()
    sequence_tables(parser(__doc__).parse_args().data)
