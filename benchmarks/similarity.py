"""`estimate_scale`: the paper's case and real clouds, with the source at an unknown scale."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks import datasets, objects
from benchmarks.datasets import INDOOR, OUTDOOR, PAPER, SEEDS
from benchmarks.report import parser, print_machine, print_table, share, timed
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Registration, register, solve
from trivoc_ros.geometry import Array, apply, invert, spread_sample
from trivoc_ros.synthetic.matches import NOISE_SIGMA, knot, paper_problem, random_pose

FOUND, WRONG = 0.01, 0.05  # errors of the scale
ROOMS, UNRELATED_ROOMS, OBJECT_POSES = 60, 20, 2


@dataclass(frozen=True)
class Case:
    site: str
    source: Array
    target: Array
    is_right: Callable[[Array], bool] = lambda _: False


def papers_case(data: Path, ratio: float) -> Iterator[Case]:
    shape = datasets.stanford_shapes(data).get("bunny", knot())
    for seed in range(SEEDS):
        made = paper_problem(seed, 1000, ratio, shape)
        yield Case("generated", made.source, made.target, partial(PAPER.accepts, truth=made.truth))


def rooms(data: Path) -> Iterator[Case]:
    pairs = datasets.indoor_pairs(data, "3DMatch")
    for pair in (pairs[row] for row in spread_sample(len(pairs), ROOMS)):
        clouds = datasets.cloud(pair.source), datasets.cloud(pair.target)
        yield Case(pair.group, *clouds, partial(INDOOR.accepts, truth=pair.truth))


def surveys(data: Path) -> Iterator[Case]:
    for table in data.glob("sequences/survey*/poses.txt"):
        scans = [datasets.cloud(path) for path in sorted(table.parent.glob("scans/*"))]
        poses = [datasets.pose(row) for row in np.loadtxt(table)]
        for i, j in combinations(range(len(scans)), 2):
            is_right = partial(OUTDOOR.accepts, truth=invert(poses[j]) @ poses[i])
            yield Case(table.parent.name, scans[i], scans[j], is_right)


def object_cases(data: Path) -> Iterator[Case]:
    for pair in datasets.listed_pairs(data / "stanford/pairs_bunny.csv"):
        source, target = datasets.cloud(pair.source), datasets.cloud(pair.target)
        is_right = partial(objects.is_found, truth=pair.truth, model=source)
        yield Case("stanford", source, target, is_right)
    rng = np.random.default_rng(0)
    for name, (model, scene, truth) in datasets.objects(data).items():
        for motion in (random_pose(rng) for _ in range(OBJECT_POSES)):
            moved = apply(motion, model)
            is_right = partial(objects.is_found, truth=truth @ invert(motion), model=moved)
            yield Case(name, moved, scene, is_right)


def unrelated(data: Path) -> Iterator[Case]:
    pairs, rng = datasets.indoor_pairs(data, "3DMatch"), np.random.default_rng(0)
    for _ in range(UNRELATED_ROOMS if pairs else 0):
        one = pairs[rng.integers(len(pairs))]
        others = [pair for pair in pairs if pair.group != one.group]
        other = others[rng.integers(len(others))]
        yield Case(one.group, datasets.cloud(one.source), datasets.cloud(other.target))
    found = datasets.objects(data)
    for name, (model, _, _) in found.items():
        yield from (Case(name, model, scene) for scene in objects.scenes_without(name, found))


def row(name: str, cases: Iterable[Case], call: Callable[..., Registration]) -> list[object]:
    rng, runs = np.random.default_rng(0), []
    for case in cases:
        scale = 10 ** rng.uniform(-1, 1)
        with blind_to(case.site):
            known, known_time = timed(call, case.source, case.target, threads=1)
            result, time = timed(
                call, case.source / scale, case.target, threads=1, estimate_scale=True
            )
        error = abs(result.scale / scale - 1)
        right = result.ok and case.is_right(result.transform) and error < WRONG
        easy = known.ok and case.is_right(known.transform)
        counts = easy, easy and right, easy and right and error < FOUND, result.ok, right
        runs.append([*counts, time, known_time])
    if not runs:
        return []
    easy, right, found, trusted, good = (int(n) for n in np.sum(runs, axis=0)[:5])
    times = np.median(runs, axis=0)[5:].tolist()
    return [
        name,
        len(runs),
        easy,
        right,
        share(found, easy),
        f"{trusted - good} of {trusted}",
        *times,
    ]


def main() -> None:
    data = parser(__doc__).parse_args().data
    print_machine()
    matches = partial(solve, noise_sigma=NOISE_SIGMA)
    rows = [
        row(f"1,000 matches, {ratio:.0%} wrong", papers_case(data, ratio), matches)
        for ratio in (0.9, 0.95, 0.98, 1.0)
    ]
    kinds = {"3DMatch rooms": rooms, "Survey scans": surveys, "Objects": object_cases}
    for name, cases in (kinds | {"Unrelated clouds": unrelated}).items():
        rows.append(row(name, cases(data), register))
    header = ["Input", "Cases", "`ok` at the true scale", "Of those, right and `ok`", "Found"]
    header += ["Wrong, of all `ok`", "ms", "ms at the true scale"]
    print_table("scale.found", header, filter(None, rows))


if __name__ == "__main__":
    main()
