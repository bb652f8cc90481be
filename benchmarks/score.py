"""The quick score: every tracker on every real sequence and laser log, beside an earlier run.

It uses the shipped models, which have seen these sites, so it shows change and proves no figure.
"""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets, drive
from benchmarks.laser import logs
from benchmarks.report import parser, print_machine, print_table
from trivoc_ros import read_cloud
from trivoc_ros.geometry import Array, invert, pose_error

STORED = Path(__file__).with_suffix(".json")
VOXEL, MAP_STEP = 0.5, 4
RIGHT = datasets.Tolerance(5, 1.0)  # of a 3D step or pose; the references are coarse
JOBS = ("odometry", "localisation")


@dataclass(frozen=True)
class Score:
    error: float  # metres
    with_pose: float  # percent
    wrong: int
    milliseconds: float  # of the processor


def runs(data: Path) -> list[str]:
    """Names such as 'intel, odometry, wheels'. The longest come first."""
    names = [
        f"{log}, {job}{wheels}"
        for log in reversed(logs.names(data))
        for job in JOBS
        for wheels in (", wheels", "")
    ]
    return names + [f"{f.name}, {job}" for f in datasets.sequence_folders(data) for job in JOBS]


def scores(data: Path, against: Path | None, name: str) -> tuple[Score, Score | None]:
    """With this package, and with that of another checkout, which must be built in place."""
    site, job, *wheels = name.split(", ")
    site_map: Path | Array
    if site in logs.names(data):
        log, size, tolerance = logs.log(data, site), None, logs.RIGHT
        scans, stamps, site_map = log.scans, log.stamps.tolist(), log.folder / "map.yaml"
        rows = log.reference if job == "odometry" else log.held_out
        reference = {row: log.reference[row] for row in rows}
    else:
        files, stamps, poses = datasets.sequence(data / "sequences" / site)
        scans, size, tolerance = [read_cloud(file) for file in files], VOXEL, RIGHT
        site_map = datasets.stitched(scans[::MAP_STEP], poses[::MAP_STEP])
        reference = {r: pose for r, pose in enumerate(poses) if job == "odometry" or r % MAP_STEP}
    inputs = list(zip(scans, stamps, log.wheels if wheels else [None] * len(scans), strict=True))
    task = inputs, size, None if job == "odometry" else site_map

    def scored(results: list[tuple[bool, bool, Array]], seconds: float) -> Score:
        placed = [
            (results[r][0], results[r][2], at) for r, at in reference.items() if results[r][1]
        ]
        error, wrong = (_of_odometry if job == "odometry" else _of_localisation)(placed, tolerance)
        with_pose = sum(has_pose for _, has_pose, _ in results)
        return Score(error, 100 * with_pose / len(scans), wrong, 1000 * seconds / len(scans))

    return scored(*drive.follow(*task)), against and scored(*_follow_in(against, task))


Placed = list[tuple[bool, Array, Array]]  # whether a pose is ok, that pose, and the reference's


def _of_odometry(placed: Placed, tolerance: datasets.Tolerance) -> tuple[float, int]:
    """The mean error over a stretch, which one early turn cannot swamp, and the wrong steps."""
    wrong = sum(
        ok and not tolerance.accepts(invert(a) @ b, invert(at_a) @ at_b)
        for (_, a, at_a), (ok, b, at_b) in pairwise(placed)
    )
    _, poses, truths = zip(*placed, strict=True)
    errors = [
        pose_error(invert(poses[i]) @ poses[j], invert(truths[i]) @ truths[j])[1]
        for i, j in datasets.stretches(truths, 20.0)
    ]
    return float(np.mean(errors)), int(wrong)


def _of_localisation(placed: Placed, tolerance: datasets.Tolerance) -> tuple[float, int]:
    errors = [pose_error(pose, truth)[1] for _, pose, truth in placed]
    wrong = sum(ok and not tolerance.accepts(pose, truth) for ok, pose, truth in placed)
    return float(np.mean(errors)), int(wrong)


def _follow_in(checkout: Path, task: tuple[Any, ...]) -> Any:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    command = [sys.executable, drive.__file__]
    return pickle.loads(subprocess.check_output(command, input=pickle.dumps(task), env=environment))


def _row(name: str, now: Score, before: Score | None) -> list[str]:
    forms = {"error": ".3f", "with_pose": ".1f", "wrong": "d", "milliseconds": ".2f"}
    cells = [
        f"{getattr(now, key):{form}}" + (f" ({getattr(before, key):{form}})" if before else "")
        for key, form in forms.items()
    ]
    return [name, *cells]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("only", nargs="*", help="run only the rows that hold one of these words")
    arguments.add_argument("--against", type=Path, help="a built checkout to run side by side")
    arguments.add_argument("--store", action="store_true", help="keep this run as the earlier one")
    given = arguments.parse_args()
    names = [name for name in runs(given.data) if any(w in name for w in given.only or [""])]
    if not names:
        arguments.error(f"nothing to run under {given.data}; docs/benchmarks.md gives the layout")
    stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print_machine()
    with get_context("spawn").Pool() as pool:
        done = dict(
            zip(names, pool.imap(partial(scores, given.data, given.against), names), strict=True)
        )
    rows = [
        _row(name, now, other or (Score(**stored[name]) if name in stored else None))
        for name, (now, other) in sorted(done.items())
    ]
    header = ["Run", "Error, m", "With a pose, %", "Wrong `ok`", "ms a scan"]
    print_table(
        f"Now (and {'in ' + str(given.against) if given.against else 'as stored'})", header, rows
    )
    if given.store:
        for name, (now, _) in done.items():
            stored[name] = {key: round(value, 4) for key, value in asdict(now).items()}
        lines = (f"  {json.dumps(name)}: {json.dumps(stored[name])}" for name in sorted(stored))
        STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
