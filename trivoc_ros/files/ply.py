"""PLY files. Open3D returns a cut-off one as whole, so every element is accounted for here."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.files.records import binary_points, coordinate_fields, text_points, text_records
from trivoc_ros.files.text import cut_off, read_narrow
from trivoc_ros.geometry import Array, check_point_count

_NAMES = ("char", "uchar", "short", "ushort", "int", "uint", "float", "double")
_KINDS = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")
TYPES = dict(zip(_NAMES, _KINDS, strict=True)) | {
    np.dtype(k).name: k for k in (*_KINDS, "i8", "u8")
}
BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class Element:
    name: str
    count: int
    names: list[str] = field(default_factory=list)
    kinds: list[list[str]] = field(default_factory=list)  # a list has its length's type first


def read_ply(path: Path) -> tuple[Array, bool]:
    """The vertices, and whether there are faces between them."""
    data = read_narrow(path)
    end = re.search(rb"end_header[ \t]*(\r\n|\n|\r)", data[: 1 << 20])
    if not end or data.lstrip()[:3].lower() != b"ply":
        raise InputError(f"{path} has no whole PLY header: it is cut off, or is another format.")
    try:
        order, elements = _parse_header(data[: end.start()].decode("latin-1"))
        index = [element.name for element in elements].index("vertex")
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{path} has a damaged PLY header ({error}); export it again.") from error
    vertex, body = elements[index], data[end.end() :]
    check_point_count(vertex.count, str(path))
    axes = coordinate_fields(vertex.names, path)
    if any(len(kind) > 1 for kind in vertex.kinds):
        raise InputError(f"{path} has lists among its vertex properties; export it without them.")
    has_faces = any(element.name == "face" and element.count for element in elements)
    if not order:
        lines = text_records(body, sum(element.count for element in elements), path)
        start = sum(element.count for element in elements[:index])
        return text_points(lines[start : start + vertex.count], axes, path), has_faces
    starts = [0]
    for element in elements:
        starts.append(_skip(element, body, starts[-1], order))
        if starts[-1] > len(body):
            raise cut_off(path, f"its {element.name} data ends early")
    sizes = (np.dtype(kind).itemsize for [kind] in vertex.kinds)
    *offsets, step = itertools.accumulate(sizes, initial=0)
    fields = [(order + vertex.kinds[i][0], starts[index] + offsets[i], step) for i in axes]
    return binary_points(body, vertex.count, fields, path), has_faces


def _parse_header(text: str) -> tuple[str, list[Element]]:
    formats, elements = [], []
    for key, *words in filter(None, map(str.split, text.splitlines())):
        if key == "format":
            formats.append(BYTE_ORDERS[words[0]])
        elif key == "element":
            if int(words[1]) < 0:
                raise ValueError("a negative count")
            elements.append(Element(words[0], int(words[1])))
        elif key == "property":
            elements[-1].names.append(words[-1])
            kinds = words[1:3] if words[0] == "list" else words[:1]
            elements[-1].kinds.append([TYPES[kind] for kind in kinds])
    return formats[0], elements


def _skip(element: Element, body: bytes, position: int, order: str) -> int:
    """Where a binary element that starts at `position` ends; past the body if it is cut off."""
    sizes = [[np.dtype(kind).itemsize for kind in kinds] for kinds in element.kinds]
    if all(len(size) == 1 for size in sizes):
        return position + element.count * sum(size[0] for size in sizes)
    for _ in range(element.count):
        for first, *item in sizes:
            length = int.from_bytes(
                body[position : position + first], "big" if order == ">" else "little"
            )
            position += first + (length * item[0] if item else 0)
        if position > len(body):
            break
    return position


def ply_header(records: Array) -> str:
    spelling = dict(zip(_KINDS, _NAMES, strict=True))
    properties = "".join(
        f"property {spelling[records.dtype[name].str[1:]]} {name}\n"
        for name in records.dtype.names or ()
    )
    return (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(records)}\n{properties}"
        "end_header\n"
    )
