"""trivoc replay: run any mode of the node over a bag or a folder of scans, with no ROS."""

from __future__ import annotations

import argparse
import json
import math
import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from trivoc_ros.cli import recorders
from trivoc_ros.cli.flags import add_option_flags, file_path, given_options
from trivoc_ros.cli.report import INTERRUPTED, NOT_TRUSTED, TRUSTED, say
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.baseline import Baseline, stamp_text
from trivoc_ros.files.parameters import read_parameters
from trivoc_ros.files.writing import PICTURE_SUFFIXES, check_outputs
from trivoc_ros.messages.decode import CLOUD, IMAGE, serves_as
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.messages.recordings import Recording, open_recording
from trivoc_ros.modes.bag_topics import has_tf
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.settings import Settings, misspelt

OUTPUTS = {
    "results": (recorders.results, (), "one JSON object for each input"),
    "trajectory": (recorders.trajectory, (), "the trusted and bridged poses in TUM format"),
    "output_bag": (recorders.output_bag, (), "a new rosbag2 folder of the node's outputs"),
    "plot": (recorders.plot, PICTURE_SUFFIXES, "a picture of the path and the verdicts"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag",
        type=file_path,
        help="a rosbag2 folder, a .mcap, .db3, .bag or .tar file, or a folder of scans",
    )
    parser.add_argument(
        "--params-file", type=file_path, metavar="FILE", help="the node's YAML; flags win over it"
    )
    parser.add_argument(
        "--node-name",
        default="trivoc",
        metavar="NAME",
        help="the node whose section of that file is read, with or without a namespace",
    )
    group = parser.add_argument_group("topics", "Needed only when several of the bag's topics fit.")
    for name in (*TOPICS, "tf"):
        group.add_argument(f"--{name.replace('_', '-')}-topic", metavar="TOPIC")
    group = parser.add_argument_group("outputs")
    for name, (_, _, text) in OUTPUTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=file_path, metavar="PATH", help=text)
    group = parser.add_argument_group("as a test")
    group.add_argument(
        "--expect", type=file_path, metavar="BASELINE", help="fail if these stored --results differ"
    )
    for flag, default, unit in (("distance", 0.01, "metres"), ("degrees", 0.1, "degrees")):
        group.add_argument(
            f"--tolerance-{flag}",
            type=float,
            default=default,
            metavar="N",
            help=f"{unit} by which a pose may differ from the baseline's. Default: {default}.",
        )
    add_option_flags(parser, Settings)


def run(arguments: argparse.Namespace) -> int:
    topics = {name: topic for name in TOPICS if (topic := getattr(arguments, f"{name}_topic"))}
    values = {}
    if arguments.params_file:
        near = next(iter(topics.values()), "")
        values = read_parameters(arguments.params_file, arguments.node_name, say, near)
    for warning in misspelt(values):
        say(warning)
    values |= given_options(arguments, Settings)
    settings = Settings().changed(values)
    files = [settings.source_file, settings.target_file, settings.map_file]
    outputs = [(getattr(arguments, name), suffixes) for name, (_, suffixes, _) in OUTPUTS.items()]
    check_outputs(outputs, [arguments.bag, arguments.params_file, arguments.expect, *files])
    if arguments.output_bag and arguments.output_bag.exists():
        raise InputError(f"{arguments.output_bag} exists already; give the bag a new name.")
    baseline = _baseline(arguments)

    with (
        _noting_signals() as signals,
        open_recording(arguments.bag, say) as bag,
        ExitStack() as stack,
    ):
        replay = Replay(bag, _suited(settings, values, topics, bag), topics, arguments.tf_topic)
        feeds = [
            stack.enter_context(recorder(path))
            for name, (recorder, _, _) in OUTPUTS.items()
            if (path := getattr(arguments, name))
        ]
        if arguments.json:
            feeds.append(
                lambda outcome: print(json.dumps(recorders.record_of(outcome)), flush=True)
            )
        if baseline:
            feeds.append(lambda outcome: baseline.check(recorders.record_of(outcome)))
        summary = Summary()
        bar = require("tqdm", "trivoc replay").tqdm
        for outcome in bar(replay.outcomes(say), total=replay.length, unit="input", disable=None):
            if outcome.warning:
                say(outcome.warning)
            for feed in (*feeds, summary.add):
                feed(outcome)
            if signals:
                break

    for line in summary.lines(replay):
        say(line) if arguments.json else print(line)
    if signals:
        say("Interrupted; the outputs hold the results so far.")
        return INTERRUPTED
    if baseline is None:
        return TRUSTED if summary.counts["ok"] else NOT_TRUSTED
    difference = baseline.difference()
    say(
        f"Differs from {arguments.expect} at {difference}."
        if difference
        else "Matches the baseline."
    )
    return NOT_TRUSTED if difference else TRUSTED


class Summary:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._last_pose, self._bridged = "", 0
        self._restarts: list[int] = []

    def add(self, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        if outcome.event == "restarted":
            self._restarts.append(outcome.stamp)
        if not outcome.trusted:
            self._bridged += outcome.pose is not None
            self._first.setdefault(outcome.status, f"{stamp_text(outcome.stamp)}: {outcome.reason}")
        if outcome.pose is not None:
            place = "{:.3f} {:.3f} {:.3f}".format(*outcome.pose.transform[:3, 3])
            self._last_pose = (
                f"Last position of {outcome.pose.child} in {outcome.pose.parent}: {place}"
            )

    def lines(self, replay: Replay) -> list[str]:
        tally = "".join(f", {count} {status}" for status, count in self.counts.most_common())
        lines = [f"{self.counts.total()} inputs from {', '.join(replay.topics.values())}{tally}."]
        lines += [f"Of those not ok, {self._bridged} have a bridged pose."] * bool(self._bridged)
        lines += [f"First {status} at {text}" for status, text in self._first.items()]
        if self._restarts:
            count, first = len(self._restarts), stamp_text(self._restarts[0])
            lines.append(f"Restarts of the track: {count}, the first at {first}.")
        if replay.unpaired:
            lines.append(f"{replay.unpaired} messages found no partner; see --stamp-tolerance.")
        return [*lines, self._last_pose] if self._last_pose else lines


def _baseline(arguments: argparse.Namespace) -> Baseline | None:
    tolerances = (arguments.tolerance_distance, arguments.tolerance_degrees)
    if not all(0 <= tolerance < math.inf for tolerance in tolerances):
        raise InputError("--tolerance-distance and --tolerance-degrees must be 0 or more.")
    return Baseline(arguments.expect, *tolerances) if arguments.expect else None


def _suited(
    settings: Settings, given: dict[str, Any], topics: dict[str, str], bag: Recording
) -> Settings:
    """Change, and tell of, any default that would give nothing on this bag."""
    changes: dict[str, Any] = {}
    one_sensor = "scan" in topics or (not topics and list(bag.types.values()).count(CLOUD) == 1)
    if "mode" not in given and one_sensor and not (settings.source_file or settings.target_file):
        changes["mode"] = "localization" if settings.map_file or "map" in topics else "odometry"
    elif (
        "mode" not in given
        and sum(serves_as(kind, IMAGE) for kind in bag.types.values()) > 1
        and CLOUD not in bag.types.values()
    ):
        changes["mode"] = "rgbd"
    mode = changes.get("mode", settings.mode)
    if mode in ("odometry", "localization") and not has_tf(bag):
        changes |= {"base_frame": ""} | ({"use_odometry": False} if mode == "localization" else {})
    changes = {name: value for name, value in changes.items() if name not in given}
    if changes:
        say(
            "To suit this bag: " + ", ".join(f"{name}={value!r}" for name, value in changes.items())
        )
    return settings.changed(changes)


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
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
