"""trivoc solve: find the pose from matches, of which most may be wrong."""

from __future__ import annotations

import argparse

from trivoc_ros.cli import report
from trivoc_ros.cli.flags import (
    add_file_flags,
    add_option_flags,
    file_path,
    given_options,
    scales_of,
    typed_values,
)
from trivoc_ros.clouds.options import FileOptions
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import read_file, read_match_sides
from trivoc_ros.solver.options import SolveOptions
from trivoc_ros.solver.solve import solve

THRESHOLDS = ("inlier_threshold", "noise_sigma")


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
    add_file_flags(parser)
    add_option_flags(parser, SolveOptions.specs() | FileOptions.specs())


def run(arguments: argparse.Namespace) -> int:
    [options] = given_options(arguments, SolveOptions)
    if len(options.keys() & set(THRESHOLDS)) > 1:  # a flag wins over the other one in a file
        options |= {name: getattr(arguments, name) for name in THRESHOLDS}
    if sum(options.get(name) is not None for name in THRESHOLDS) != 1:
        raise InputError(
            "Give either --inlier-threshold, the largest error of a true match, or --noise-sigma."
        )
    settings, keep = SolveOptions.of(options), bool(arguments.save_aligned)
    report.check_outputs(arguments, [arguments.matches, arguments.target])
    # Only flags count: in a parameter file the scales are for the node's clouds, never for matches.
    scales = scales_of(typed_values(arguments, FileOptions.specs()))
    if arguments.target is None:
        whole, target = read_match_sides(arguments.matches, keep, scales)
    else:
        whole = read_file(arguments.matches, keep, scale=scales[0])
        target = read_file(arguments.target, whole=False, scale=scales[1]).points
    report.check_aligned(arguments, whole)
    result = solve(
        whole.points, target, initial_guess=report.initial_guess(arguments, settings), **options
    )
    return report.deliver(arguments, result, whole.points, target, whole)
