"""Fits the verdicts' model into the package, and scores each site with one that never saw it."""

from __future__ import annotations

import json
import os
import pickle
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.datasets import CHI2_95
from benchmarks.laser import logs
from benchmarks.report import parser, print_machine
from benchmarks.verdict import blind, network, plane, scores, track_weights, tracks
from benchmarks.verdict.cases import all_cases
from benchmarks.verdict.samples import Sample, generated_match_sample, sample
from trivoc_ros.verdict_model import SHIPPED, SHIPPED_PLANE, SHIPPED_TRACK, Model

SAMPLES = blind.FOLDER / "samples.pickle"
GENERATED, GENERATED_MATCHES = "generated", 3_000
COVERAGE = 0.95
TRACK_PASSES = 2

cases = cache(all_cases)


@cache
def stored_samples() -> list[tuple[frozenset[str], Sample]]:
    return pickle.loads(SAMPLES.read_bytes())


def sample_case(data: Path, index: int) -> tuple[frozenset[str], Sample]:
    if index >= len(cases(data)):
        return frozenset({GENERATED}), generated_match_sample(index - len(cases(data)))
    return cases(data)[index].sites, sample(cases(data)[index], index)


def score_case(data: Path, index: int) -> list[scores.Score]:
    return scores.score(cases(data)[index])


def fit_without(site: str | None) -> None:
    """With no site, the model that ships."""
    seen = [made for sites, made in stored_samples() if site not in sites]
    sigmas = [made.squared_sigmas for made in seen if made.squared_sigmas is not None]
    model = Model(
        network.fit([choice for made in seen for choice in made.clouds]),
        network.fit([choice for made in seen for choice in made.matches]),
        float(np.quantile(sigmas, COVERAGE)) / CHI2_95,
    )
    stored = {
        name: value for name, value in asdict(model).items() if name not in ("plane", "track")
    }
    store(stored, SHIPPED if site is None else blind.path_without(site))


def fit_plane(data: Path) -> None:
    """The network for scans in the plane: the one that ships, and one without each log."""
    sites = [*logs.names(data), GENERATED]
    choices = on_every_core("the plane", partial(plane.site_choices, data), sites)
    for left_out in [None, *sites[:-1]]:
        seen = [
            c for site, own in zip(sites, choices, strict=True) if site != left_out for c in own
        ]
        path = SHIPPED_PLANE if left_out is None else blind.plane_path_without(left_out)
        store(asdict(network.fit(seen, plane.DECAY)), path)


def fit_track(data: Path) -> None:
    """The tracker's weights. Each pass adds the situations that the last one's weights lead to."""
    names, rounds = tracks.site_names(data), []
    weights = dict.fromkeys(track_weights.KINDS, track_weights.FIRST_GUESS)
    for turn in range(TRACK_PASSES):
        for own in on_every_core("tracking", partial(tracks.rounds_at, data, weights, turn), names):
            rounds += own
        weights = track_weights.fit(rounds)
    store_track(rounds)


def store_track(rounds: list[tracks.Heard]) -> None:
    real = {blind.site_of(heard.site) for heard in rounds} - {GENERATED}
    for left_out in [None, *real]:
        seen = [heard for heard in rounds if blind.site_of(heard.site) != left_out]
        path = SHIPPED_TRACK if left_out is None else blind.track_path_without(left_out)
        path.write_text(json.dumps(track_weights.fit(seen), indent=1) + "\n")


def store(values: dict[str, Any], path: Path) -> None:
    rounded = np.vectorize(lambda value: float(f"{value:.6g}"))
    text = json.dumps(values, separators=(",", ":"), default=lambda a: rounded(a).tolist())
    path.write_text(text + "\n")


def on_every_core(title: str, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    with get_context("spawn").Pool() as pool:
        # Neighbouring cases share their clouds, which each process keeps.
        done = pool.imap(work, items, len(items) // 200 + 1)
        return list(tqdm(done, title, len(items), leave=False, disable=None))


def main() -> None:
    arguments = parser(__doc__)
    steps = ("sample", "fit", "plane", "track", "score")
    arguments.add_argument(
        "--steps", nargs="+", choices=steps, default=steps, help="run only these"
    )
    given = arguments.parse_args()
    real = [index for index, case in enumerate(cases(given.data)) if GENERATED not in case.sites]
    if not any(case.kind == "3DMatch" for case in cases(given.data)):
        arguments.error(f"no 3DMatch pairs under {given.data}; docs/benchmarks.md gives the layout")
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print_machine()
    blind.FOLDER.mkdir(parents=True, exist_ok=True)
    if "sample" in given.steps:
        every = range(len(cases(given.data)) + GENERATED_MATCHES)
        made = on_every_core("sampling", partial(sample_case, given.data), every)
        SAMPLES.write_bytes(pickle.dumps(made))
    if "fit" in given.steps:
        sites = {site for index in real for site in cases(given.data)[index].sites}
        on_every_core("fitting", fit_without, [None, *sorted(sites)])
    if "plane" in given.steps and logs.names(given.data):
        fit_plane(given.data)
    if "track" in given.steps:
        fit_track(given.data)
    if "score" in given.steps:
        lists = on_every_core("scoring", partial(score_case, given.data), real)
        scored = [score for scores_of_case in lists for score in scores_of_case]
        scores.print_tables(scored)
        given.out.mkdir(parents=True, exist_ok=True)
        scores.plot_reliability(scored, given.out / "reliability.png")
