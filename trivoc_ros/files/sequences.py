"""Folders of scans, with their times."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path

from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.bags import BAG_SUFFIXES
from trivoc_ros.files.clouds import READERS
from trivoc_ros.files.notes import is_cloud_name, without_notes
from trivoc_ros.files.text import natural_order, read_text

SUBFOLDERS = ("scans", "velodyne")  # the second is KITTI's
USUAL_PERIOD = 100_000_000  # nanoseconds
LATEST_STAMP = 2**31  # seconds: all that a ROS header holds


def list_scans(folder: Path, warn: Callable[[str], None] | None = None) -> list[Path]:
    """The clouds in `folder` or its subfolder of scans, in order. A bag's folder has none."""
    if not folder.is_dir() or any(
        path.name == "metadata.yaml" or path.suffix in BAG_SUFFIXES for path in folder.iterdir()
    ):
        return []
    folder = next((folder / name for name in SUBFOLDERS if (folder / name).is_dir()), folder)
    files = filter(is_cloud_name, folder.iterdir())
    return without_notes(sorted(files, key=lambda path: natural_order(path.name)), warn)


def note_folders(folder: Path, scans: Sequence[Path]) -> tuple[Path, ...]:
    """Where the times and poses of a folder's scans may lie."""
    home = scans[0].resolve().parent
    return (folder, home, home.parent) if home.name in SUBFOLDERS else (folder,)


def read_sequence(folder: Path, warn: Callable[[str], None]) -> list[tuple[int, Path]]:
    """Each scan's stamp in nanoseconds, and its file."""
    listed = list_scans(folder, warn)
    if not listed:
        raise InputError(f"{folder} holds no scans; give a folder of {' '.join(READERS)} files.")
    # Notes, maps and earlier outputs often lie among the scans.
    suffix = Counter(path.suffix.lower() for path in listed).most_common(1)[0][0]
    scans = [path for path in listed if path.suffix.lower() == suffix]
    if others := [path.name for path in listed if path.suffix.lower() != suffix]:
        warn(f"Reading the {suffix} files, and not {len(others)} more, such as {others[0]}.")
    places = note_folders(folder, scans)
    times = next((place / "times.txt" for place in places if (place / "times.txt").exists()), None)
    if times is None:
        warn(f"{folder} has no times.txt, so its scans are taken to be 0.1 s apart.")
        return [(index * USUAL_PERIOD, path) for index, path in enumerate(scans)]
    stamps = read_stamps(times)
    if len(stamps) != len(scans):
        raise InputError(
            f"{times} has {len(stamps)} times for {len(scans)} scans; give one line for each."
        )
    return list(zip(stamps, scans, strict=True))


def read_stamps(path: Path) -> list[int]:
    """Increasing seconds, one to a line after any heading, as exact nanoseconds."""
    stamps: list[int] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = cells.tidy(line.partition(" #")[0].strip(" \t,;|"))
        if not text or cells.is_comment(line) or not (stamps or re.match(r"[-+.,]?\d", text)):
            continue
        try:
            seconds = Decimal(text.replace(",", "."))
            fits = 0 <= seconds < LATEST_STAMP
        except InvalidOperation:
            fits = False
        if not fits:
            raise InputError(
                f"{path}, line {number}: '{text[:40]}' is no time; give one number a line, in"
                f" seconds from 0 to {LATEST_STAMP}."
            )
        stamps.append(round(seconds * 10**9))
        if len(stamps) > 1 and stamps[-1] <= stamps[-2]:
            raise InputError(
                f"{path}, line {number}: {text} is not after the time before it; list the times"
                " in the order of the scans' names."
            )
    return stamps
