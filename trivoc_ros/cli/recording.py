"""What the commands that read a bag share."""

from __future__ import annotations

import argparse
import math
import re
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from trivoc_ros.cli.flags import file_path
from trivoc_ros.geometry import Array, rigid, rotation_by
from trivoc_ros.modes.stretch import Stretch
from trivoc_ros.modes.suited_replay import MOUNTING, Choices, named_topics

TOPIC_HELP = {
    "scan": "give it again for each sensor of the same body",
    "imu": "an IMU is used only if it is named, or with --use-imu",
}


def add_recording_arguments(
    parser: argparse.ArgumentParser, topics: Iterable[str], several: bool = False
) -> None:
    parser.add_argument(
        "bag",
        type=file_path,
        nargs="+" if several else None,
        help="a rosbag2 folder, a .mcap, .db3, .bag or .tar file, or a folder of scans",
    )
    parser.add_argument(
        "--mounting",
        type=mounting_pose,
        metavar=MOUNTING,
        help="the sensor's pose on the base, in metres and degrees, where the bag's TF has none",
    )
    # Before Python 3.14, argparse takes a value such as -0.2,0,0,0,0,0 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group = parser.add_argument_group("topics", "Needed only when several of the bag's topics fit.")
    for name in (*topics, "tf"):
        flag, text = f"--{name.replace('_', '-')}-topic", TOPIC_HELP.get(name)
        group.add_argument(
            flag, metavar="TOPIC", help=text, action="append" if name == "scan" else "store"
        )


def typed_choices(arguments: argparse.Namespace) -> tuple[Choices, dict[str, Any]]:
    """What was typed of the recording, and the parameters that this asks for."""
    topics, asked = named_topics(vars(arguments))
    stretch = Stretch.of(getattr(arguments, "start", None), getattr(arguments, "end", None))
    return Choices(topics, arguments.tf_topic, arguments.mounting, stretch), asked


def mounting_pose(text: str) -> Array:
    """As in a URDF, the angles are about the base's fixed x, y and z."""
    with suppress(ValueError):
        values = [float(part) for part in text.split(",")]
        if len(values) == 6 and math.isfinite(sum(values)):
            roll, pitch, yaw = map(rotation_by, np.diag(np.radians(values[3:])))
            return rigid(yaw @ pitch @ roll, values[:3])
    raise argparse.ArgumentTypeError(f"give six numbers as {MOUNTING}, not '{text}'")


@contextmanager
def noting_signals() -> Iterator[list[int]]:
    """The first Ctrl-C ends the replay between inputs, so no file is torn. A second one aborts."""
    received: list[int] = []

    def note(number: int, _frame: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
