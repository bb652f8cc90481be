"""The files that a replay writes. Each recorder is a context that yields a function to feed."""

from __future__ import annotations

import array
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cli.notes import say
from trivoc_ros.errors import require
from trivoc_ros.files.baseline import FORMAT_VERSION, stamp_text
from trivoc_ros.files.writing import whole_file
from trivoc_ros.geometry import Array, quaternion_of
from trivoc_ros.inspection import pictures
from trivoc_ros.inspection.explanation import Explainer
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.outcome import Outcome

Recorder = Callable[[Outcome], object]
TUM_HEADER = "# timestamp tx ty tz qx qy qz qw\n"


def record_of(outcome: Outcome) -> dict[str, Any]:
    """One line of results. It holds no times, so that two runs give the same bytes."""
    result, pose = outcome.registration, outcome.pose
    estimate = np.eye(4) if result is None else result.transform
    record = {
        "format_version": FORMAT_VERSION,
        "stamp_ns": outcome.stamp,
        "status": outcome.status,
        "reason": outcome.reason,
        "transform": (estimate if pose is None else pose.transform).tolist(),
    }
    if pose is not None and outcome.covariance is not None:
        record |= {"frame_id": pose.parent, "child_frame_id": pose.child}
        record["covariance"] = outcome.covariance.tolist()
    if outcome.labels:
        record |= outcome.labels
        record["edges"] = [
            {
                "target": link.parent,
                "transform": link.transform.tolist(),
                "covariance": spread.tolist(),
            }
            for link, spread in outcome.edges
        ]
    return record | ({} if result is None else result.counts())


def tum_line(stamp: int, transform: Array) -> str:
    values = [*transform[:3, 3].tolist(), *quaternion_of(transform).tolist()]
    return " ".join([stamp_text(stamp), *map(repr, values)]) + "\n"


@contextmanager
def results(path: Path) -> Iterator[Recorder]:
    with whole_file(path) as draft, draft.open("w") as file:
        yield lambda outcome: file.write(json.dumps(record_of(outcome)) + "\n")


@contextmanager
def trajectory(path: Path) -> Iterator[Recorder]:
    with whole_file(path) as draft, draft.open("w") as file:
        file.write(TUM_HEADER)
        yield lambda o: o.pose and file.write(tum_line(o.stamp, o.pose.transform))


@contextmanager
def plot(path: Path) -> Iterator[Recorder]:
    require("matplotlib", "--plot")  # now, rather than after the whole bag
    values, statuses, frames = array.array("d"), [], set()

    def add(outcome: Outcome) -> None:
        position = np.zeros(3) if outcome.pose is None else outcome.pose.transform[:3, 3]
        values.extend([outcome.stamp / NANOSECONDS, *position])
        statuses.append(outcome.status)
        if outcome.pose is not None:
            frames.add(f"{outcome.pose.child} in {outcome.pose.parent}")

    yield add
    table = np.array(values).reshape(-1, 4)
    title = (
        f"{', '.join(sorted(frames)) or 'No pose'}: {statuses.count('ok')} of {len(statuses)} ok"
    )
    pictures.save_path(path, title, table[:, 0] - table[:1, 0], table[:, 1:], statuses)


@contextmanager
def explanations(path: Path) -> Iterator[Recorder]:
    require("matplotlib", "--explain")
    with whole_file(path) as draft:
        draft.mkdir()
        explainer = Explainer(draft)
        yield explainer.add
    if not explainer.seen:
        say(f"Every input was ok, so {path} is empty.")
        return
    say(
        f"{path} explains {explainer.written} of the {explainer.seen} inputs that were not ok."
        + " That is its limit; reach later ones with --start." * bool(explainer.beyond_limit)
    )
