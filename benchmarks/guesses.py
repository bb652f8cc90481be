"""What a gated guess does to `register`'s verdict, when it is right and when it is wrong."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.datasets import Tolerance
from benchmarks.report import parser, print_machine, print_table
from benchmarks.verdict.cases import Case, all_cases
from trivoc_ros import register
from trivoc_ros.geometry import Array, rigid, rotation_by

STEP = 7  # of each kind's cases
WRONG_STEP = 5  # of those: a refusal takes several times as long as an answer
# The error of a wrong guess, in gates: a near miss by a shift, one by a turn, and a far one.
MISSES = ((2, 0), (0, 2), (10, 6))
COLUMNS = {
    "ok": "`ok` with no guess",
    "refused": "Of those, refused with the true pose",
    "wrong": "Of those, wrong with no guess",
}


def sampled_cases(data: Path, step: int) -> Iterator[tuple[int, Case]]:
    """An even sample of each kind of real case, and each case's place in its kind's sample."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    for case in all_cases(data):
        place, rest = divmod(next(counters[case.kind]), step)
        if not rest and case.name != "generated":
            yield place, case


def gates(tolerance: Tolerance) -> dict[str, float | None]:
    """Around the truth, these admit just the poses that count as right."""
    distance = tolerance.distance if math.isfinite(tolerance.distance) else None
    return {"max_translation": distance, "max_rotation_degrees": tolerance.degrees}


def wrong_guess(truth: Array | None, tolerance: Tolerance, seed: int) -> Array:
    """One whose gates admit no right pose. For unrelated clouds it is no motion."""
    if truth is None:
        return np.eye(4)
    ways = np.random.default_rng(seed).normal(size=(2, 3))
    way, axis = ways / np.linalg.norm(ways, axis=1, keepdims=True)
    shift, turn = MISSES[seed % len(MISSES)]
    metres = shift * tolerance.distance if math.isfinite(tolerance.distance) else 0
    rotation = rotation_by(axis * math.radians(tolerance.degrees) * (turn if metres else turn or 2))
    return rigid(rotation @ truth[:3, :3], truth[:3, 3] + metres * way)


def outcomes(place: int, case: Case) -> Iterator[str]:
    source, target, truth = case.load()

    def is_ok(guess: Array) -> bool:
        return register(source, target, initial_guess=guess, threads=1, **gates(case.tolerance)).ok

    if truth is not None and (free := register(source, target, threads=1)).ok:
        yield "ok"
        if not is_ok(truth):
            yield "refused"
            if not case.tolerance.accepts(free.transform, truth):
                yield "wrong"
    if place % WRONG_STEP == 0:
        yield "guessed"
        if is_ok(wrong_guess(truth, case.tolerance, place // WRONG_STEP)):
            yield "confirmed"


def guess_table(data: Path, step: int) -> None:
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for place, case in sampled_cases(data, step):
        kinds[case.kind].update(outcomes(place, case))
    if kinds:
        kinds["All"] = sum(kinds.values(), Counter())
    rows = [
        [kind, *(seen[name] for name in COLUMNS), f"{seen['confirmed']} of {seen['guessed']}"]
        for kind, seen in kinds.items()
    ]
    print_table("verdict.guesses", ["Cases", *COLUMNS.values(), "Wrong guesses confirmed"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--step", type=int, default=STEP, help="take one case in this many")
    given = arguments.parse_args()
    print_machine()
    guess_table(given.data, given.step)


if __name__ == "__main__":
    main()
