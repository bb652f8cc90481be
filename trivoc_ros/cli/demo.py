"""trivoc demo: solve a generated scene whose matches are 99 in 100 wrong, or write a bag."""

from __future__ import annotations

import argparse
import json

from trivoc_ros.cli import report
from trivoc_ros.cli.demo_drive import write_drive
from trivoc_ros.cli.flags import file_path
from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.writing import check_outputs
from trivoc_ros.result import FORMAT_VERSION
from trivoc_ros.solver.solve import solve
from trivoc_ros.synthetic.matches import NOISE_SIGMA, paper_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="another number, another scene"
    )
    parser.add_argument(
        "--bag", type=file_path, metavar="FOLDER", help="write a robot's drive to try things on"
    )
    report.add_output_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.seed < 0:
        raise InputError("--seed must be 0 or more.")
    if arguments.bag:
        return _write_bag(arguments)
    report.check_outputs(arguments, [])
    problem = paper_problem(arguments.seed)
    result = solve(problem.source, problem.target, noise_sigma=NOISE_SIGMA)
    return report.deliver(
        arguments, result, problem.source, problem.target, Cloud(problem.source), problem.truth
    )


def _write_bag(arguments: argparse.Namespace) -> int:
    if arguments.save_transform or arguments.save_aligned or arguments.picture or arguments.view:
        raise InputError("--bag solves nothing, so it has no other output; leave those out.")
    check_outputs([(arguments.bag, ())], [])
    if arguments.bag.exists():
        raise InputError(f"{arguments.bag} exists already; give the bag a new name.")
    reason = write_drive(arguments.bag, arguments.seed)
    record = {"format_version": FORMAT_VERSION, "status": "ok", "reason": reason, "transform": None}
    print(json.dumps(record) if arguments.json else reason)
    return report.TRUSTED
