"""A replay as a test: against a stored baseline, and against a reference."""

from __future__ import annotations

import argparse
import json
import math
from dataclasses import dataclass, field

from trivoc_ros.cli.flags import add_flags, file_path, typed_values
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.recorders import record_of
from trivoc_ros.cli.recording import mounting_pose
from trivoc_ros.errors import InputError
from trivoc_ros.evaluation.metrics import Score, ScoreOptions, check_mode, score
from trivoc_ros.evaluation.reference import Reference, read_reference
from trivoc_ros.evaluation.run import Run
from trivoc_ros.files.baseline import Baseline
from trivoc_ros.files.writing import whole_file
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.suited_replay import MOUNTING


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("against a reference")
    group.add_argument(
        "--reference",
        metavar="FILE|TOPIC",
        help="the true poses: TUM, KITTI, or a topic of the bag",
    )
    group.add_argument(
        "--reference-mounting",
        type=mounting_pose,
        metavar=MOUNTING,
        help="the pose on the base of the body that it follows, in metres and degrees",
    )
    group.add_argument("--metrics", type=file_path, metavar="FILE", help="write the score as JSON")
    add_flags(group, ScoreOptions.specs())
    group = parser.add_argument_group("against a baseline")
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


@dataclass
class Judgement:
    score: Score | None = None
    passed: bool | None = None  # None if no test was asked for
    lines: list[str] = field(default_factory=list)  # the outcome of each test


class Tests:
    """Reads what they need before the replay, so that a fault in it does not wait for the bag."""

    def __init__(self, arguments: argparse.Namespace, replay: Replay) -> None:
        self._arguments, self._options = arguments, typed_values(arguments, ScoreOptions.specs())
        tolerances = (arguments.tolerance_distance, arguments.tolerance_degrees)
        if not all(0 <= tolerance < math.inf for tolerance in tolerances):
            raise InputError("--tolerance-distance and --tolerance-degrees must be 0 or more.")
        self._baseline: Baseline | None = None
        if arguments.expect:
            self._baseline = Baseline(arguments.expect, *tolerances, not replay.stretch.is_whole)
        self._reference: Reference | None = None
        needing = [*self._options, "metrics", "reference_mounting"]
        if arguments.reference is not None:
            ScoreOptions.of(self._options)
            check_mode(replay.mode.settings.mode)
            inputs = replay.length + sum(replay.left_out)
            self._reference = read_reference(arguments.reference, arguments.bag, inputs, say)
        elif given := [name for name in needing if getattr(arguments, name) is not None]:
            raise InputError(
                f"--{given[0].replace('_', '-')} needs the true poses; add --reference."
            )

    def add(self, outcome: Outcome) -> None:
        if self._baseline is not None:
            self._baseline.check(record_of(outcome))

    def judge(self, run: Run) -> Judgement:
        arguments, judgement = self._arguments, Judgement()
        if self._reference is not None:
            mounting = arguments.reference_mounting
            result = score(run, self._reference, reference_mounting=mounting, **self._options)
            judgement.score = result
            if arguments.metrics:
                with whole_file(arguments.metrics) as draft:
                    draft.write_text(json.dumps(result.to_dict(), indent=1) + "\n")
            if self._options.keys() & {"max_error", "min_placed"}:
                judgement.passed = result.passed
                judgement.lines += [f"Passes against {arguments.reference}."] * result.passed
            judgement.lines += [
                f"Fails against {arguments.reference}. {why}" for why in result.failures
            ]
        if self._baseline is not None:
            difference = self._baseline.difference()
            judgement.passed = difference is None and judgement.passed is not False
            judgement.lines += (
                [f"Differs from {arguments.expect} at {difference}.", *self._baseline.summary()]
                if difference
                else ["Matches the baseline."]
            )
        return judgement
