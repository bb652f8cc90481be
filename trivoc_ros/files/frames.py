"""Folders of RGB-D frames."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trivoc_ros.clouds.rgbd_frame import camera_of
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.clouds import read_numbers
from trivoc_ros.files.text import cut_off, natural_order, read_bytes, read_text
from trivoc_ros.geometry import Array

IMAGE_ENDS = {".png": b"IEND", ".jpg": b"\xff\xd9", ".jpeg": b"\xff\xd9"}
STAMP_TOLERANCE = 0.02  # seconds, for images that are named by their time
_ROLE = re.compile(r"[._ -]*(colou?r|rgb|depth)[._ -]*", re.IGNORECASE)


@dataclass(frozen=True)
class FrameFiles:
    name: str
    color: Path
    depth: Path | None


def list_frames(folder: Path) -> list[FrameFiles]:
    """Colour images with their depth images, told apart by a word in their name or folder."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one that holds the frames.")
    colors: dict[str, Path] = {}
    depths: dict[str, Path] = {}
    for path in (*folder.glob("*"), *folder.glob("*/*")):
        role = _ROLE.search(path.stem) or (path.parent != folder and _ROLE.search(path.parent.name))
        if role and path.suffix.lower() in IMAGE_ENDS and not path.name.startswith("."):
            found = depths if role[1].lower() == "depth" else colors
            name = _ROLE.sub("", path.stem)
            if name in found:
                raise InputError(f"{found[name]} and {path} are the same frame; keep one of them.")
            found[name] = path
    if not colors or not depths:
        raise InputError(
            f"{folder} has no RGB-D frames; name them like 001.color.jpg and 001.depth.png, or put"
            " them in the folders color and depth."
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
    cv2, data = require("cv2", "Reading images"), read_bytes(path)
    if not any(end in data[-4096:] for end in IMAGE_ENDS.values()):
        raise cut_off(path, "the image has no end")
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise InputError(f"{path} is damaged or is not an image; export it again.")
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


def read_intrinsics(path: Path) -> Array:
    """A 3x3 or 4x4 matrix or fx fy cx cy as text, or Open3D's JSON."""
    if path.suffix.lower() == ".json":
        try:
            values = np.reshape(json.loads(read_text(path))["intrinsic_matrix"], (3, 3)).T
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is not JSON with an 'intrinsic_matrix' of 9 numbers."
            ) from error
    else:
        values = read_numbers(path)
    try:
        return camera_of(values.reshape(4, 4)[:3, :3] if values.size == 16 else values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
