"""Scores every recording in a folder, in parallel, and exits with 1 if any fails.

    python examples/score_fleet.py bags/ --max-error 0.1
    python examples/score_fleet.py bags/ --max-error 0.1 --dask tcp://scheduler:8786

The reference of the recording NAME is NAME.tum beside it, or the topic that --topic names. The
workers of a cluster need trivoc_ros, and must see the folder under the same path.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from trivoc_ros import InputError, Score, replay, score

BAG_FILES = (".mcap", ".db3", ".bag")


def score_one(bag: Path, reference: str | Path, max_error: float, **parameters: Any) -> Score | str:
    """The score, or why there is none. The executor spreads the work, so one thread is enough."""
    try:
        return score(replay(bag, threads=1, **parameters), reference, max_error=max_error)
    except InputError as error:
        return str(error)


def score_all(
    folder: Path, executor: Executor, max_error: float, topic: str = "", **parameters: Any
) -> dict[str, Score | str]:
    bags = [
        path for path in folder.absolute().iterdir() if path.is_dir() or path.suffix in BAG_FILES
    ]
    futures = {
        bag.name: executor.submit(score_one, bag, topic or _beside(bag), max_error, **parameters)
        for bag in sorted(bags)
    }
    return {name: future.result() for name, future in futures.items()}


def _beside(bag: Path) -> Path:
    return bag.with_name(f"{bag.name if bag.is_dir() else bag.stem}.tum")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--max-error", type=float, required=True, help="RMS, in metres")
    parser.add_argument("--topic", default="", help="of the true poses, in each bag")
    parser.add_argument("--params-file", type=lambda text: Path(text).absolute())
    parser.add_argument("--dask", metavar="ADDRESS", help="a scheduler, in place of this machine")
    given = parser.parse_args()
    with ExitStack() as stack:
        if given.dask:
            from distributed import Client

            # Not pure: a bag may change under its name, so no earlier result may stand in.
            executor = stack.enter_context(Client(given.dask)).get_executor(pure=False)
        else:
            executor = stack.enter_context(ProcessPoolExecutor())
        scores = score_all(
            given.folder, executor, given.max_error, given.topic, params_file=given.params_file
        )
    if not scores:
        parser.error(f"{given.folder} holds no recordings")
    passed = {name for name, one in scores.items() if isinstance(one, Score) and one.passed}
    for name, one in scores.items():
        text = one if isinstance(one, str) else " ".join(one.failures) or f"{one.ate_rmse:.3f} m"
        print(f"{'pass' if name in passed else 'FAIL'} {name}: {text}")
    return int(len(passed) < len(scores))


if __name__ == "__main__":
    sys.exit(main())
