"""trivoc register: find the pose between two point clouds or meshes."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from trivoc_ros.cli import report
from trivoc_ros.cli.flags import (
    add_file_flags,
    add_option_flags,
    add_report_flag,
    file_path,
    given_options,
    scales_of,
)
from trivoc_ros.cloud import Cloud
from trivoc_ros.clouds.options import FileOptions, RegisterOptions
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import READERS, read_file, read_surface, surface_of
from trivoc_ros.geometry import Array, usable_rows
from trivoc_ros.inspection import page, reports
from trivoc_ros.matching.register import register
from trivoc_ros.result import Registration

DISTANCE = "distance_to_target"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=file_path, help=f"the cloud to move: {' '.join(READERS)}")
    parser.add_argument("target", type=file_path, help="the cloud that stays")
    report.add_guess_flag(parser)
    group = report.add_output_flags(parser)
    group.add_argument(
        "--distances",
        action="store_true",
        help=f"give the aligned cloud the field {DISTANCE}, to the target's nearest point",
    )
    add_report_flag(group)
    add_file_flags(parser)
    add_option_flags(parser, RegisterOptions.specs() | FileOptions.specs())


def run(arguments: argparse.Namespace) -> int:
    options, scales = given_options(arguments, RegisterOptions, FileOptions)
    settings = RegisterOptions.of(options)  # a bad value should not wait for the files
    report.check_outputs(arguments, [arguments.source, arguments.target])
    if arguments.distances and not arguments.save_aligned:
        raise InputError("--distances go into the aligned cloud; name that with --save-aligned.")
    if arguments.report:
        page.check_libraries()
    source_scale, target_scale = scales_of(scales)
    whole = read_file(arguments.source, bool(arguments.save_aligned), scale=source_scale)
    report.check_aligned(arguments, whole)
    source, target = surface_of(whole), read_surface(arguments.target, target_scale)
    result = register(
        source, target, initial_guess=report.initial_guess(arguments, settings), **options
    )
    if arguments.distances and result.ok:
        whole = _with_distances(whole, result, target)
    if arguments.report:
        names = arguments.source.name, arguments.target.name
        contents = reports.of_registration(result, names, source, target)
        subject = f"{arguments.source} onto {arguments.target}"
        head = "register", subject, str(result.status), result.ok, result.reason
        page.save_page(
            arguments.report, page.Page(*head, contents.figures, contents.sections, settings)
        )
    return report.deliver(arguments, result, source, target, whole)


def _with_distances(source: Cloud, result: Registration, target: Array) -> Cloud:
    """A row that marks a missing return gets NaN."""
    from scipy.spatial import cKDTree  # slow to load; the kernels' tree has a bounded reach

    moved = source.moved(result.transform, result.scale).points
    usable, distances = usable_rows(moved), np.full(len(moved), np.nan, np.float32)
    distances[usable] = cKDTree(target[usable_rows(target)]).query(moved[usable])[0]
    return replace(source, fields=source.fields | {DISTANCE: distances})
