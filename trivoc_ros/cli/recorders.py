"""The files that a replay writes. Each recorder is a context that yields a function to feed."""

from __future__ import annotations

import array
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cli import pictures
from trivoc_ros.errors import require
from trivoc_ros.files.bags import type_store
from trivoc_ros.files.baseline import FORMAT_VERSION, stamp_text
from trivoc_ros.files.writing import whole_file
from trivoc_ros.geometry import Array, quaternion_of
from trivoc_ros.messages.decode import NANOSECONDS
from trivoc_ros.messages.encode import Encoder
from trivoc_ros.messages.outcome import Outcome

Recorder = Callable[[Outcome], object]
TUM_HEADER = "# timestamp tx ty tz qx qy qz qw\n"
BAG_VERSION = 8  # of rosbag2's metadata; Humble cannot read version 9's QoS profiles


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
def output_bag(path: Path) -> Iterator[Recorder]:
    """What the node would publish for each input, apart from markers and the aligned cloud."""
    store, connections = type_store(), {}
    encoder = Encoder(store.types.__getitem__, int)
    new_writer = require("rosbags.rosbag2", "--output-bag").Writer
    with whole_file(path) as draft, new_writer(draft, version=BAG_VERSION) as writer:

        def add(outcome: Outcome) -> None:
            for name, message in encoder.results(outcome, "/trivoc", outcome.summary()):
                topic = f"/trivoc/{name}"
                if name == "tf":
                    topic, message = "/tf", store.types["tf2_msgs/msg/TFMessage"]([message])
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                writer.write(connections[topic], outcome.stamp, store.serialize_cdr(message, kind))

        yield add
