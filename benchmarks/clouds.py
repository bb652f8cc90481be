"""`register` against KISS-Matcher and Open3D (FPFH + RANSAC) on real scans."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import datasets, peers
from benchmarks.datasets import INDOOR, CloudPair, Tolerance
from benchmarks.report import parser, print_machine, print_table, share, timed
from trivoc_ros import Registration, register, solve
from trivoc_ros.errors import require
from trivoc_ros.geometry import Array, apply, invert, pose_error, squared_norms, usable_rows
from trivoc_ros.synthetic.matches import random_pose

INDOOR_VOXEL, LIDAR_VOXEL = 0.05, 0.5
LIDAR, BUNNY = Tolerance(1, 0.2), Tolerance(2, np.inf)
STRICTNESS = (0.25, 0.5, 1.0, 2.0, 4.0)
PEERS = {"KISS-Matcher": peers.kiss_register, "Open3D": peers.open3d_register}
COLUMNS = ("trivoc", *PEERS)
SETS = ("3DMatch", "3DLoMatch")


@dataclass(frozen=True)
class Trial:
    group: str
    right: dict[str, bool]  # by method; the peers run on a share of the pairs
    milliseconds: dict[str, float]
    ok: bool
    covered: bool  # the truth is inside the 95% region


def run(
    name: str,
    pairs: Sequence[CloudPair],
    voxel_size: float | None,
    tolerance: Tolerance,
    peer_step: int,
    moved: bool = False,
    strictness: float = 1.0,
) -> list[Trial]:
    """Peers run on every `peer_step`-th pair; 0 leaves them out."""
    trials, rng = [], np.random.default_rng(0)
    for index, pair in enumerate(tqdm(pairs, name, leave=False)):
        motions = [random_pose(rng) if moved else np.eye(4) for _ in range(2)]
        clouds = [datasets.cloud(path) for path in (pair.source, pair.target)]
        clouds = [apply(m, c[usable_rows(c)]) for m, c in zip(motions, clouds, strict=True)]
        result, time = timed(register, *clouds, voxel_size, strictness=strictness)
        poses = {"trivoc": (result.transform, time)}
        if peer_step and index % peer_step == 0:
            poses |= {key: timed(peer, *clouds, result.voxel_size) for key, peer in PEERS.items()}
        # Judged in the original frames, so that moving a cloud cannot change the yardstick.
        right = {
            key: tolerance.accepts(invert(motions[1]) @ pose @ motions[0], pair.truth)
            for key, (pose, _) in poses.items()
        }
        times = {key: time for key, (_, time) in poses.items()}
        trials.append(Trial(pair.group, right, times, result.ok, _covers(result, pair.truth)))
    return trials


def _covers(result: Registration, truth: Array) -> bool:
    return (
        result.ok
        and datasets.mahalanobis(result.transform, result.covariance, truth) < datasets.CHI2_95
    )


def usual_matches(pairs: Sequence[CloudPair], peer_step: int) -> list[Trial]:
    """The solvers alone, on Open3D's FPFH matches: each source point to its nearest descriptor."""
    describe = cache(lambda path: peers.open3d_features(datasets.cloud(path), INDOOR_VOXEL))
    solvers = dict(zip(PEERS, (peers.kiss_solve, peers.open3d_ransac), strict=True))
    trials = []
    for index, pair in enumerate(tqdm(pairs, "usual FPFH", leave=False)):
        (source, features), (target, candidates) = describe(pair.source), describe(pair.target)
        closeness = features @ candidates.T
        closeness -= squared_norms(candidates) / 2
        problem = (source, target[closeness.argmax(axis=1)], 2 * INDOOR_VOXEL)
        result = solve(*problem)
        poses = {"trivoc": result.transform}
        if peer_step and index % peer_step == 0:
            poses |= {key: solver(*problem) for key, solver in solvers.items()}
        right = {key: INDOOR.accepts(pose, pair.truth) for key, pose in poses.items()}
        trials.append(Trial(pair.group, right, {}, result.ok, False))
    return trials


def unrelated(pairs: Sequence[CloudPair], count: int) -> list[CloudPair]:
    """Pairs whose fragments come from different scenes."""
    rng = np.random.default_rng(1)
    drawn = [[pairs[i] for i in rng.integers(len(pairs), size=2)] for _ in range(4 * count)]
    return [replace(a, target=b.target) for a, b in drawn if a.group != b.group][:count]


def rate(trials: Sequence[Trial], test: Callable[[Trial], bool]) -> str:
    return share(sum(map(test, trials)), len(trials))


def right_row(label: str, trials: Sequence[Trial]) -> list[str]:
    marks = [[t.right[key] for t in trials if key in t.right] for key in COLUMNS]
    return [label, *(share(sum(column), len(column)) for column in marks)]


def speed_row(label: str, trials: Sequence[Trial]) -> list[str | float]:
    shared = [[t.milliseconds[key] for key in COLUMNS] for t in trials if len(t.milliseconds) > 1]
    medians = np.median(shared, axis=0).tolist() if shared else [np.nan] * 3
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
    figure = require("matplotlib.figure", "The plot").Figure((9, 3.4), layout="constrained")
    recall, speed = figure.subplots(1, 2, width_ratios=(3, 1))
    for index, key in enumerate(COLUMNS):
        values = [
            100 * np.mean([t.right[key] for t in ts if key in t.right]) for ts in indoor.values()
        ]
        bars = recall.bar(np.arange(len(indoor)) + 0.27 * (index - 1), values, 0.27, label=key)
        recall.bar_label(bars, fmt="%.0f")
        time = speed_row("", [t for name in SETS for t in indoor[name]])[1 + index]
        speed.bar_label(speed.bar(index, time, color=f"C{index}"), fmt="%.0f")
    recall.set(
        xticks=range(len(indoor)), xticklabels=list(indoor), ylabel="Right (%)", ylim=(0, 110)
    )
    speed.set(xticks=[], ylabel="Median time of a pair (ms)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def lidar_table(pairs: Sequence[CloudPair]) -> None:
    rows = []
    for pair in pairs:
        clouds = [datasets.cloud(path) for path in (pair.source, pair.target)]
        result = register(*clouds, LIDAR_VOXEL)
        poses = [result.transform, *(peer(*clouds, LIDAR_VOXEL) for peer in PEERS.values())]
        errors = ["{:.2f}, {:.3f}".format(*pose_error(pose, pair.truth)) for pose in poses]
        rows.append([pair.group, *errors, result.status, _covers(result, pair.truth)])
    print_table("LiDAR: degrees, metres", ["Pair", *COLUMNS, "Status", "In the 95% region"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--step", type=int, default=1, help="use every Nth indoor pair")
    arguments.add_argument(
        "--peer-step", type=int, default=8, help="peers run on every Nth of those"
    )
    given = arguments.parse_args()
    data, step = given.data, given.peer_step
    pairs = {name: datasets.indoor_pairs(data, name)[:: given.step] for name in SETS}
    if not all(pairs.values()):
        arguments.error(f"no 3DMatch pairs under {data}; docs/benchmarks.md gives the layout")
    print_machine()

    indoor = {name: run(name, pairs[name], INDOOR_VOXEL, INDOOR, step) for name in SETS}
    for name in SETS:
        indoor[f"{name}, moved"] = run("moved", pairs[name], INDOOR_VOXEL, INDOOR, step, moved=True)
    alone = {name: usual_matches(pairs[name], step) for name in SETS}
    scans = [
        p for p in datasets.listed_pairs(data / "stanford/pairs_bunny.csv") if p.overlap >= 0.3
    ]
    rows = [right_row(name, trials) for name, trials in indoor.items()]
    rows += [right_row(f"{name}, solver alone", trials) for name, trials in alone.items()]
    rows.append(right_row("Bunny scans, no voxel size", run("bunny", scans, None, BUNNY, 1)))
    print_table("Right", ["Pairs", *COLUMNS], rows)
    plot(indoor, given.out / "clouds.png")

    both = [trial for name in SETS for trial in indoor[name]]
    rows = [
        [
            scene,
            *(
                rate([t for t in indoor[n] if t.group == scene], lambda t: t.right["trivoc"])
                for n in SETS
            ),
            rate([t for t in both if t.group == scene and t.ok], lambda t: not t.right["trivoc"]),
            rate([t for t in both if t.group == scene and t.ok], lambda t: t.covered),
        ]
        for scene in sorted({trial.group for trial in both})
    ]
    print_table("By scene", ["Scene", *SETS, "Wrong among `ok`", "In the 95% region"], rows)

    strangers = unrelated(pairs["3DMatch"], 600 // given.step)
    rows = []
    for level in STRICTNESS:
        every = 1 if level == 1 else 4
        again = [
            run(f"strictness {level}", some[::every], INDOOR_VOXEL, INDOOR, 0, strictness=level)
            for some in ([] if level == 1 else list(pairs.values())) + [strangers]
        ]
        rows.append(verdict_row(f"{level:g}", again[:-1] or [indoor[n] for n in SETS], again[-1]))
    rows.append(verdict_row("1, moved", [indoor[f"{name}, moved"] for name in SETS], []))
    rows.append(verdict_row("1, solver alone", list(alone.values()), []))
    header = ["Strictness", "Wrong among `ok`", *(f"Right and `ok`: {name}" for name in SETS)]
    print_table("The verdict", [*header, "Different scenes `ok`"], rows)

    lidar_table(datasets.lidar_pairs(data) + datasets.kitti_pairs(data))
    kitti = run("KITTI", datasets.kitti_pairs(data) * 7, LIDAR_VOXEL, LIDAR, 1)
    rows = [speed_row("Indoor pairs", both), speed_row("Whole KITTI scans", kitti)]
    print_table("Median milliseconds", ["Pairs", *COLUMNS, "Speed-up on KISS-Matcher"], rows)


if __name__ == "__main__":
    main()
