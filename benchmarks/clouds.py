"""`register` against KISS-Matcher and Open3D (FPFH + RANSAC) on real scans."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import datasets, peers
from benchmarks.datasets import INDOOR, CloudPair, Tolerance
from benchmarks.report import parser, print_machine, print_table, share, timed
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Registration, register, solve
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.geometry import Array, apply, invert, pose_error, squared_norms, usable_rows
from trivoc_ros.inspection.pictures import new_figure, save_figure
from trivoc_ros.solver.options import SearchOptions
from trivoc_ros.synthetic.matches import random_pose

INDOOR_VOXEL, LIDAR_VOXEL = 0.05, 0.5
LIDAR, BUNNY = Tolerance(1, 0.2), Tolerance(2, np.inf)
REST = 0.15  # seconds for the last library's spinning threads to sleep before the next is timed
STRICTNESS = (0.5, 1.0, 2.0, 4.0)
PEERS = {"KISS-Matcher": peers.kiss_register, "Open3D": peers.open3d_register}
COLUMNS = ("trivoc", *PEERS)
SETS = ("3DMatch", "3DLoMatch")


@dataclass(frozen=True)
class Trial:
    right: dict[str, bool]  # by method
    ok: bool


def run(
    name: str,
    pairs: Sequence[CloudPair],
    voxel_size: float | None,
    tolerance: Tolerance,
    with_peers: bool = True,
    moved: bool = False,
    strictness: float = 1.0,
) -> list[Trial]:
    trials, rng = [], np.random.default_rng(0)
    for pair in tqdm(pairs, name, leave=False):
        motions = [random_pose(rng) if moved else np.eye(4) for _ in range(2)]
        clouds = [datasets.cloud(path) for path in (pair.source, pair.target)]
        clouds = [apply(m, c[usable_rows(c)]) for m, c in zip(motions, clouds, strict=True)]
        with blind_to(pair.group):
            result = register(*clouds, voxel_size, strictness=strictness)
        poses = {"trivoc": result.transform}
        if with_peers:
            poses |= {key: peer(*clouds, result.voxel_size) for key, peer in PEERS.items()}
        # Judged in the original frames, so that moving a cloud cannot change the yardstick.
        right = {
            key: tolerance.accepts(invert(motions[1]) @ pose @ motions[0], pair.truth)
            for key, pose in poses.items()
        }
        trials.append(Trial(right, result.ok))
    return trials


def _covers(result: Registration, truth: Array) -> bool:
    return (
        result.ok
        and datasets.mahalanobis(result.transform, result.covariance, truth) < datasets.CHI2_95
    )


def usual_matches(pairs: Sequence[CloudPair]) -> list[Trial]:
    """The solvers alone, on Open3D's FPFH matches: each source point to its nearest descriptor."""
    describe = cache(lambda path: peers.open3d_features(datasets.cloud(path), INDOOR_VOXEL))
    solvers = dict(zip(PEERS, (peers.kiss_solve, peers.open3d_ransac), strict=True))
    trials = []
    for pair in tqdm(pairs, "usual FPFH", leave=False):
        (source, features), (target, candidates) = describe(pair.source), describe(pair.target)
        closeness = features @ candidates.T
        closeness -= squared_norms(candidates) / 2
        problem = (source, target[closeness.argmax(axis=1)], 2 * INDOOR_VOXEL)
        result = solve(*problem)
        poses = {"trivoc": result.transform}
        poses |= {key: solver(*problem) for key, solver in solvers.items()}
        right = {key: INDOOR.accepts(pose, pair.truth) for key, pose in poses.items()}
        trials.append(Trial(right, result.ok))
    return trials


def unrelated(pairs: Sequence[CloudPair], count: int) -> list[CloudPair]:
    """Pairs whose fragments come from different scenes."""
    rng = np.random.default_rng(1)
    drawn = [[pairs[i] for i in rng.integers(len(pairs), size=2)] for _ in range(4 * count)]
    return [replace(a, target=b.target) for a, b in drawn if a.group != b.group][:count]


def rate(trials: Sequence[Trial], test: Callable[[Trial], bool]) -> str:
    return share(sum(map(test, trials)), len(trials))


def right_row(label: str, trials: Sequence[Trial]) -> list[str]:
    marks = [[t.right[key] for t in trials] for key in COLUMNS]
    return [label, *(share(sum(column), len(column)) for column in marks)]


def choose_as_register_does(source: Array, target: Array, _voxel_size: float) -> float:
    return choose_voxel_size(source, target, threads=SearchOptions().thread_count)


def speed_row(label: str, pairs: Sequence[CloudPair], voxel_size: float) -> list[str | float]:
    times = []
    for pair in tqdm(pairs, label, leave=False):
        clouds = datasets.cloud(pair.source), datasets.cloud(pair.target)
        for method in (register, *PEERS.values(), choose_as_register_does):
            time.sleep(REST)
            times.append(timed(method, *clouds, voxel_size)[1])
    medians = np.median(np.reshape(times, (-1, len(COLUMNS) + 1)), axis=0).tolist()
    return [label, *medians, medians[1] / medians[0]]


def verdict_row(label: str, sets: Sequence[list[Trial]], strangers: list[Trial]) -> list[str]:
    trusted = [trial for trials in sets for trial in trials if trial.ok]
    return [
        label,
        rate(trusted, lambda t: not t.right["trivoc"]),
        *(rate([t for t in trials if t.right["trivoc"]], lambda t: t.ok) for trials in sets),
        rate(strangers, lambda t: t.ok),
    ]


def plot(indoor: dict[str, list[Trial]], path: Path) -> None:
    figure = new_figure(9, 3.4)
    panel = figure.subplots()
    for index, key in enumerate(COLUMNS):
        values = [100 * np.mean([t.right[key] for t in ts]) for ts in indoor.values()]
        bars = panel.bar(np.arange(len(indoor)) + 0.27 * (index - 1), values, 0.27, label=key)
        panel.bar_label(bars, fmt="%.0f")
    panel.set(
        xticks=range(len(indoor)), xticklabels=list(indoor), ylabel="Right (%)", ylim=(0, 125)
    )
    panel.set_yticks(range(0, 101, 20))
    panel.legend(loc="upper center", ncol=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, path)


def speed_table(data: Path) -> None:
    indoor = [pair for name in SETS for pair in datasets.indoor_pairs(data, name)][::50]
    rows = [speed_row("Indoor pairs", indoor, INDOOR_VOXEL)]
    if kitti := datasets.kitti_pairs(data):
        rows.append(speed_row("Whole KITTI scans", kitti * 7, LIDAR_VOXEL))
    header = ["Pairs", *COLUMNS, "Choosing the voxel size", "Speed-up on KISS-Matcher"]
    print_table("clouds.speed", header, rows)


def lidar_table(pairs: Sequence[CloudPair]) -> None:
    rows = []
    for pair in pairs:
        clouds = [datasets.cloud(path) for path in (pair.source, pair.target)]
        with blind_to(pair.group):
            result = register(*clouds, LIDAR_VOXEL)
        poses = [result.transform, *(peer(*clouds, LIDAR_VOXEL) for peer in PEERS.values())]
        errors = ["{:.2f}, {:.3f}".format(*pose_error(pose, pair.truth)) for pose in poses]
        rows.append([pair.group, *errors, result.status, _covers(result, pair.truth)])
    print_table("clouds.lidar", ["Pair", *COLUMNS, "Status", "In the 95% region"], rows)


def accuracy_tables(data: Path, step: int, out: Path) -> None:
    pairs = {name: datasets.indoor_pairs(data, name)[::step] for name in SETS}
    indoor = {name: run(name, pairs[name], INDOOR_VOXEL, INDOOR) for name in SETS}
    for name in SETS:
        indoor[f"{name}, moved"] = run("moved", pairs[name], INDOOR_VOXEL, INDOOR, moved=True)
    alone = {name: usual_matches(pairs[name]) for name in SETS}
    scans = [
        p for p in datasets.listed_pairs(data / "stanford/pairs_bunny.csv") if p.overlap >= 0.3
    ]
    rows = [right_row(name, trials) for name, trials in indoor.items()]
    rows += [right_row(f"{name}, solver alone", trials) for name, trials in alone.items()]
    rows.append(right_row("Bunny scans, no voxel size", run("bunny", scans, None, BUNNY)))
    print_table("clouds.right", ["Pairs", *COLUMNS], rows)
    plot(indoor, out / "clouds.png")

    strangers = unrelated(pairs["3DMatch"], 600 // step)
    rows = []
    for level in STRICTNESS:
        again = [
            run(f"strictness {level}", some, INDOOR_VOXEL, INDOOR, False, strictness=level)
            for some in ([] if level == 1 else list(pairs.values())) + [strangers]
        ]
        rows.append(verdict_row(f"{level:g}", again[:-1] or [indoor[n] for n in SETS], again[-1]))
    header = ["Strictness", "Wrong among `ok`", *(f"Right and `ok`: {name}" for name in SETS)]
    print_table("clouds.strictness", [*header, "Different scenes `ok`"], rows)


def main() -> None:
    arguments = parser(__doc__, ("accuracy", "lidar", "speed"))
    arguments.add_argument("--step", type=int, default=8, help="use every Nth indoor pair")
    given = arguments.parse_args()
    data = given.data
    if not all(datasets.indoor_pairs(data, name) for name in SETS):
        arguments.error(f"no 3DMatch pairs under {data}; docs/benchmarks.md gives the layout")
    print_machine()
    if "accuracy" in given.tables:
        accuracy_tables(data, given.step, given.out)
    if "lidar" in given.tables:
        lidar_table(datasets.lidar_pairs(data) + datasets.kitti_pairs(data))
    if "speed" in given.tables:
        speed_table(data)


if __name__ == "__main__":
    main()
