"""Starts the localiser with no pose at many real places, half of which its map does not hold.

Each site is cut in two, and either half is a map. A start inside has most of its points on that
half, and a start outside has most of them on the other, which looks much the same.
"""

from __future__ import annotations

import os
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import datasets, sites
from benchmarks.report import parser, print_machine, print_table, share
from benchmarks.verdict.blind import blind_to
from benchmarks.verdict.command import on_every_core
from benchmarks.verdict.episodes import Drive, run_of
from trivoc_ros import Localizer

STARTS, SCANS, SOON = 600, 20, 5
# A laser's poses between two references are known only from the wheels.
RIGHT = {True: datasets.Tolerance(10, 0.5), False: datasets.Tolerance(5, 1.0)}


def counts_at(data: Path, task: tuple[str, int, int]) -> Counter[str]:
    """One half's share of a site's `count` starts of each kind."""
    name, side, count = task
    site, counts = sites.site(data, name), Counter[str]()
    half, rng = sites.Half(site, side), np.random.default_rng(0)
    with blind_to(name):
        localizer = Localizer(half.map(), site.voxel_size, threads=1)
        for where, rows in zip(("inside", "outside"), half.rows, strict=True):
            own = -(-count * len(rows) // max(sum(map(len, half.rows)), 1))
            for turn, start in enumerate(np.linspace(0, len(rows), own + 2)[1:-1]):
                localizer.reset()
                drive = Drive(site, rng, site.in_plane and turn % 2 == 0)
                right, wrong = [], 0
                for points, stamp, wheels, truth in drive.along(
                    run_of(site, rows[int(start)], SCANS)
                ):
                    result = localizer.locate(site.as_given(points), stamp, wheels)
                    is_right = RIGHT[site.in_plane].accepts(result.transform, truth)
                    right.append(result.ok and is_right)
                    wrong += result.ok and not is_right
                counts.update({where: 1, "ok": sum(right) + wrong, f"wrong {where}": wrong})
                if where == "inside":
                    counts.update({"at once": right[0], "soon": any(right[:SOON])})
    return counts


def row_of(name: str, counts: Counter[str]) -> list[object]:
    inside, wrong = counts["inside"], counts["wrong inside"] + counts["wrong outside"]
    return [
        name,
        f"{inside}, {counts['outside']}",
        share(counts["at once"], inside),
        share(counts["soon"], inside),
        counts["ok"],
        f"{counts['wrong inside']}, {counts['wrong outside']}",
        f"{wrong / max(counts['ok'], 1):.2%}",
    ]


def main() -> None:
    data = parser(__doc__).parse_args().data
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print_machine()
    lasers = sites.logs.names(data)
    groups = lasers, [name for name in sites.real_names(data) if name not in lasers]
    tasks = [
        (name, side, -(-STARTS // (4 * len(names))))
        for names in reversed(groups)
        for name in names
        for side in (1, -1)
    ]
    totals: dict[str, Counter[str]] = {name: Counter() for name in sites.real_names(data)}
    for task, counts in zip(
        tasks, on_every_core("starts", partial(counts_at, data), tasks), strict=True
    ):
        totals[task[0]].update(counts)
    totals["All"] = sum(totals.values(), Counter())
    header = [
        "Site",
        "Starts inside, outside",
        "`ok` from one scan",
        f"Within {SOON}",
        "`ok` poses",
    ]
    header += ["Wrong inside, outside", "Wrong"]
    print_table("tracking.starts", header, [row_of(*item) for item in totals.items()])


if __name__ == "__main__":
    main()
