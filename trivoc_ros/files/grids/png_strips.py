"""A PNG image a few rows at a time, since OpenCV alone takes up to 8 bytes for every pixel."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.files.images import decode_pixels
from trivoc_ros.files.records import read_exactly
from trivoc_ros.files.text import BLOCK, cut_off
from trivoc_ros.geometry import Array

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER = struct.Struct(">IIBBxxB")  # columns, rows, bits, colour type and interlacing
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}
# For each number of bytes in a pixel, the bits and colour type that OpenCV gives back unchanged.
PLAIN_FORMS = {1: (8, GREY), 2: (16, GREY), 3: (8, RGB), 4: (8, RGBA), 6: (16, RGB), 8: (16, RGBA)}


class PngStrips:
    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path
        self._chunks: dict[bytes, bytes] = {}
        file.seek(len(SIGNATURE), 1)
        while (head := self._chunk_head())[1] != b"IDAT":
            self._chunks[head[1]] = read_exactly(file, head[0] + 4, path)[:-4]
        file.seek(-8, 1)
        header = self._chunks.get(b"IHDR", b"").ljust(HEADER.size, b"\0")
        self.columns, self.rows, self._bits, self._kind, self.is_interlaced = HEADER.unpack_from(
            header
        )
        depths = {GREY: (1, 2, 4, 8, 16), PALETTE: (1, 2, 4, 8)}.get(self._kind, (8, 16))
        if self._kind not in CHANNELS or self._bits not in depths:
            raise cut_off(path, "its header is damaged")
        self.white: int = 255 if self._kind == PALETTE else 2**self._bits - 1

    def strips(self, pixels: int) -> Iterator[Array]:
        """(N, channels) for about that many pixels at a time: grey or RGB, and any alpha."""
        pixel_bits = self._bits * CHANNELS[self._kind]
        above = bytes(-(-self.columns * pixel_bits // 8))
        inflater, packed = zlib.decompressobj(), self._packed()
        step = pixels // self.columns + 1
        for start in range(0, self.rows, step):
            size, lines = min(step, self.rows - start) * (len(above) + 1), b""
            while len(lines) < size:
                data = inflater.unconsumed_tail or next(packed, b"")
                try:
                    more = inflater.decompress(data, size - len(lines))
                except zlib.error as error:
                    raise cut_off(self._path, "its pixels are damaged") from error
                if not (data or more):
                    raise cut_off(self._path, "its pixels end early")
                lines += more
            rows = self._unfiltered(above, lines, max(pixel_bits // 8, 1))
            above = rows[-1].tobytes()
            yield self._coloured(self._samples(rows))

    def _chunk_head(self) -> tuple[int, bytes]:
        head = read_exactly(self._file, 8, self._path)
        return int.from_bytes(head[:4], "big"), head[4:]

    def _packed(self) -> Iterator[bytes]:
        read = partial(read_exactly, self._file, path=self._path)
        while (head := self._chunk_head())[1] == b"IDAT":
            size, checksum = head[0], zlib.crc32(b"IDAT")
            for start in range(0, size, BLOCK):
                data = read(min(BLOCK, size - start))
                checksum = zlib.crc32(data, checksum)
                if start + BLOCK >= size and checksum != int.from_bytes(read(4), "big"):
                    raise cut_off(self._path, "its pixels are damaged")
                yield data
            if not size:
                read(4)

    def _unfiltered(self, above: bytes, lines: bytes, pixel_bytes: int) -> Array:
        """The rows' bytes. Each is stored against the one above, which OpenCV undoes."""
        count = len(lines) // (len(above) + 1)
        header = HEADER.pack(len(above) // pixel_bytes, count + 1, *PLAIN_FORMS[pixel_bytes], 0)
        body = zlib.compress(b"\0" + above + lines, 0)
        image = SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", body) + _chunk(b"IEND", b"")
        values = as_rgb(decode_pixels(image, str(self._path))[1:])
        stored = np.ascontiguousarray(values, values.dtype.newbyteorder(">"))
        return stored.reshape(count, -1).view(np.uint8)

    def _samples(self, rows: Array) -> Array:
        if self._bits < 8:
            shifts = np.arange(8 - self._bits, -1, -self._bits, dtype=np.uint8)
            parts = rows[..., None] >> shifts & 2**self._bits - 1
            rows = parts.reshape(len(rows), -1)[:, : self.columns]
        return (rows.view(">u2") if self._bits == 16 else rows).reshape(-1, CHANNELS[self._kind])

    def _coloured(self, samples: Array) -> Array:
        clear = self._chunks.get(b"tRNS", b"")
        if self._kind == PALETTE:
            colours = np.frombuffer(self._chunks.get(b"PLTE", b"").ljust(768, b"\0"), "u1", 768)
            alpha = np.frombuffer(clear.ljust(256, b"\xff"), "u1", 256)
            return np.column_stack([colours.reshape(-1, 3), alpha]).take(samples[:, 0], axis=0)
        if self._kind in (GREY, RGB) and len(clear) == 2 * samples.shape[1]:
            is_opaque = (samples != np.frombuffer(clear, ">u2")).any(axis=1)
            return np.column_stack([samples, is_opaque * np.uint16(self.white)])
        return samples


def as_rgb(image: Array) -> Array:
    """From OpenCV's order, with any alpha still last."""
    return image[..., [2, 1, 0, 3][: image.shape[2]]] if image.ndim == 3 else image[..., None]


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
