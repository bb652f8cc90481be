"""PLY files. Open3D returns a cut-off one as whole, so every element is accounted for here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds.polygons import triangles_of
from trivoc_ros.files.records import (
    Field,
    TextBody,
    binary_columns,
    cloud_of,
    coordinate_fields,
    read_exactly,
)
from trivoc_ros.files.text import cut_off, open_narrow, peek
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

    def fields(self, order: str) -> list[Field]:
        return [
            Field(name, order + kind[0]) for name, kind in zip(self.names, self.kinds, strict=True)
        ]

    @property
    def corners(self) -> int | None:
        """For faces, the property that lists their vertices."""
        lists = (i for i, kind in enumerate(self.kinds) if len(kind) > 1 and kind[1][0] != "f")
        return next(lists, None) if self.name == "face" and self.count else None


def read_ply(path: Path, whole: bool) -> Cloud:
    with open_narrow(path) as file:
        head = peek(file, 1 << 20)
        end = re.search(rb"end_header[ \t]*(\r\n|\n|\r)", head)
        if not end or head.lstrip()[:3].lower() != b"ply":
            raise InputError(
                f"{path} has no whole PLY header: it is cut off, or is another format."
            )
        try:
            order, elements = _parse_header(head[: end.start()].decode("latin-1"))
            vertex = elements[[element.name for element in elements].index("vertex")]
        except (KeyError, IndexError, ValueError) as error:
            raise InputError(
                f"{path} has a damaged PLY header ({error}); export it again."
            ) from error
        check_point_count(vertex.count, str(path))
        coordinate_fields(vertex.names, path)
        if any(len(kind) > 1 for kind in vertex.kinds):
            raise InputError(
                f"{path} has lists among its vertex properties; export it without them."
            )
        file.seek(end.end(), 1)
        body = None if order else TextBody(file, sum(element.count for element in elements), path)
        polygons: Sequence[Sequence[int]] | Array = []
        for element in elements:
            fields = element.fields(order)
            if element is vertex and body is not None:
                cloud = cloud_of(*body.columns(vertex.count, fields, whole), path, whole)
            elif element is vertex:
                data = read_exactly(file, vertex.count * sum(f.size for f in fields), path)
                cloud = cloud_of(
                    vertex.names, binary_columns(data, vertex.count, fields), path, whole
                )
            else:
                found = (
                    _binary_lists(element, file, order, path)
                    if body is None
                    else _text_lists(element, body.take(element.count), path)
                )
                polygons = found if len(found) else polygons
        if body is not None:
            body.finish()
    faces = triangles_of(polygons, cloud.points, path) if len(polygons) else None
    unread = (
        f"the {element.name} property {name}"
        for element in elements
        for index, name in enumerate(element.names)
        if element is not vertex and element.count and index != element.corners
    )
    return replace(cloud, faces=faces, unread=tuple(unread))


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
            if words[0] == "list" and (len(kinds) < 2 or TYPES[kinds[0]][0] == "f"):
                raise ValueError("a list with no whole length")
    return formats[0], elements


def _text_lists(element: Element, blocks: Iterable[list[str]], path: Path) -> list[list[int]]:
    """The polygons of a face element. Another is passed over."""
    polygons = []
    for words in (
        line.split() for lines in blocks for line in lines if element.corners is not None
    ):
        try:
            at = 0
            for kind in element.kinds[: element.corners]:
                at += 1 + (int(words[at]) if len(kind) > 1 else 0)
            polygons.append([int(words[at + 1 + k]) for k in range(int(words[at]))])
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{path} is cut off or has a damaged face; export it again."
            ) from error
    return polygons


def _binary_lists(
    element: Element, file: BinaryIO, order: str, path: Path
) -> list[list[int]] | Array:
    """As `_text_lists`. Records that are all as long as the first are read at once."""
    if not element.count or not element.kinds:
        return []
    start, corners = file.tell(), element.corners

    def record() -> list[Array]:
        values = []
        for *prefix, kind in element.kinds:
            length = int(numbers(prefix[0], 1)[0]) if prefix else 1
            values.append(numbers(kind, max(length, 0)))
        return values

    def numbers(kind: str, count: int) -> Array:
        data = file.read(min(count * int(kind[1]), size))
        if len(data) < count * int(kind[1]):
            raise cut_off(path, f"its {element.name} data ends early")
        return np.frombuffer(data, order + kind)

    size = file.seek(0, 2) - start
    file.seek(start)
    first = record()
    layout: list[tuple[str, str, tuple[int, ...]]] = []
    for index, (*prefix, kind) in enumerate(element.kinds):
        layout += [(f"length{index}", order + prefix[0], ())] if prefix else []
        layout.append((f"values{index}", order + kind, (len(first[index]),)))
    step = file.tell() - start
    file.seek(start)
    if element.count * step <= size:
        records = np.frombuffer(file.read(element.count * step), layout)
        if all(np.ptp(records[name]) == 0 for name, _, shape in layout if not shape):
            return [] if corners is None else records[f"values{corners}"]
        file.seek(start)
    every = [record()[corners or 0].tolist() for _ in range(element.count)]
    return [] if corners is None else every


def ply_header(records: Array, faces: int) -> str:
    spelling = dict(zip(_KINDS, _NAMES, strict=True))
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(records)}"]
    lines += [
        f"property {spelling[records.dtype[n].str[1:]]} {n}" for n in records.dtype.names or ()
    ]
    lines += [f"element face {faces}", "property list uchar int vertex_indices"] * bool(faces)
    return "\n".join([*lines, "end_header\n"])
