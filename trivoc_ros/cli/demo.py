"""trivoc demo: solve a generated scene whose matches are 99 in 100 wrong."""

from __future__ import annotations

import argparse

from trivoc_ros.cli import report
from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.solver.solve import solve
from trivoc_ros.synthetic.matches import NOISE_SIGMA, paper_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="another number, another scene"
    )
    report.add_output_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.seed < 0:
        raise InputError("--seed must be 0 or more.")
    report.check_outputs(arguments, [])
    problem = paper_problem(arguments.seed)
    result = solve(problem.source, problem.target, noise_sigma=NOISE_SIGMA)
    return report.deliver(
        arguments, result, problem.source, problem.target, Cloud(problem.source), problem.truth
    )
