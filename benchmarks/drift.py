"""Whether odometry's covariance means what it says: started anew, and stopped after 10 m."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import datasets, sites
from benchmarks.report import parser, print_machine, print_table, share
from benchmarks.verdict.blind import blind_to
from benchmarks.verdict.command import on_every_core
from trivoc_ros import Odometry
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.tracking.proposal import DRIFT_GAIN

LENGTH, STRETCHES = 10.0, 60
GENERATED = "generated town, LiDAR", "generated offices, LiDAR"
AIM = 0.92  # the share inside the region for which a gain is given


def ends_at(data: Path, name: str) -> list[tuple[Array, Array, Array]]:
    """Each stretch's last pose, its covariance and the reference's."""
    site, ends = sites.site(data, name), []
    every = datasets.stretches(site.truth, LENGTH)
    for index in np.unique(np.linspace(0, len(every) - 1, STRETCHES).astype(int)):
        (first, last), odometry = every[index], Odometry(site.voxel_size, bridge_time=30, threads=1)
        with blind_to(name):
            steps = [
                odometry.add(site.as_given(site.scan(row)), site.stamps[row])
                for row in range(first, last + 1)
            ]
        if steps[0].has_pose and steps[-1].has_pose:
            truth = invert(site.truth[first]) @ site.truth[last]
            ends.append((steps[-1].transform, steps[-1].covariance, truth))
    return ends


def row_of(name: str, ends: list[tuple[Array, Array, Array]]) -> list[object]:
    spreads = np.array([datasets.mahalanobis(*end) for end in ends]) / datasets.CHI2_95
    inside, gain = int((spreads < 1).sum()), DRIFT_GAIN * float(np.quantile(spreads, AIM))
    error = np.median([pose_error(pose, truth)[1] for pose, _, truth in ends])
    sigma = np.median([covariance[:3, :3].trace() ** 0.5 for _, covariance, _ in ends])
    return [name, share(inside, len(ends)), f"{error:.3f}", f"{sigma:.3f}", gain]


def main() -> None:
    data = parser(__doc__).parse_args().data
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print_machine()
    names = [*sites.real_names(data), *GENERATED]
    every = on_every_core("stretches", partial(ends_at, data), names)
    header = ["Sequence", "In the 95% region", "Median error, m", "Median sigma, m", "Its own gain"]
    print_table("tracking.drift", header, list(map(row_of, names, every)))


if __name__ == "__main__":
    main()
