"""What the commands that read a bag share."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from trivoc_ros.cli.flags import file_path
from trivoc_ros.cli.notes import say
from trivoc_ros.errors import InputError
from trivoc_ros.messages.decode import CLOUD, IMAGE, MAP, SCAN, frame_name, serves_as
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.recordings import Recording
from trivoc_ros.modes.bag_topics import choose_topics, has_tf, tree_at_start
from trivoc_ros.modes.settings import Settings


def add_recording_arguments(parser: argparse.ArgumentParser, topics: Iterable[str]) -> None:
    parser.add_argument(
        "bag",
        type=file_path,
        help="a rosbag2 folder, a .mcap, .db3, .bag or .tar file, or a folder of scans",
    )
    group = parser.add_argument_group("topics", "Needed only when several of the bag's topics fit.")
    for name in (*topics, "tf"):
        group.add_argument(f"--{name.replace('_', '-')}-topic", metavar="TOPIC")


def suited(
    settings: Settings,
    given: dict[str, Any],
    topics: dict[str, str],
    bag: Recording,
    tf_topic: str | None,
) -> Settings:
    """Change, and tell of, any default that would give nothing on this bag."""
    changes: dict[str, Any] = {}
    kinds = [kind for topic, kind in bag.types.items() if not topic.endswith("/map")]
    sensors = kinds.count(CLOUD) or sum(serves_as(kind, SCAN) for kind in kinds)
    one_sensor = "scan" in topics or (topics.keys() <= {"map", "initialpose"} and sensors == 1)
    if "mode" not in given and one_sensor and not (settings.source_file or settings.target_file):
        changes["mode"] = "localization" if settings.map_file or "map" in topics else "odometry"
    elif (
        "mode" not in given
        and sum(serves_as(kind, IMAGE) for kind in kinds) > 1
        and CLOUD not in kinds
    ):
        changes["mode"] = "rgbd"
    if changes.get("mode", settings.mode) in ("odometry", "localization"):
        changes |= _frames(settings.changed(changes), topics, bag, tf_topic)
    changes = {name: value for name, value in changes.items() if name not in given}
    if changes:
        say(
            "To suit this bag: " + ", ".join(f"{name}={value!r}" for name, value in changes.items())
        )
    return settings.changed(changes)


def _frames(
    settings: Settings, topics: dict[str, str], bag: Recording, tf_topic: str | None
) -> dict[str, Any]:
    """What the bag's TF leaves no way to: the usual base, or the odometry."""
    tree, sensor = FrameTree(), ""
    if has_tf(bag):
        wanted = {"scan": SCAN} | ({"map": MAP} if "map" in topics else {})
        try:
            scan = choose_topics(bag, wanted, {n: t for n, t in topics.items() if n in wanted})[
                "scan"
            ]
        except InputError:  # the replay will say so
            return {}
        tree, sensor = tree_at_start(bag, scan, tf_topic)

    def is_joined(frame: str) -> bool:
        return bool(sensor) and tree.ancestry(frame_name(frame))[-1:] == tree.ancestry(sensor)[-1:]

    changes: dict[str, Any] = {}
    if not is_joined("base_link"):
        changes["base_frame"] = "base_footprint" if is_joined("base_footprint") else ""
    if settings.mode == "localization" and not is_joined(settings.odom_frame):
        changes["use_odometry"] = False
    return changes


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
