"""CompressedImage, as image_transport's `compressed` and `compressedDepth` plugins write it."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.images import PNG, check_size, damaged, decode_pixels
from trivoc_ros.geometry import Array

DEPTH_HEADER = struct.Struct("<iff")  # a format number, and A and B of depth = A / (value - B)


def decompress_color(message: Any) -> Array:
    pixels = decode_pixels(bytes(message.data), "color")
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
            raise damaged("depth")
        _, scale, offset = DEPTH_HEADER.unpack_from(data)
        data = data[DEPTH_HEADER.size :]
    values = _decode_rvl(data) if message.format.endswith("rvl") else decode_pixels(data, "depth")
    if values.dtype != np.uint16 or values.ndim != 2:
        raise InputError(
            f"depth in the format '{message.format}' has lost its 16 bits; record compressedDepth."
        )
    if not message.format.startswith("32FC1"):
        return values
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values - offset), np.nan).astype(np.float32)


def _decode_rvl(data: bytes) -> Array:
    """Wilson's RVL: runs of zeros and of differences, as numbers of three bits to a nibble."""
    if len(data) < 12:
        raise damaged("depth")
    width, height = struct.unpack_from("<II", data)
    check_size(width, height, "depth")
    words = np.frombuffer(data, "<u4", len(data) // 4 - 2, 8).astype(np.int64)
    nibbles = (words[:, None] >> np.arange(28, -1, -4) & 15).ravel()
    firsts = np.flatnonzero(np.append(True, nibbles[:-1] < 8))
    places = np.arange(len(nibbles)) - np.repeat(firsts, np.diff(firsts, append=len(nibbles)))
    numbers = np.add.reduceat((nibbles & 7) << 3 * np.minimum(places, 10), firsts)
    steps, known = np.zeros(width * height, np.int64), np.zeros(width * height, bool)
    at = pixel = 0
    while pixel < len(steps):
        if at + 2 > len(numbers):
            raise damaged("depth")
        pixel, count, at = pixel + int(numbers[at]), int(numbers[at + 1]), at + 2
        if pixel + count > len(steps) or at + count > len(numbers):
            raise damaged("depth")
        steps[pixel : pixel + count], known[pixel : pixel + count] = numbers[at : at + count], True
        pixel, at = pixel + count, at + count
    values: Array = np.cumsum(steps >> 1 ^ -(steps & 1)) * known
    return values.astype(np.uint16).reshape(height, width)
