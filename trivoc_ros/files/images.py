"""PNG and JPEG images, whose size is checked before they are unpacked."""

from __future__ import annotations

import struct

import numpy as np

from trivoc_ros.clouds.rgbd_frame import MOST_PIXELS
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array

PNG, JPEG = b"\x89PNG", b"\xff\xd8"
JPEG_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}  # the markers that give the size


def decode_pixels(data: bytes, name: str, most: int = MOST_PIXELS) -> Array:
    cv2 = require("cv2", f"Reading {name}")
    one, other = _size_of(data, name)
    check_size(one, other, name, most)
    pixels: Array | None = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise damaged(name)
    return pixels


def _size_of(data: bytes, name: str) -> tuple[int, ...]:
    """From the header, so that a small message cannot ask for gigabytes."""
    if data.startswith(PNG) and len(data) >= 24:
        return struct.unpack_from(">II", data, 16)
    if data.startswith(b"BM") and len(data) >= 26:
        return tuple(map(abs, struct.unpack_from("<ii", data, 18)))
    at = 2
    while data.startswith(JPEG) and at + 9 <= len(data):
        if data[at + 1] in JPEG_FRAMES:
            return struct.unpack_from(">HH", data, at + 5)
        at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    raise damaged(name)


def check_size(one: int, other: int, name: str, most: int = MOST_PIXELS) -> None:
    if not 0 < one * other <= most:
        raise InputError(f"{name} has {one} x {other} pixels; the limit is {most}.")


def damaged(name: str) -> InputError:
    return InputError(f"{name} is cut off, or is not PNG, JPEG or RVL; export or publish it again.")
