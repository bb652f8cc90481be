"""trivoc solve: find the pose from matches, of which most may be wrong."""

from __future__ import annotations

import argparse

from trivoc_ros.cli import report
from trivoc_ros.cli.flags import add_option_flags, file_path, given_options
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import read_cloud, read_matches
from trivoc_ros.solver.options import SolveOptions
from trivoc_ros.solver.solve import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("matches", type=file_path, help="six columns: source x y z, target x y z")
    parser.add_argument(
        "target",
        type=file_path,
        nargs="?",
        help="with two files, row i of one matches row i of the other",
    )
    report.add_guess_flag(parser)
    report.add_output_flags(parser)
    add_option_flags(parser, SolveOptions)


def run(arguments: argparse.Namespace) -> int:
    options = given_options(arguments, SolveOptions)
    if len(options.keys() & {"inlier_threshold", "noise_sigma"}) != 1:
        raise InputError(
            "Give either --inlier-threshold, the largest error of a true match, or --noise-sigma."
        )
    report.check_outputs(arguments, [arguments.matches, arguments.target, arguments.initial_guess])
    if arguments.target is None:
        matches = read_matches(arguments.matches)
        source, target = matches[:, :3], matches[:, 3:]
    else:
        source, target = read_cloud(arguments.matches), read_cloud(arguments.target)
    result = solve(source, target, initial_guess=report.initial_guess(arguments), **options)
    return report.deliver(arguments, result, source, target)
