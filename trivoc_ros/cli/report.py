"""What `demo`, `solve` and `register` do with a result: print it, save it, show it."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.cli import pictures, viewer
from trivoc_ros.cli.flags import file_path
from trivoc_ros.files import writing
from trivoc_ros.files.baseline import FORMAT_VERSION
from trivoc_ros.files.clouds import read_transform
from trivoc_ros.geometry import Array, apply, pose_error, usable_rows
from trivoc_ros.result import Registration

TRUSTED, NOT_TRUSTED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def say(text: str) -> None:
    """A note for a person, kept off standard output. Control characters from files stay text."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("outputs")
    for flag, what, suffixes in (
        ("--save-transform", "the pose, if trusted", writing.TRANSFORM_SUFFIXES),
        ("--save-aligned", "the moved source, if trusted", writing.CLOUD_SUFFIXES),
        ("--picture", "a picture of before and after", writing.PICTURE_SUFFIXES),
    ):
        group.add_argument(
            flag, type=file_path, metavar="FILE", help=f"write {what}: {' '.join(suffixes)}"
        )
    group.add_argument("--view", action="store_true", help="open the result in Open3D's viewer")


def add_guess_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--initial-guess", type=file_path, metavar="FILE", help="a 4x4 transform")


def initial_guess(arguments: argparse.Namespace) -> Array | None:
    return None if arguments.initial_guess is None else read_transform(arguments.initial_guess)


def check_outputs(arguments: argparse.Namespace, inputs: Iterable[Path | None]) -> None:
    outputs = (
        (arguments.save_transform, writing.TRANSFORM_SUFFIXES),
        (arguments.save_aligned, writing.CLOUD_SUFFIXES),
        (arguments.picture, writing.PICTURE_SUFFIXES),
    )
    writing.check_outputs(outputs, inputs)
    if arguments.view:
        viewer.check_display()


def deliver(
    arguments: argparse.Namespace,
    result: Registration,
    source: Array,
    target: Array,
    truth: Array | None = None,
) -> int:
    """Write what was asked for, print the result, and return the exit status."""
    record = _record(result) | {"source_points": len(source), "target_points": len(target)}
    source, target = source[usable_rows(source)], target[usable_rows(target)]
    if result.ok and arguments.save_transform:
        writing.write_transform(arguments.save_transform, result.transform)
    if result.ok and arguments.save_aligned:
        writing.write_cloud(arguments.save_aligned, apply(result.transform, source))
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


def _record(result: Registration) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "status": str(result.status),
        "reason": result.reason,
        "transform": result.transform.tolist(),
        "covariance": result.covariance.tolist(),
        **result.counts(),
        "alternatives": [
            {"transform": a.transform.tolist(), "score": a.score} for a in result.alternatives
        ],
        "timings": result.timings,
    }


def _text(result: Registration, record: dict[str, Any], truth: Array | None) -> str:
    values = [f"{value:.6f}" for value in np.round(result.transform, 6).ravel() + 0.0]
    width = max(map(len, values)) + 2
    rows = ["".join(value.rjust(width) for value in values[i : i + 4]) for i in range(0, 16, 4)]
    facts = {
        "motion": "{:.2f} degrees, {:.4g} in translation".format(
            *pose_error(result.transform, np.eye(4))
        ),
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
