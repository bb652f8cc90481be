"""`solve` against KISS-Matcher's prune_and_solve and Open3D's RANSAC, on the same matches."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import datasets, peers
from benchmarks.datasets import SEEDS
from benchmarks.report import in_fresh_process, parser, print_machine, print_table, timed
from trivoc_ros import solve
from trivoc_ros.geometry import Array
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.solver.options import SearchOptions
from trivoc_ros.synthetic.matches import knot, paper_problem

REPEATS, THRESHOLD = 7, 0.06
THREADS = SearchOptions().thread_count
SOLVERS: dict[str, Callable[[Array, Array, float], Array]] = {
    "trivoc": lambda *problem: solve(*problem).transform,
    "KISS-Matcher": peers.kiss_solve,
    "Open3D RANSAC": peers.open3d_ransac,
}


def papers_case(data: Path) -> None:
    shapes, rows = datasets.stanford_shapes(data) or {"generated knot": knot()}, []
    for name, shape in shapes.items():
        for count, ratio in ((1000, 0.0), (1000, 0.99), (5000, 0.997)):
            problems = [paper_problem(seed, count, ratio, shape) for seed in range(SEEDS)]
            cells, medians = [], []
            for solver in SOLVERS.values():
                runs = [timed(solver, p.source, p.target, THRESHOLD) for p in problems]
                right = sum(
                    datasets.PAPER.accepts(pose, problem.truth)
                    for (pose, _), problem in zip(runs, problems, strict=True)
                )
                medians.append(float(np.median([time for _, time in runs])))
                cells.append(f"{right}, {medians[-1]:.1f} ms")
            trusted = sum(solve(p.source, p.target, THRESHOLD).ok for p in problems)
            rows.append([name, count, f"{ratio:.1%}", *cells, trusted, medians[1] / medians[0]])
    header = ["Shape", "N", "Outliers", *SOLVERS, "`ok`", "Speed-up on KISS-Matcher"]
    print_table("matches.paper", header, rows)
    noise = (paper_problem(seed, 1000, 1.0, shape) for seed in range(1000))
    trusted = sum(solve(p.source, p.target, THRESHOLD).ok for p in noise)
    print_table(
        "matches.outliers_only", ["Inputs that hold only outliers", "`ok`"], [[1000, trusted]]
    )


def real_matches(data: Path) -> None:
    rows = []
    for case in datasets.match_sets(data):
        problem = (case.source, case.target, case.threshold)
        cells, medians = [], []
        for solver in SOLVERS.values():
            runs = [timed(solver, *problem) for _ in range(REPEATS)]
            medians.append(float(np.median([time for _, time in runs])))
            right = case.tolerance.accepts(runs[0][0], case.truth)
            cells.append(f"{'right' if right else 'wrong'}, {medians[-1]:.1f} ms")
        status = solve(*problem).status
        pairs = np.hstack([case.source, case.target]).astype(np.float64)
        passes = [timed(MatchGraph, pairs, case.threshold, THREADS)[1] for _ in range(REPEATS)]
        limit = float(np.median(passes))
        rows.append([case.name, len(pairs), *cells, status, limit, medians[1] / medians[0]])
    if not rows:
        print(f"\nNo real matches in {data}; left out.")
        return
    header = ["Set", "N", *SOLVERS, "Status", "One pass, ms", "Speed-up on KISS-Matcher"]
    print_table("matches.real", header, rows)


def large_problem(ratio: float) -> Callable[[], str]:
    problem = paper_problem(0, 20_000, ratio)
    return lambda: str(solve(problem.source, problem.target, THRESHOLD).status)


def large_table(_data: Path) -> None:
    rows = [[f"{ratio:.0%}", *in_fresh_process(large_problem, ratio)] for ratio in (0, 0.99, 1)]
    print_table("matches.large", ["Outliers", "Status", "ms", "Added MB"], rows)


def main() -> None:
    tables = {"paper": papers_case, "real": real_matches, "large": large_table}
    given = parser(__doc__, list(tables)).parse_args()
    print_machine()
    for name in given.tables:
        tables[name](given.data)


if __name__ == "__main__":
    main()
