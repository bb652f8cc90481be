"""`register` on every real case, with a model that never saw its site."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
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
from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.geometry import Array
from trivoc_ros.inspection.pictures import new_figure, save_figure

GROSS = 10.0  # voxels, RMS over the smaller cloud
SOLVE = "`solve` on FPFH, "
FAR_APART = "LiDAR, 10 to 40 m apart"
HEADER = ("Right", "`ok` among right", "`ok` and wrong", "Gross among `ok`")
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
    related: bool  # there is a right pose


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
    confidence, related = result.confidence or 0.0, truth is not None
    return Score(case.kind, case.name, right, result.ok, gross, covered, confidence, related)


def _row(label: str, scores: Sequence[Score]) -> list[str | int]:
    right, ok = [s for s in scores if s.right], [s for s in scores if s.ok]
    return [
        label,
        share(len(right), len(scores)),
        share(sum(s.ok for s in right), len(right)),
        sum(not s.right for s in ok),
        share(sum(s.gross for s in ok), len(ok)),
    ]


def _grouped(scores: Iterable[Score], field: str) -> dict[str, list[Score]]:
    groups: dict[str, list[Score]] = {}
    for one in scores:
        groups.setdefault(getattr(one, field), []).append(one)
    return groups


def print_tables(scores: Sequence[Score]) -> None:
    own = [s for s in scores if not s.kind.startswith(SOLVE)]
    kinds = _grouped(own, "kind")
    related = {kind: group for kind, group in kinds.items() if any(s.related for s in group)}
    rows = [_row(*item) for item in (*related.items(), ("All of `register`", own))]
    print_table("verdict.kinds", ["Cases", *HEADER], rows)
    rows = [
        [kind, f"{sum(s.ok for s in group)} of {len(group)}"]
        for kind, group in kinds.items()
        if kind not in related
    ]
    print_table("verdict.unrelated", ["Cases", "`ok`"], rows)
    alone = _grouped((s for s in scores if s.kind.startswith(SOLVE)), "kind")
    print_table("verdict.solve", ["Cases", *HEADER[:3]], [_row(*i)[:4] for i in alone.items()])
    _print_scenes([s for s in own if s.name])


def _print_scenes(scores: Sequence[Score]) -> None:
    """Every scene's rows, and then the extremes of those, which are what the docs hold."""
    scenes = _grouped(scores, "name")
    print_table("By scene", ["Scene", *HEADER], [_row(*item) for item in scenes.items()])
    for kind in (FAR_APART, "scans in maps"):
        some = _grouped((s for s in scores if s.kind == kind), "name")
        print_table(kind, ["Scene", *HEADER], [_row(*item) for item in some.items()])
    rows = [
        [name, _row(name, group)[-1]]
        for name, group in scenes.items()
        if any(s.ok and s.gross for s in group)
    ]
    print_table("verdict.gross", ["Scene", HEADER[-1]], rows or [["none", ""]])

    def spread(field: str, among: Iterable[Score]) -> list[str]:
        groups = _grouped(among, "name").values()
        shares = [np.mean([getattr(s, field) for s in group]) for group in groups]
        return [f"{extreme(shares):.0%}" if shares else "none" for extreme in (min, max)]

    far = (s for s in scores if s.kind == FAR_APART and s.right)
    indoor = (s for s in scores if s.kind.startswith("3D") and s.ok)
    rows = [
        [f"`ok` among right: {FAR_APART}", *spread("ok", far)],
        ["In the 95% region, among `ok`: 3DMatch and 3DLoMatch", *spread("covered", indoor)],
    ]
    print_table("verdict.spread", ["Share", "Lowest scene", "Highest scene"], rows)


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
