"""trivoc register: find the pose between two point clouds or meshes."""

from __future__ import annotations

import argparse

from trivoc_ros.cli import report
from trivoc_ros.cli.flags import add_option_flags, file_path, given_options
from trivoc_ros.clouds.options import FileOptions, RegisterOptions
from trivoc_ros.files.clouds import READERS, read_surface
from trivoc_ros.matching.register import register


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=file_path, help=f"the cloud to move: {' '.join(READERS)}")
    parser.add_argument("target", type=file_path, help="the cloud that stays")
    report.add_guess_flag(parser)
    report.add_output_flags(parser)
    add_option_flags(parser, RegisterOptions, FileOptions)


def run(arguments: argparse.Namespace) -> int:
    options = given_options(arguments, RegisterOptions)
    RegisterOptions.of(options)  # a bad value should not wait for the files
    report.check_outputs(arguments, [arguments.source, arguments.target, arguments.initial_guess])
    files = FileOptions.of(given_options(arguments, FileOptions))
    source = read_surface(arguments.source, files.source_scale)
    target = read_surface(arguments.target, files.target_scale)
    result = register(source, target, initial_guess=report.initial_guess(arguments), **options)
    return report.deliver(arguments, result, source, target)
