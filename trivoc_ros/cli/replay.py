"""trivoc replay: run any mode of the node over a bag or a folder of scans, with no ROS."""

from __future__ import annotations

import argparse
import json
import math
from collections import Counter
from contextlib import ExitStack

from trivoc_ros.cli import recorders
from trivoc_ros.cli.flags import (
    add_file_flags,
    add_option_flags,
    file_path,
    parameter_files,
    scales_of,
    stored_values,
    typed_values,
)
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.recording import add_recording_arguments, noting_signals, typed_choices
from trivoc_ros.cli.report import INTERRUPTED, NOT_TRUSTED, TRUSTED
from trivoc_ros.clouds.options import FileOptions
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.baseline import Baseline, stamp_text
from trivoc_ros.files.drafts import writing_to
from trivoc_ros.files.inputs import map_input, recording_input
from trivoc_ros.files.writing import PICTURE_SUFFIXES
from trivoc_ros.mapping.outputs import MapFiles
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.messages.recordings import open_recording
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.slam import map_files_of
from trivoc_ros.modes.suited_replay import SuitedReplay

OUTPUTS = {
    "results": (recorders.results, (), "one JSON object for each input"),
    "trajectory": (recorders.trajectory, (), "the trusted and bridged poses in TUM format"),
    "output_bag": (recorders.output_bag, (), "a new rosbag2 folder of the node's outputs"),
    "plot": (recorders.plot, PICTURE_SUFFIXES, "a picture of the path and the verdicts"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser, TOPICS)
    add_file_flags(parser)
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
    add_option_flags(parser, Settings.specs())


def run(arguments: argparse.Namespace) -> int:
    choices, asked = typed_choices(arguments)
    values = stored_values(arguments, next(iter(choices.topics.values()), ""))
    typed = typed_values(arguments, Settings.specs())
    values |= asked | typed
    if (names := typed.keys() & {"output", "save_graph", "resume"}) and values.get(
        "mode"
    ) != "slam":
        raise InputError(
            f"--{min(names).replace('_', '-')} is for a map; add --mode slam, or see --results."
        )
    settings = Settings().changed(values)
    files = [settings.source_file, settings.target_file, arguments.expect]
    maps = [map_input(settings.map_file)] if settings.map_file else []
    outputs = [(getattr(arguments, name), suffixes) for name, (_, suffixes, _) in OUTPUTS.items()]
    inputs = [recording_input(arguments.bag), *maps, *files, *parameter_files(arguments)]
    (map_files_of(settings) if settings.mode == "slam" else MapFiles(None, None)).check(
        outputs, inputs
    )
    if arguments.output_bag and arguments.output_bag.exists():
        raise InputError(f"{arguments.output_bag} exists already; give the bag a new name.")
    baseline = _baseline(arguments)
    # Beside a source_file, the recording is the target.
    scale = scales_of(settings.subset(FileOptions))[bool(settings.source_file)]

    with (
        noting_signals() as signals,
        open_recording(arguments.bag, say, scale=scale) as bag,
        ExitStack() as stack,
    ):
        replay = SuitedReplay(bag, values, settings, choices, say)
        feeds = [
            writing_to(path)(stack.enter_context(recorder(path)))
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

    for line in summary.lines(replay) + ([] if signals else replay.mode.finish()):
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
