"""trivoc register: find the pose between two point clouds or meshes."""

from __future__ import annotations

import argparse

from trivoc_ros.cli import report
from trivoc_ros.cli.flags import (
    add_file_flags,
    add_option_flags,
    file_path,
    given_options,
    scales_of,
)
from trivoc_ros.clouds.options import FileOptions, RegisterOptions
from trivoc_ros.files.clouds import READERS, read_file, read_surface, surface_of
from trivoc_ros.matching.register import register


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=file_path, help=f"the cloud to move: {' '.join(READERS)}")
    parser.add_argument("target", type=file_path, help="the cloud that stays")
    report.add_guess_flag(parser)
    report.add_output_flags(parser)
    add_file_flags(parser)
    add_option_flags(parser, RegisterOptions.specs() | FileOptions.specs())


def run(arguments: argparse.Namespace) -> int:
    options, scales = given_options(arguments, RegisterOptions, FileOptions)
    settings = RegisterOptions.of(options)  # a bad value should not wait for the files
    report.check_outputs(arguments, [arguments.source, arguments.target])
    source_scale, target_scale = scales_of(scales)
    whole = read_file(arguments.source, bool(arguments.save_aligned), scale=source_scale)
    report.check_aligned(arguments, whole)
    source, target = surface_of(whole), read_surface(arguments.target, target_scale)
    result = register(
        source, target, initial_guess=report.initial_guess(arguments, settings), **options
    )
    return report.deliver(arguments, result, source, target, whole)
