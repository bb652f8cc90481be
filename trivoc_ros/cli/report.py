"""What `demo`, `solve` and `register` do with a result: print it, save it, show it."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cli import viewer
from trivoc_ros.cli.flags import file_path, parameter_files
from trivoc_ros.cli.notes import say
from trivoc_ros.cloud import Cloud
from trivoc_ros.files import writing
from trivoc_ros.files.clouds.saving import CLOUD_SUFFIXES, MESH_SUFFIXES, check_fit, save_cloud
from trivoc_ros.files.tables.matrices import read_transform
from trivoc_ros.geometry import Array, pose_error, usable_rows
from trivoc_ros.inspection import page, pictures
from trivoc_ros.result import Registration
from trivoc_ros.solver.options import SearchOptions

TRUSTED, NOT_TRUSTED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
ALIGNED_SUFFIXES = (*CLOUD_SUFFIXES, *MESH_SUFFIXES)


def add_output_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("outputs")
    for flag, what, suffixes in (
        ("--save-transform", "the pose, if trusted", writing.TRANSFORM_SUFFIXES),
        ("--save-aligned", "the moved source, if trusted", ALIGNED_SUFFIXES),
        ("--picture", "a picture of before and after", writing.PICTURE_SUFFIXES),
    ):
        group.add_argument(
            flag, type=file_path, metavar="FILE", help=f"write {what}: {' '.join(suffixes)}"
        )
    group.add_argument("--view", action="store_true", help="open the result in Open3D's viewer")
    return group


def add_guess_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--initial-guess", type=file_path, metavar="FILE", help="a 4x4 transform")


def initial_guess(arguments: argparse.Namespace, settings: SearchOptions) -> Array | None:
    """As in the node, a parameter file's gates are measured from no motion."""
    if arguments.initial_guess is not None:
        return read_transform(arguments.initial_guess)
    return np.eye(4) if settings.gated and arguments.params_file else None


def check_aligned(arguments: argparse.Namespace, source: Cloud) -> None:
    if arguments.save_aligned:
        check_fit(arguments.save_aligned, source)


def check_outputs(arguments: argparse.Namespace, inputs: Iterable[Path | None]) -> None:
    outputs = (
        (arguments.save_transform, writing.TRANSFORM_SUFFIXES),
        (arguments.save_aligned, ALIGNED_SUFFIXES),
        (arguments.picture, writing.PICTURE_SUFFIXES),
        (getattr(arguments, "report", None), page.SUFFIXES),
    )
    guess = getattr(arguments, "initial_guess", None)
    writing.check_outputs(outputs, [*inputs, guess, *parameter_files(arguments)])
    if arguments.view:
        viewer.check_display()


def deliver(
    arguments: argparse.Namespace,
    result: Registration,
    source: Array,
    target: Array,
    whole: Cloud,
    truth: Array | None = None,
) -> int:
    """Write what was asked for, print the result, and return the exit status.

    `whole` is the source as its file has it.
    """
    record = result.to_dict() | {"source_points": len(source), "target_points": len(target)}
    source, target = source[usable_rows(source)], target[usable_rows(target)]
    if result.ok and arguments.save_transform:
        writing.write_transform(arguments.save_transform, result.transform, result.scale)
        if result.scale != 1:
            say(
                f"The transform in {arguments.save_transform} is rigid; multiply the source by"
                f" {result.scale:.9g} first."
            )
    if result.ok and arguments.save_aligned:
        lost = save_cloud(arguments.save_aligned, whole.moved(result.transform, result.scale))
        if lost:
            say(f"{arguments.save_aligned} cannot hold, and so lacks, {', '.join(lost)}.")
    if arguments.picture:
        pictures.save_registration(arguments.picture, result, source, target)
    if arguments.json:
        print(json.dumps(record | ({} if truth is None else {"truth": truth.tolist()})))
    else:
        print(_text(result, record, truth))
    if not result.ok and (arguments.save_transform or arguments.save_aligned):
        say("The pose is not trusted, so no transform or cloud was saved.")
    if arguments.view:
        sys.stdout.flush()
        viewer.view_registration(result, source, target)
    return TRUSTED if result.ok else NOT_TRUSTED


def _text(result: Registration, record: dict[str, Any], truth: Array | None) -> str:
    values = [f"{value:.6f}" for value in np.round(result.transform, 6).ravel() + 0.0]
    width = max(map(len, values)) + 2
    rows = ["".join(value.rjust(width) for value in values[i : i + 4]) for i in range(0, 16, 4)]
    facts = {
        "motion": "{:.2f} degrees, {:.4g} in translation".format(
            *pose_error(result.transform, np.eye(4))
        ),
        "scale": f"{result.scale:.6g}, before the transform" if result.scale != 1 else "",
        "points": f"{record['source_points']} source, {record['target_points']} target",
        "voxel size": f"{result.voxel_size:g}" if result.voxel_size else "",
        "inliers": f"{len(result.inliers)} of {len(result.matches)} matches",
        "rmse": f"{result.rmse:.3g}" if "rmse" in record else "",
        "confidence": f"{result.confidence:.1%}" if "confidence" in record else "",
        "time": f"{1000 * result.timings['total']:.1f} ms",
    }
    if truth is not None:
        facts["error"] = "{:.2f} degrees, {:.3f} from the truth".format(
            *pose_error(result.transform, truth)
        )
    title = (
        "T_target_source" if result.ok else "Best estimate of T_target_source, not to be trusted"
    )
    lines = [f"{name:<12}{text}" for name, text in facts.items() if text]
    return "\n".join([f"{result.status}: {result.reason}", "", title, *rows, "", *lines])
