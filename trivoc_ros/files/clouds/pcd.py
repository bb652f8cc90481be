"""PCD files. Open3D's readers return cut-off files as whole, and float64 coordinates as zeros."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.records import (
    Field,
    TextBody,
    binary_columns,
    cloud_of,
    coordinate_fields,
    read_exactly,
)
from trivoc_ros.files.text import open_narrow, peek
from trivoc_ros.geometry import Array, check_point_count
from trivoc_ros.native.kernels import lzf_decompress

MOST_HEADER_BYTES = 1 << 16
MOST_LZF_GAIN = 88  # three bytes can repeat 264


def read_pcd(path: Path, whole: bool) -> Cloud:
    with open_narrow(path) as file:
        head = peek(file, MOST_HEADER_BYTES)
        end = re.search(rb"(?im)(^|\r)[ \t]*DATA[ \t]+(\w+)[ \t]*(\r\n|\n|\r)", head)
        if not end:
            raise InputError(
                f"{path} has no whole PCD header: it is cut off, or is another format."
            )
        lines = (line.split() for line in head[: end.start()].decode("latin-1").splitlines())
        try:
            count, height, fields = _layout({w[0].upper(): w[1:] for w in lines if w})
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} has a damaged PCD header ({error}); export it again."
            ) from error
        check_point_count(count, str(path))
        names, encoding = [field.name for field in fields], end[2].decode().lower()
        coordinate_fields(names, path)
        size = count * sum(field.size for field in fields)
        file.seek(end.end(), 1)
        if not count:
            return Cloud(np.empty((0, 3)))
        if encoding == "ascii":
            body = TextBody(file, count, path)
            names, columns = body.columns(count, fields, whole)
            body.finish()
        elif encoding == "binary":
            columns = binary_columns(read_exactly(file, size, path), count, fields)
        elif encoding == "binary_compressed":
            columns = binary_columns(_decompress(file, size, path), count, fields, by_field=True)
        else:
            raise InputError(
                f"{path} has the unknown PCD encoding '{encoding}'; save it as binary."
            )
    return replace(cloud_of(names, columns, path, whole), height=height)


def _layout(header: dict[str, list[str]]) -> tuple[int, int, list[Field]]:
    """The number of points and of their rows, and the fields."""
    names, height = header["FIELDS"], int(header.get("HEIGHT", ["1"])[0])
    repeats = [int(word) for word in header.get("COUNT", ["1"] * len(names))]
    kinds = [f"<{t.lower()}{int(s)}" for t, s in zip(header["TYPE"], header["SIZE"], strict=True)]
    if not all(re.fullmatch("<([iu][1248]|f[48])", kind) for kind in kinds):
        raise ValueError("an unknown TYPE or SIZE")
    counts = {int(header["POINTS"][0])} if "POINTS" in header else set()
    if "WIDTH" in header or not counts:
        counts.add(int(header["WIDTH"][0]) * height)
    if len(counts) > 1 or not len(names) == len(kinds) == len(repeats):
        raise ValueError("its counts disagree")
    if min(counts) < 0 or min(repeats) < 1 or max(repeats) > MOST_HEADER_BYTES:
        raise ValueError("a count is out of range")
    return (
        counts.pop(),
        max(height, 1) if "WIDTH" in header else 1,
        list(map(Field, names, kinds, repeats)),
    )


def _decompress(file: BinaryIO, size: int, path: Path) -> Array:
    packed = read_exactly(file, int.from_bytes(read_exactly(file, 8, path)[:4], "little"), path)
    try:
        if size > MOST_LZF_GAIN * len(packed):
            raise ValueError
        return lzf_decompress(np.frombuffer(packed, np.uint8), size)
    except ValueError as error:
        raise InputError(f"{path} has damaged compressed data; export it again.") from error


def pcd_header(records: Array, height: int) -> str:
    names = records.dtype.names or ()
    kinds = [records.dtype[name] for name in names]
    rows = {
        "VERSION": [0.7],
        "FIELDS": names,
        "SIZE": [kind.base.itemsize for kind in kinds],
        "TYPE": [kind.base.kind.upper() for kind in kinds],
        "COUNT": [kind.itemsize // kind.base.itemsize for kind in kinds],
        "WIDTH": [len(records) // height],
        "HEIGHT": [height],
        "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
        "POINTS": [len(records)],
        "DATA": ["binary"],
    }
    return "".join(f"{key} {' '.join(map(str, values))}\n" for key, values in rows.items())
