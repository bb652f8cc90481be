"""trivoc replay: run any mode of the node over a bag or a folder of scans, with no ROS."""

from __future__ import annotations

import argparse
import json
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from trivoc_ros.cli import judging, recorders
from trivoc_ros.cli.bag_output import output_bag
from trivoc_ros.cli.flags import (
    add_file_flags,
    add_option_flags,
    add_report_flag,
    file_path,
    parameter_files,
    stored_values,
    typed_values,
)
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.recording import add_recording_arguments, noting_signals, typed_choices
from trivoc_ros.cli.report import INTERRUPTED, NOT_TRUSTED, TRUSTED
from trivoc_ros.errors import InputError, require
from trivoc_ros.evaluation.replaying import inputs_of, open_replay
from trivoc_ros.evaluation.run import Run, RunLog
from trivoc_ros.files.baseline import stamp_text
from trivoc_ros.files.drafts import writing_to
from trivoc_ros.files.writing import PICTURE_SUFFIXES
from trivoc_ros.inspection import page, reports
from trivoc_ros.mapping.outputs import MapFiles
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.slam import SlamMode, map_files_of
from trivoc_ros.modes.stream import StreamMode

MOST_NOTES = 20  # in a report
OUTPUTS = {
    "results": ((), "one JSON object for each input"),
    "trajectory": ((), "the trusted and bridged poses in TUM format"),
    "output_bag": ((), "a new rosbag2 folder of the node's outputs"),
    "plot": (PICTURE_SUFFIXES, "a picture of the path and the verdicts"),
    "explain": ((), "a new folder that shows why scans were refused or bridged"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser, TOPICS)
    for name in ("start", "end"):
        parser.add_argument(
            f"--{name}",
            type=float,
            metavar="S",
            help=f"{name} so many seconds after the first input",
        )
    add_file_flags(parser)
    group = parser.add_argument_group("outputs")
    for name, (_, text) in OUTPUTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=file_path, metavar="PATH", help=text)
    group.add_argument(
        "--output-clouds",
        action="store_true",
        help="put the aligned clouds and the map in that bag",
    )
    add_report_flag(group)
    judging.add_arguments(parser)
    add_option_flags(parser, Settings.specs())


def run(arguments: argparse.Namespace) -> int:
    choices, asked = typed_choices(arguments)
    values = stored_values(arguments, next(iter(choices.topics.values()), ""))
    values |= asked | typed_values(arguments, Settings.specs())
    _check_outputs(arguments, values)
    summary, log, sample = Summary(), RunLog(), reports.ReplaySample()
    with (
        noting_signals() as signals,
        open_replay(arguments.bag, values, choices, summary.note) as replay,
        ExitStack() as stack,
    ):
        tests = judging.Tests(arguments, replay)
        feeds = [*_recorders(arguments, replay, stack), tests.add, summary.add]
        feeds += [log.add] * bool(arguments.reference or arguments.report)
        feeds += [sample.add] * bool(arguments.report)
        bar, outcomes = require("tqdm", "trivoc replay").tqdm, replay.outcomes(summary.note)
        for outcome in bar(outcomes, total=replay.length, unit="input", disable=None):
            for feed in feeds:
                feed(outcome)
            if signals:
                break

    lines = summary.lines(replay) + ([] if signals else replay.mode.finish())
    for line in lines:
        say(line) if arguments.json else print(line)
    if signals:
        say("Interrupted; the outputs hold the results so far, and nothing was scored.")
        return INTERRUPTED
    whole = log.run(arguments.bag, replay.mode.settings.mode, replay.left_out, (*summary.notes,))
    judgement = tests.judge(whole)
    for line in [] if judgement.score is None else judgement.score.lines():
        say(line) if arguments.json else print(line)
    for line in judgement.lines:
        say(line)
    if arguments.report:
        page.save_page(arguments.report, _page(replay, whole, sample, judgement, lines[0]))
    passed = bool(summary.counts["ok"]) if judgement.passed is None else judgement.passed
    return TRUSTED if passed else NOT_TRUSTED


def _check_outputs(arguments: argparse.Namespace, values: dict[str, Any]) -> None:
    for name in ("output", "resume", "save_graph"):
        if getattr(arguments, name) is not None and values.get("mode") != "slam":
            raise InputError(
                f"--{name.replace('_', '-')} is for a map; add --mode slam, or see --results."
            )
    if arguments.output_clouds and not arguments.output_bag:
        raise InputError("--output-clouds puts them in a bag; name that with --output-bag.")
    settings = Settings().changed(values)
    outputs = {
        name: (getattr(arguments, name), suffixes) for name, (suffixes, _) in OUTPUTS.items()
    }
    if (folder := arguments.explain) and folder.is_dir() and not any(folder.iterdir()):
        outputs["explain"] = folder / "scan", ()
    outputs |= {"metrics": (arguments.metrics, ()), "report": (arguments.report, page.SUFFIXES)}
    inputs = [*inputs_of(arguments.bag, settings), *parameter_files(arguments)]
    files = map_files_of(settings) if settings.mode == "slam" else MapFiles(None, None)
    files.check([*outputs.values()], [*inputs, arguments.expect, arguments.reference])
    for name in ("output_bag", "explain"):
        if (path := outputs[name][0]) and path.exists():
            raise InputError(f"{path} exists already; give the folder a new name.")
    if arguments.report:
        page.check_libraries()


def _recorders(
    arguments: argparse.Namespace, replay: Replay, stack: ExitStack
) -> list[Callable[[Outcome], object]]:
    if arguments.explain and not isinstance(replay.mode, StreamMode):
        raise InputError(
            f"--explain is for a tracked sensor, not the {replay.mode.settings.mode} mode; for a"
            " pair of clouds, see trivoc register --report."
        )
    makers: dict[str, Callable[..., Any]] = {
        "results": recorders.results,
        "trajectory": recorders.trajectory,
        "output_bag": partial(output_bag, shown=replay.mode if arguments.output_clouds else None),
        "plot": recorders.plot,
        "explain": recorders.explanations,
    }
    feeds = [
        writing_to(path)(stack.enter_context(make(path)))
        for name, make in makers.items()
        if (path := getattr(arguments, name))
    ]
    if arguments.json:
        feeds.append(lambda outcome: print(json.dumps(recorders.record_of(outcome)), flush=True))
    return feeds


def _page(
    replay: Replay, run: Run, sample: reports.ReplaySample, judgement: judging.Judgement, tally: str
) -> page.Page:
    mode, result = replay.mode, judgement.score
    if isinstance(mode, SlamMode):
        mode.flush()
        mapper, path = mode.cartographer.mapper, run.poses[:, :3, 3]
        contents = reports.of_map(mapper, run, path, np.eye(4), result=result)
    else:
        contents = sample.contents(run, result)
    verdict, is_good = f"{run.ok.sum()} of {len(run)} ok", bool(len(run) and run.ok.mean() > 0.5)
    if judgement.passed is not None or (result is not None and not result.passed):
        verdict, is_good = "passed" if judgement.passed else "failed", bool(judgement.passed)
    reason = " ".join([*judgement.lines, tally])
    notes = [*run.notes, *(() if result is None else result.notes)]
    head = "replay", str(run.path), verdict, is_good, reason
    return page.Page(*head, contents.figures, contents.sections, mode.settings, notes)


class Summary:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._last_pose, self._bridged = "", 0
        self._restarts: list[int] = []
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        say(text)
        self.notes += [text] * (len(self.notes) < MOST_NOTES)

    def add(self, outcome: Outcome) -> None:
        if outcome.warning:
            self.note(outcome.warning)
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
