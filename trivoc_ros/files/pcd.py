"""PCD files. Open3D's readers return cut-off files as whole, and float64 coordinates as zeros."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.records import binary_points, coordinate_fields, text_points, text_records
from trivoc_ros.files.text import cut_off, read_narrow
from trivoc_ros.geometry import Array, check_point_count
from trivoc_ros.native.kernels import lzf_decompress

MOST_HEADER_BYTES = 1 << 16


def read_pcd(path: Path) -> Array:
    data = read_narrow(path)
    end = re.search(
        rb"(?im)(^|\r)[ \t]*DATA[ \t]+(\w+)[ \t]*(\r\n|\n|\r)", data[:MOST_HEADER_BYTES]
    )
    if not end:
        raise InputError(f"{path} has no whole PCD header: it is cut off, or is another format.")
    lines = (line.split() for line in data[: end.start()].decode("latin-1").splitlines())
    header = {words[0].upper(): words[1:] for words in lines if words}
    encoding, body = end[2].decode().lower(), data[end.end() :]
    try:
        count, kinds, repeats = _layout(header)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} has a damaged PCD header ({error}); export it again.") from error
    check_point_count(count, str(path))
    axes = coordinate_fields(header["FIELDS"], path)
    if encoding == "ascii":
        columns = [sum(repeats[:axis]) for axis in axes]
        return text_points(text_records(body, count, path), columns, path)
    sizes = [np.dtype(kind).itemsize * repeat for kind, repeat in zip(kinds, repeats, strict=True)]
    *starts, step = itertools.accumulate(sizes, initial=0)
    if encoding == "binary":
        if len(body) < count * step:
            raise cut_off(path, f"it has {len(body)} of its {count * step} bytes of data")
        return binary_points(body, count, [(kinds[i], starts[i], step) for i in axes], path)
    if encoding == "binary_compressed":  # one field after another
        fields = [(kinds[i], starts[i] * count, sizes[i]) for i in axes]
        return binary_points(_decompress(body, count * step, path), count, fields, path)
    raise InputError(f"{path} has the unknown PCD encoding '{encoding}'; save it as binary.")


def _layout(header: dict[str, list[str]]) -> tuple[int, list[str], list[int]]:
    """The number of points, and each field's NumPy type and repeat count."""
    names = header["FIELDS"]
    repeats = [int(word) for word in header.get("COUNT", ["1"] * len(names))]
    kinds = [f"<{t.lower()}{int(s)}" for t, s in zip(header["TYPE"], header["SIZE"], strict=True)]
    if not all(re.fullmatch("<([iu][1248]|f[48])", kind) for kind in kinds):
        raise ValueError("an unknown TYPE or SIZE")
    counts = {int(header["POINTS"][0])} if "POINTS" in header else set()
    if "WIDTH" in header or not counts:
        counts.add(int(header["WIDTH"][0]) * int(header.get("HEIGHT", ["1"])[0]))
    if len(counts) > 1 or not len(names) == len(kinds) == len(repeats):
        raise ValueError("its counts disagree")
    if min(counts) < 0 or min(repeats) < 1:
        raise ValueError("a count is too low")
    return counts.pop(), kinds, repeats


def _decompress(body: bytes, size: int, path: Path) -> Array:
    packed = int.from_bytes(body[:4], "little")
    if size and len(body) < 8 + packed:
        raise cut_off(path, f"it has {len(body)} of its {8 + packed} bytes of data")
    try:
        return lzf_decompress(np.frombuffer(body[8 : 8 + packed], np.uint8), min(size, 2**32))
    except ValueError as error:
        raise InputError(f"{path} has damaged compressed data; export it again.") from error


def pcd_header(records: Array) -> str:
    names = records.dtype.names or ()
    kinds = [records.dtype[name] for name in names]
    return (
        f"VERSION 0.7\nFIELDS {' '.join(names)}\nSIZE {' '.join(str(k.itemsize) for k in kinds)}\n"
        f"TYPE {' '.join(k.kind.upper() for k in kinds)}\nCOUNT{' 1' * len(names)}\n"
        f"WIDTH {len(records)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(records)}\n"
        "DATA binary\n"
    )
