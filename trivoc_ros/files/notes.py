"""Tells the notes that lie among scans or tiles, such as their times, from the clouds."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds import READERS, read_file

PLAIN_TABLES = (".txt", ".csv", ".tsv")  # these may hold anything, where .xyz holds points
USUAL_NOTES = ("times", "poses", "calib", "readme")
FEWEST_POINTS = 100  # in a cloud that is named like a note
POSE_WIDTHS = (7, 8, 12, 16)  # with a quaternion, with a time too, 3x4 and 4x4


def is_cloud_name(path: Path) -> bool:
    """Hidden files are other programs' own, as the `._a.pcd` that macOS puts beside `a.pcd`."""
    return path.suffix.lower() in READERS and not path.name.startswith(".")


def is_named_as_note(path: Path) -> bool:
    return path.name.lower().startswith(USUAL_NOTES)


def without_notes(files: Sequence[Path], warn: Callable[[str], None] | None) -> list[Path]:
    """Warns of any that is left out, unless it has just the usual name."""
    notes = [file for file in files if _is_note(file)]
    if warn and (odd := [file for file in notes if file.stem.lower() not in USUAL_NOTES]):
        warn(left_out(odd))
    return [file for file in files if file not in notes]


def left_out(notes: Sequence[Path]) -> str:
    others = f", and {len(notes) - 3} more" * (len(notes) > 3)
    return (
        f"Taken for notes, and not read as clouds: {', '.join(map(str, notes[:3]))}{others}. If"
        " one holds points, save it as .xyz or .ply."
    )


def _is_note(path: Path) -> bool:
    """A name is only a hint, since calibration_lab.txt may be a scan of that room."""
    if path.stem.lower() == "poses":  # mappers save their path as a cloud too
        return True
    if not is_named_as_note(path) or path.suffix.lower() not in (*PLAIN_TABLES, ".npy"):
        return False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cloud = read_file(path)
    except InputError:
        return True
    has_poses = re.match("(?i)poses", path.name) and 3 + len(cloud.fields) in POSE_WIDTHS
    return bool(has_poses) or len(cloud.points) < FEWEST_POINTS
