"""`register` on every real case, with a model that never saw its site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.report import print_table, share
from benchmarks.verdict.blind import blind_to
from benchmarks.verdict.cases import Case
from benchmarks.verdict.samples import usual_matches, voxels_off
from trivoc_ros import Registration, register, solve
from trivoc_ros.cli.pictures import new_figure, save_figure
from trivoc_ros.clouds.alignment import Alignment
from trivoc_ros.geometry import Array

GROSS = 10.0  # voxels, RMS over the smaller cloud
SOLVE = "`solve` on FPFH, "
BINS = (0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.001)


@dataclass(frozen=True)
class Score:
    kind: str
    name: str
    right: bool
    ok: bool
    gross: bool
    covered: bool  # the truth is inside the 95% region
    confidence: float


def score(case: Case) -> list[Score]:
    """Of `register`, and for the 3DMatch pairs also of `solve` on Open3D's usual matches."""
    source, target, truth = case.load()
    with blind_to(min(case.sites)):
        results = {case: register(source, target, threads=1)}
        if case.kind.startswith("3D"):
            pairs = usual_matches(source, target)
            alone = replace(case, kind=f"{SOLVE}{case.kind}", name="")
            results[alone] = solve(pairs[:, :3], pairs[:, 3:], 2 * source.voxel_size, threads=1)
    return [_judged(*item, Alignment(source, target, 1), truth) for item in results.items()]


def _judged(case: Case, result: Registration, alignment: Alignment, truth: Array | None) -> Score:
    right, gross, covered, pose = False, True, False, result.transform
    if truth is not None and result.confidence is not None:
        gross = voxels_off(alignment, alignment.to_local(pose)[None], truth)[0] > GROSS
        right = case.tolerance.accepts(pose, truth)
        covered = datasets.mahalanobis(pose, result.covariance, truth) < datasets.CHI2_95
    return Score(case.kind, case.name, right, result.ok, gross, covered, result.confidence or 0.0)


def _row(label: str, scores: Sequence[Score]) -> list[str | int]:
    right, ok = [s for s in scores if s.right], [s for s in scores if s.ok]
    return [
        label,
        share(len(right), len(scores)),
        share(sum(s.ok for s in right), len(right)),
        sum(not s.right for s in ok),
        share(sum(s.gross for s in ok), len(ok)),
    ]


def print_tables(scores: Sequence[Score]) -> None:
    header = ["Right", "`ok` among right", "`ok` and wrong", "Over ten voxels off, among `ok`"]
    own = [s for s in scores if not s.kind.startswith(SOLVE)]
    kinds = dict.fromkeys(s.kind for s in scores)
    rows = [_row(kind, [s for s in scores if s.kind == kind]) for kind in kinds]
    print_table("By kind", ["Cases", *header], [*rows, _row("All of `register`", own)])
    names = dict.fromkeys(s.name for s in scores if s.name)
    rows = [_row(name, [s for s in scores if s.name == name]) for name in names]
    print_table("By scene", ["Scene", *header], rows)
    for kind in ("LiDAR, 10 to 40 m apart", "scans in maps"):
        rows = [_row(n, [s for s in scores if (s.name, s.kind) == (n, kind)]) for n in names]
        print_table(kind, ["Scene", *header], [row for row in rows if row[1] != "none"])
    indoor = [s for s in scores if s.kind.startswith("3D") and s.ok]
    rows = [[n, [s.covered for s in indoor if s.name == n]] for n in names]
    rows = [[name, share(sum(covered), len(covered))] for name, covered in rows if covered]
    print_table("Covariance of `ok` results", ["Scene", "In the 95% region"], rows)


def _family(kind: str) -> str:
    if kind.startswith(SOLVE):
        return "solve"
    indoors = kind.startswith(("3D", "depth")) or "rooms" in kind
    return "register, rooms" if indoors else "register, LiDAR and objects"


def plot_reliability(scores: Sequence[Score], path: Path) -> None:
    figure = new_figure(5.5, 4.5)
    panel = figure.subplots()
    panel.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    for label in dict.fromkeys(_family(s.kind) for s in scores):
        rows = [(s.confidence, s.right) for s in scores if _family(s.kind) == label]
        confidence, right = np.transpose(rows)
        masks = [(confidence >= low) & (confidence < high) for low, high in pairwise(BINS)]
        points = [(confidence[m].mean(), right[m].mean()) for m in masks if m.any()]
        panel.plot(*np.transpose(points), "o-", label=f"{label} ({len(right):,})")
    panel.set(xlabel="Confidence", ylabel="Share of poses that are right")
    panel.legend(frameon=False)
    save_figure(figure, path)
