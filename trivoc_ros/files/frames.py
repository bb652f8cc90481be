"""Folders of RGB-D frames."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.images import decode_pixels
from trivoc_ros.files.tables.matrices import read_intrinsics as read_intrinsics
from trivoc_ros.files.text import cut_off, natural_order, read_bytes
from trivoc_ros.geometry import Array

IMAGE_ENDS = {".png": b"IEND", ".jpg": b"\xff\xd9", ".jpeg": b"\xff\xd9"}
STAMP_TOLERANCE = 0.02  # seconds, for images that are named by their time
_ROLE = re.compile(r"[._ -]*(colou?r|rgb|depth)[._ -]*", re.IGNORECASE)


@dataclass(frozen=True)
class FrameFiles:
    name: str
    color: Path
    depth: Path | None


def has_frames(folder: Path) -> bool:
    return folder.is_dir() and all(_images(folder))


def role_of(path: Path, folder: Path) -> str | None:
    """Whether an image is colour or depth, from a word in its name or its subfolder's."""
    role = _ROLE.search(path.stem) or (path.parent != folder and _ROLE.search(path.parent.name))
    is_image = path.suffix.lower() in IMAGE_ENDS and not path.name.startswith(".")
    return role[1].lower() if role and is_image else None


def _images(folder: Path) -> tuple[dict[str, Path], dict[str, Path]]:
    """Colour and depth images by frame."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one that holds the frames.")
    colors: dict[str, Path] = {}
    depths: dict[str, Path] = {}
    for path in (*folder.glob("*"), *folder.glob("*/*")):
        if role := role_of(path, folder):
            found = depths if role == "depth" else colors
            name = _ROLE.sub("", path.stem)
            if name in found:
                raise InputError(f"{found[name]} and {path} are the same frame; keep one of them.")
            found[name] = path
    return colors, depths


def list_frames(folder: Path) -> list[FrameFiles]:
    colors, depths = _images(folder)
    if not colors or not depths:
        raise InputError(
            f"{folder} has no clouds and no RGB-D frames; name those like 001.color.jpg and"
            " 001.depth.png, or put them in the folders color and depth."
        )
    times = {float(name): path for name, path in depths.items() if re.fullmatch(r"\d+\.\d+", name)}

    def depth_for(name: str) -> Path | None:
        if name in depths or not times or not re.fullmatch(r"\d+\.\d+", name):
            return depths.get(name)
        nearest = min(times, key=lambda time: abs(time - float(name)))
        return times[nearest] if abs(nearest - float(name)) <= STAMP_TOLERANCE else None

    names = sorted(colors, key=natural_order)
    return [FrameFiles(name, colors[name], depth_for(name)) for name in names]


def read_image(path: Path) -> Array:
    """RGB, grey or 16-bit depth, as stored."""
    data = read_bytes(path)
    if not any(end in data[-4096:] for end in IMAGE_ENDS.values()):
        raise cut_off(path, "the image has no end")
    image = decode_pixels(data, str(path))
    return np.asarray(image[..., 2::-1] if image.ndim == 3 else image)


def find_intrinsics(folder: Path) -> Path:
    found = [
        path for path in folder.iterdir() if "intrinsic" in path.name.lower() and path.is_file()
    ]
    if len(found) != 1:
        raise InputError(
            f"{folder} has {len(found)} intrinsics files; give --intrinsics FILE or FX FY CX CY."
        )
    return found[0]
