"""The paper's experiments: accuracy and time against outliers, and why its search works."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import datasets, peers
from benchmarks.report import caveat, parser, print_machine, print_table, timed
from trivoc_ros import solve
from trivoc_ros.geometry import Array, pose_error
from trivoc_ros.inspection.pictures import new_figure, save_figure
from trivoc_ros.solver.paper import PaperSearch, build_consistency_matrix, sort_correspondences
from trivoc_ros.synthetic.matches import Problem, knot, paper_problem

GAMMA = 0.06
RATIOS = {
    100: (0.2, 0.5, 0.8, 0.9, 0.95),
    500: (0.2, 0.5, 0.8, 0.9, 0.95, 0.98),
    1000: (0.2, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99),
}
METHODS: dict[str, Callable[[Array, Array, float], Array]] = {
    "fast": lambda *problem: solve(*problem).transform,
    "RANSAC": peers.open3d_ransac,
    "FGR": peers.open3d_fgr,
    "GNC-TLS": peers.gnc_tls,
    "KISS-Matcher": peers.kiss_solve,
}
Case = tuple[str, int, float]  # shape, number of matches, outlier ratio


@dataclass(frozen=True)
class Run:
    degrees: float
    distance: float
    milliseconds: float
    # Ours only: the time of the consistency matrix. The paper's only: its triples.
    matrix_milliseconds: float = math.nan
    triples: int = 0
    clean_triples: int = 0

    @property
    def right(self) -> bool:
        return self.degrees < datasets.PAPER.degrees and self.distance < datasets.PAPER.distance


def run_paper(problem: Problem) -> Run:
    search, building = timed(PaperSearch, np.hstack([problem.source, problem.target]), GAMMA)
    triples, searching = timed(lambda: [t for t, _, _ in search.triples(len(problem.source))])
    clean = int(np.isin(triples, problem.inliers).all(axis=1).sum())
    error = pose_error(search.fit(), problem.truth)
    return Run(*error, building + searching, building, len(triples), clean)


def run_case(problems: list[Problem], paper_seconds: float) -> dict[str, list[Run]]:
    runs = defaultdict(list)
    for name, method in METHODS.items():
        for problem in problems:
            pose, milliseconds = timed(method, problem.source, problem.target, GAMMA)
            matrix = math.nan
            if name == "fast":
                matrix = 1000 * solve(problem.source, problem.target, GAMMA).timings["graph"]
            runs[name].append(Run(*pose_error(pose, problem.truth), milliseconds, matrix))
    deadline = time.perf_counter() + paper_seconds
    for problem in problems:
        runs["paper"].append(run_paper(problem))
        if time.perf_counter() > deadline:
            break
    return runs


def median(runs: list[Run], field: str) -> float:
    return float(np.median([getattr(run, field) for run in runs]))


def plot_accuracy(results: dict[Case, dict[str, list[Run]]], shape: str, path: Path) -> None:
    figure = new_figure(12, 8)
    fields = {
        "degrees": "Rotation error (degrees)",
        "distance": "Translation error",
        "milliseconds": "Time (ms)",
    }
    for row, (field, label) in zip(
        figure.subplots(3, 3, sharey="row"), fields.items(), strict=True
    ):
        for panel, (count, ratios) in zip(row, RATIOS.items(), strict=True):
            for name in (*METHODS, "paper"):
                values = [
                    [getattr(run, field) for run in results[shape, count, r][name]] for r in ratios
                ]
                low, middle, high = np.array([np.percentile(v, [10, 50, 90]) for v in values]).T
                panel.plot(middle, "o-", ms=3, label=name)
                panel.fill_between(range(len(ratios)), low, high, alpha=0.12)
            panel.set(
                yscale="log", xticks=range(len(ratios)), xticklabels=[f"{r:.0%}" for r in ratios]
            )
            panel.set(title=f"N = {count}" if field == "degrees" else "")
        row[0].set(ylabel=label)
    row[1].set(xlabel="Outliers")
    row[0].legend(fontsize="small", ncol=2)
    figure.suptitle(f"{shape}: median, and 10th to 90th percentile")
    save_figure(figure, path)


def ransac_triples(count: int, ratio: float) -> tuple[float, float]:
    """RANSAC's draws at 99% confidence, up to the paper's 10,000, and the clean ones expected."""
    clean = math.comb(count - round(count * ratio), 3) / math.comb(count, 3)
    draws = min(math.ceil(math.log(0.01) / math.log(1 - clean)), 10_000)
    return draws, draws * clean


def inlier_ranks(shape: Array, count: int) -> list[Array]:
    """Each true inlier's place in the first vote, as a percentile, in ten problems."""
    ranks = []
    for seed in range(10):
        problem = paper_problem(seed, count, RATIOS[count][-1], shape)
        order = sort_correspondences(
            build_consistency_matrix(problem.source, problem.target, 2 * GAMMA)
        )
        ranks.append(100 * (1 + np.flatnonzero(np.isin(order, problem.inliers))) / count)
    return ranks


def report_search(
    results: dict[Case, dict[str, list[Run]]], name: str, shape: Array, path: Path
) -> None:
    figure = new_figure(13, 4)
    times, triples, votes = figure.subplots(1, 3)
    ratios, rows = RATIOS[1000], []
    for ratio in ratios:
        runs = results[name, 1000, ratio]
        row = []
        for method in ("paper", "fast"):
            matrix = median(runs[method], "matrix_milliseconds")
            row += [matrix, median(runs[method], "milliseconds") - matrix]
        counts = [median(runs["paper"], field) for field in ("triples", "clean_triples")]
        rows.append([*row, *counts, *ransac_triples(1000, ratio)])
    header = ["paper: matrix ms", "paper: search ms", "fast: matrix ms", "fast: rest ms"]
    header += ["TriVoC: triples", "TriVoC: all-inlier", "RANSAC: triples", "RANSAC: all-inlier"]
    labels = [f"{ratio:.0%}" for ratio in ratios]
    print_table(
        "paper.search",
        ["Outliers", *header],
        [[a, *b] for a, b in zip(labels, rows, strict=True)],
    )
    for index, column in enumerate(np.array(rows).T):
        panel = times if index < 4 else triples
        panel.plot(
            labels,
            column,
            "o-" if index % 2 else "o--",
            c=f"C{index // 2 % 2}",
            ms=3,
            label=header[index],
        )
        panel.set(yscale="log", xlabel="Outliers")
        panel.legend(fontsize="small")
    rows = []
    for index, count in enumerate(RATIOS):
        ranks = np.array(inlier_ranks(shape, count))
        votes.plot(
            np.repeat(np.linspace(index - 0.3, index + 0.3, 10), ranks.shape[1]), ranks.ravel(), "."
        )
        on_top = np.mean(ranks <= 100 * ranks.shape[1] / count)
        rows.append(
            [count, f"{RATIOS[count][-1]:.0%}", f"{np.median(ranks):.0f}%", f"{on_top:.0%}"]
        )
    print_table(
        "paper.votes",
        ["N", "Outliers", "Median rank", "Among the top as many"],
        rows,
    )
    votes.set(
        xticks=range(3), xticklabels=[f"N = {row[0]}, {row[1]}" for row in rows], ylim=(101, 0)
    )
    votes.set(ylabel="Rank of true inliers under one vote (%)")
    save_figure(figure, path)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--runs", type=int, default=50)
    arguments.add_argument(
        "--paper-seconds", type=float, default=2, help="for each case; it runs at least once"
    )
    given = arguments.parse_args()
    print_machine()
    shapes = datasets.stanford_shapes(given.data)
    if not shapes:
        caveat("with a generated knot as the shape", f"put the Stanford models under {given.data}")
        shapes = {"knot": knot()}
    cases = [(name, count, ratio) for name in shapes for count in RATIOS for ratio in RATIOS[count]]
    results = {
        (name, count, ratio): run_case(
            [paper_problem(seed, count, ratio, shapes[name]) for seed in range(given.runs)],
            given.paper_seconds,
        )
        for name, count, ratio in tqdm(cases, leave=False)
    }
    rows = []
    for count, ratio in dict.fromkeys(case[1:] for case in cases):
        pooled = [
            [r for name in shapes for r in results[name, count, ratio][m]]
            for m in (*METHODS, "paper")
        ]
        cells = [
            f"{sum(r.right for r in runs)}/{len(runs)}, {median(runs, 'milliseconds'):.1f}"
            for runs in pooled
        ]
        rows.append([count, f"{ratio:.0%}", *cells])
    print_table("paper.accuracy", ["N", "Outliers", *METHODS, "paper"], rows)
    given.out.mkdir(parents=True, exist_ok=True)
    for name in shapes:
        plot_accuracy(results, name, given.out / f"paper_{name}.png")
    report_search(results, *next(iter(shapes.items())), given.out / "paper_search.png")


if __name__ == "__main__":
    main()
