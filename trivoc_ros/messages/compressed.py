"""CompressedImage, as image_transport's `compressed` and `compressedDepth` plugins write it."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from trivoc_ros.clouds.rgbd_frame import MOST_PIXELS
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array

DEPTH_HEADER = struct.Struct("<iff")  # a format number, and A and B of depth = A / (value - B)
PNG, JPEG = b"\x89PNG", b"\xff\xd8"
JPEG_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}  # the markers that give the size


def decompress_color(message: Any) -> Array:
    pixels = _decode(bytes(message.data), "color")
    if pixels.dtype != np.uint8:
        pixels = (pixels >> 8).astype(np.uint8)
    if pixels.ndim == 2:
        return pixels
    # OpenCV gives back the order that it was handed, which the format names last.
    return pixels[..., :3] if message.format.endswith("rgb8") else pixels[..., 2::-1]


def decompress_depth(message: Any) -> Array:
    """In the unit that it had: uint16, or float32."""
    data, scale, offset = bytes(message.data), 0.0, 0.0
    if "compressedDepth" in message.format and not data.startswith(PNG):
        if len(data) < DEPTH_HEADER.size + 8:
            raise _damaged("depth")
        _, scale, offset = DEPTH_HEADER.unpack_from(data)
        data = data[DEPTH_HEADER.size :]
    values = _decode_rvl(data) if message.format.endswith("rvl") else _decode(data, "depth")
    if values.dtype != np.uint16 or values.ndim != 2:
        raise InputError(
            f"depth in the format '{message.format}' has lost its 16 bits; record compressedDepth."
        )
    if not message.format.startswith("32FC1"):
        return values
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values - offset), np.nan).astype(np.float32)


def _decode(data: bytes, name: str) -> Array:
    cv2 = require("cv2", "A compressed image")
    one, other = _size_of(data, name)
    _check_size(one, other, name)
    pixels: Array | None = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise _damaged(name)
    return pixels


def _size_of(data: bytes, name: str) -> tuple[int, ...]:
    """From the header, so that a small message cannot ask for gigabytes."""
    if data.startswith(PNG) and len(data) >= 24:
        return struct.unpack_from(">II", data, 16)
    at = 2
    while data.startswith(JPEG) and at + 9 <= len(data):
        if data[at + 1] in JPEG_FRAMES:
            return struct.unpack_from(">HH", data, at + 5)
        at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    raise _damaged(name)


def _decode_rvl(data: bytes) -> Array:
    """Wilson's RVL: runs of zeros and of differences, as numbers of three bits to a nibble."""
    if len(data) < 12:
        raise _damaged("depth")
    width, height = struct.unpack_from("<II", data)
    _check_size(width, height, "depth")
    words = np.frombuffer(data, "<u4", len(data) // 4 - 2, 8).astype(np.int64)
    nibbles = (words[:, None] >> np.arange(28, -1, -4) & 15).ravel()
    firsts = np.flatnonzero(np.append(True, nibbles[:-1] < 8))
    places = np.arange(len(nibbles)) - np.repeat(firsts, np.diff(firsts, append=len(nibbles)))
    numbers = np.add.reduceat((nibbles & 7) << 3 * np.minimum(places, 10), firsts)
    steps, known = np.zeros(width * height, np.int64), np.zeros(width * height, bool)
    at = pixel = 0
    while pixel < len(steps):
        if at + 2 > len(numbers):
            raise _damaged("depth")
        pixel, count, at = pixel + int(numbers[at]), int(numbers[at + 1]), at + 2
        if pixel + count > len(steps) or at + count > len(numbers):
            raise _damaged("depth")
        steps[pixel : pixel + count], known[pixel : pixel + count] = numbers[at : at + count], True
        pixel, at = pixel + count, at + count
    values: Array = np.cumsum(steps >> 1 ^ -(steps & 1)) * known
    return values.astype(np.uint16).reshape(height, width)


def _check_size(one: int, other: int, name: str) -> None:
    if not 0 < one * other <= MOST_PIXELS:
        raise InputError(f"{name} has {one} x {other} pixels; the limit is {MOST_PIXELS}.")


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is cut off, or is not PNG, JPEG or RVL; fix the publisher.")
