"""All that an input consists of, so that no output replaces a part of it or becomes one."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from trivoc_ros.errors import InputError
from trivoc_ros.files.bags import BAG_SUFFIXES
from trivoc_ros.files.frames import role_of
from trivoc_ros.files.grids import GRID_SUFFIXES, read_notes
from trivoc_ros.files.notes import PLAIN_TABLES, is_cloud_name, is_named_as_note
from trivoc_ros.files.sequences import SUBFOLDERS, list_scans, note_folders
from trivoc_ros.files.text import open_file
from trivoc_ros.files.tiles import files_below

HEAD = 1 << 16  # bytes of a mesh or a material, in which it names other files
_NAMED_FILE = re.compile(
    r"(?im)^[ \t]*(?:mtllib|comment TextureFile|map_\w+|bump)[ \t]+(?:-.* )?(.*\S)"
)


@dataclass(frozen=True)
class Input:
    path: Path
    parts: Sequence[Path] = ()  # the other files that it holds or points to
    would_take: Callable[[Path], bool] = lambda _: False  # a new file, by its resolved path
    owns_folder: bool = False  # every file below it is a part too


def file_input(path: Path | str) -> Input:
    """A file, with a grid's image or a mesh's materials and textures."""
    path = Path(path).expanduser()
    with suppress(InputError):  # its reader will say what is wrong
        if path.suffix.lower() in GRID_SUFFIXES:
            return Input(path, [read_notes(path).image])
        if path.suffix.lower() in (".obj", ".ply"):
            named = _named_in(path)
            materials = [file for file in named if file.suffix.lower() == ".mtl"]
            return Input(path, named + [file for one in materials for file in _named_in(one)])
    return Input(path)


def map_input(path: Path | str) -> Input:
    """A map's file, or its folder of tiles."""
    path = Path(path).expanduser()
    if not path.is_dir():
        return file_input(path)
    folders: set[Path] = set()
    files = list(files_below(path, folders))
    tiles = list(filter(is_cloud_name, files))
    return Input(path, files, lambda new: new.parent in folders and _joins(new, tiles))


def recording_input(path: Path) -> Input:
    """A folder of scans, or a bag by its folder or by any of its files."""
    if scans := list_scans(path):
        return replace(scans_input(path, scans), owns_folder=True)
    folder = (path if path.is_dir() else path.parent).resolve()
    parts = list(filter(_is_of_a_bag, folder.glob("*")))
    if path.is_dir() or path.name == "metadata.yaml":
        return Input(path, parts, lambda new: new.parent == folder and _is_of_a_bag(new), True)
    return Input(path, parts)


def scans_input(folder: Path, scans: Sequence[Path]) -> Input:
    """The scans with their times, poses and calibration."""
    top, home, places = folder.resolve(), scans[0].parent.resolve(), note_folders(folder, scans)
    notes = [file for place in places for file in place.iterdir() if is_named_as_note(file)]

    def would_take(new: Path) -> bool:
        return (
            (new.parent == home and _joins(new, scans))
            or (new.name == "times.txt" and new.parent in map(Path.resolve, places))
            # Either would hide the scans from the next run.
            or (new.parent == top and (new.name in SUBFOLDERS or _is_of_a_bag(new)))
        )

    return Input(folder, [*scans, *notes], would_take)


def frames_input(folder: Path) -> Input:
    """A folder of RGB-D frames, with its intrinsics and poses."""
    top = folder.resolve()

    def would_take(new: Path) -> bool:
        is_frame = top in new.parents[:2] and role_of(new, top) is not None
        return is_frame or (new.parent == top and "intrinsic" in new.name.lower())

    files = [*top.glob("*"), *top.glob("*/*")]
    parts = [f for f in files if would_take(f) or is_named_as_note(f) or "pose" in f.name.lower()]
    return Input(folder, parts, would_take)


def _joins(new: Path, clouds: Sequence[Path]) -> bool:
    """Where most clouds are of other formats, a plain table is only a note."""
    tables = sum(cloud.suffix.lower() in PLAIN_TABLES for cloud in {*clouds, new})
    is_note = new.suffix.lower() in PLAIN_TABLES and 2 * tables <= len(clouds)
    return is_cloud_name(new) and not is_note


def _is_of_a_bag(path: Path) -> bool:
    name = re.sub("-(wal|shm|journal)$", "", path.name.lower())  # SQLite's own files
    return name == "metadata.yaml" or name.endswith(BAG_SUFFIXES)


def _named_in(path: Path) -> list[Path]:
    with open_file(path) as file:
        head = file.read(HEAD).partition(b"\0")[0].decode(errors="surrogateescape")
    return [path.parent / name[:255].replace("\\", "/") for name in _NAMED_FILE.findall(head)]
