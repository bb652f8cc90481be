"""The image of an occupancy grid, a strip at a time, so that only its cells are ever held whole."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.grids.png_strips import SIGNATURE, PngStrips, as_rgb
from trivoc_ros.files.images import JPEG, decode_pixels
from trivoc_ros.files.text import cut_off, peek
from trivoc_ros.geometry import Array
from trivoc_ros.grid import MOST_CELLS, check_cell_count

STRIP = 1 << 16  # pixels
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GAP = rb"(?:\s|#[^\n\r]*[\n\r])+"
_PNM = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,9})") * 3 + rb"([ \t]*\r*\n|\s)")


@dataclass(frozen=True)
class GridImage:
    rows: int
    columns: int
    white: int
    strips: Iterator[Array]  # (N, channels), from the top left: grey or RGB, and any alpha


def open_image(file: BinaryIO, path: Path) -> GridImage:
    """By its content. PGM and PPM need no OpenCV."""
    head = peek(file, 4096)
    if header := _PNM.match(head):
        image = _pnm(file, header, path)
    elif head.startswith(SIGNATURE):
        image = _png(file, path)
    elif head.startswith((JPEG, b"BM")):
        image = _decoded_whole(file, path)
    else:
        kind = "a TIFF image" if head.startswith(TIFF) else "damaged or of another format"
        raise InputError(
            f"{path} is {kind if head else 'empty'}, and a grid's image must be PGM, PNG, BMP or"
            " JPEG; save it as PGM or PNG, and name that in the YAML file."
        )
    check_cell_count(image.rows * image.columns, str(path))
    if not (0 < image.white < 2**16 and image.rows and image.columns):
        raise InputError(f"{path} has a damaged header; save the map again.")
    return image


def _png(file: BinaryIO, path: Path) -> GridImage:
    start, png = file.tell(), PngStrips(file, path)
    if png.is_interlaced:
        file.seek(start)
        return _decoded_whole(file, path)
    return GridImage(png.rows, png.columns, png.white, png.strips(STRIP))


def _decoded_whole(file: BinaryIO, path: Path) -> GridImage:
    pixels = decode_pixels(file.read(), str(path), MOST_CELLS)
    rows, columns = pixels.shape[:2]
    strips = (as_rgb(pixels[row : row + 1])[0] for row in range(rows))
    return GridImage(rows, columns, np.iinfo(pixels.dtype).max, strips)


def _pnm(file: BinaryIO, header: re.Match[bytes], path: Path) -> GridImage:
    form, columns, rows, white = map(int, header.groups()[:4])
    channels, kind = 3 if form in (3, 6) else 1, np.dtype("u1" if white < 256 else ">u2")
    start = file.tell()
    if form <= 3:
        file.seek(start + header.end())
        return GridImage(rows, columns, white, _text_strips(file, rows * columns, channels, path))
    # One byte ends the header, and a pixel may look like white space. But Windows writes CRLF.
    size, length = rows * columns * channels * kind.itemsize, file.seek(0, 2) - start
    is_longer = length - header.end() >= size or b"\r\n" in header[0][: header.start(5)]
    end = header.end() if is_longer else header.start(5) + 1

    def strips() -> Iterator[Array]:
        if length - end < size:
            raise cut_off(path, f"it has {length - end} of its {size} bytes of data")
        file.seek(start + end)
        step = STRIP * channels * kind.itemsize
        for done in range(0, size, step):
            yield np.frombuffer(file.read(min(step, size - done)), kind).reshape(-1, channels)

    return GridImage(rows, columns, white, strips())


def _text_strips(file: BinaryIO, pixels: int, channels: int, path: Path) -> Iterator[Array]:
    left, rest, words = pixels * channels, b"", list[bytes]()
    while left:
        data = file.read(STRIP)
        text = re.sub(rb"#[^\n\r]*", b"#", rest + data)
        # A number or a comment at the end may go on in the next block.
        end = len(text.rstrip(b"0123456789#")) if data else len(text)
        words += re.findall(rb"\d{1,5}", text[:end])
        count, rest = min(len(words) // channels * channels, left), text[end:]
        if not (data or count):
            raise cut_off(path, f"it lacks {left - len(words)} of its {pixels * channels} values")
        yield np.array([*map(int, words[:count])], int).reshape(-1, channels)
        left, words = left - count, words[count:]
