"""Saving a cloud with all that the format can hold of it."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.cloud import COLOURS, NORMALS, Cloud, packed_colours
from trivoc_ros.errors import InputError
from trivoc_ros.files import cells
from trivoc_ros.files.clouds import meshes
from trivoc_ros.files.clouds.las import LAS_SUFFIXES, write_las
from trivoc_ros.files.clouds.pcd import pcd_header
from trivoc_ros.files.clouds.ply import ply_header
from trivoc_ros.files.drafts import whole_file
from trivoc_ros.geometry import Array, float_type_for

SEPARATORS = {".xyz": " ", ".txt": " ", ".csv": ","}
CLOUD_SUFFIXES = (".ply", ".pcd", *LAS_SUFFIXES, ".npy", *SEPARATORS)
MESH_SUFFIXES = (".obj", ".off", ".stl")
PCL_NAMES = dict(zip(NORMALS, ("normal_x", "normal_y", "normal_z"), strict=True))
CHUNK = 100_000  # rows


def check_fit(path: Path, cloud: Cloud) -> None:
    if path.suffix.lower() == ".stl" and cloud.faces is None:
        raise InputError(f"{path} can hold only triangles, and this cloud has none; use .ply.")


def save_cloud(path: Path, cloud: Cloud) -> list[str]:
    """Returns what had to be left out, in words."""
    check_fit(path, cloud)
    suffix = path.suffix.lower()
    cloud, lost = _suited(cloud, suffix)
    with whole_file(path) as draft, draft.open("w+b") as file:
        if suffix in LAS_SUFFIXES:
            write_las(file, cloud, suffix == ".laz")
        elif suffix in SEPARATORS:
            _write_table(file, cloud, SEPARATORS[suffix])
        elif suffix == ".npy":
            np.save(file, np.column_stack([cloud.points, *cloud.fields.values()]))
        elif suffix == ".stl":
            meshes.write_stl(file, cloud, float_type_for(cloud.points) == "f8")
        else:
            writers = {
                ".ply": _write_ply,
                ".pcd": _write_pcd,
                ".obj": meshes.write_obj,
                ".off": meshes.write_off,
            }
            writers[suffix](file, cloud)
    return lost


def _suited(cloud: Cloud, suffix: str) -> tuple[Cloud, list[str]]:
    fields: dict[str, Array] = {}
    lost = list(cloud.unread)
    for name, values in cloud.fields.items():
        fits = values.dtype.kind in "biuf" or (suffix in SEPARATORS and values.dtype.kind in "UO")
        if suffix in MESH_SUFFIXES:
            fits &= suffix != ".stl" and name in (*COLOURS, *NORMALS)
        if not fits:
            lost.append(f"the field {name}")
        elif values.ndim > 1 and suffix != ".pcd":
            fields |= {
                f"{name}_{i}": part for i, part in enumerate(values.reshape(len(values), -1).T)
            }
        else:
            fields[name] = values.astype(np.uint8) if values.dtype == bool else values
    if suffix != ".csv":
        fields = _renamed(fields, r"\s+" if suffix in SEPARATORS else r"[^!-~]+")
    if suffix in (".ply", ".npy"):
        long = (
            n for n, v in fields.items() if v.dtype.str[1:] in ("i8", "u8") and (v > 2**53).any()
        )
        lost += [f"the last digits of {name}" for name in long]
    cloud = replace(cloud, fields=fields)
    if cloud.faces is not None and suffix not in (".ply", *MESH_SUFFIXES):
        lost.append(f"{len(cloud.faces)} faces")
    if suffix in LAS_SUFFIXES and not (finite := np.isfinite(cloud.points).all(axis=1)).all():
        lost.append(f"{np.count_nonzero(~finite)} rows that have no finite point")
        cloud = cloud.taken(np.flatnonzero(finite))
    colours = cloud.stacked(COLOURS)
    if (
        suffix in (".pcd", ".obj", ".off")
        and colours is not None
        and (colours > 255).any()
        and (colours % 257).any()
    ):
        lost.append("the lower 8 bits of the colours")
    return cloud, lost


def _renamed(fields: dict[str, Array], forbidden: str) -> dict[str, Array]:
    renamed: dict[str, Array] = {}
    for name, values in fields.items():
        plain = re.sub(forbidden, "_", name)
        plain = plain if plain.strip("_") else "field"  # PCL's name for padding
        while plain in renamed or (plain != name and plain in fields):
            plain += str(len(renamed) + 4)  # its column
        renamed[plain] = values
    return renamed


def _records(points: Array, fields: dict[str, Array]) -> Array:
    kind = float_type_for(points)
    layout = [(axis, f"<{kind}", ()) for axis in "xyz"]
    for name, values in fields.items():
        layout.append(
            (name, "<f4" if values.dtype == "f2" else f"<{values.dtype.str[1:]}", values.shape[1:])
        )
    records = np.empty(len(points), layout)
    for name, values in (*zip("xyz", points.T, strict=True), *fields.items()):
        records[name] = values
    return records


def _write_pcd(file: BinaryIO, cloud: Cloud) -> None:
    fields = {PCL_NAMES.get(name, name): values for name, values in cloud.fields.items()}
    # PCL's point types have these as float32, and pass over any other kind.
    for name in fields.keys() & {"intensity", "curvature", *PCL_NAMES.values()}:
        fields[name] = fields[name].astype("f4")
    if (colours := cloud.colours) is not None:
        packed = packed_colours(colours)
        fields = {name: values for name, values in fields.items() if name not in COLOURS}
        if "alpha" in fields:
            fields["rgba"] = packed | fields.pop("alpha").astype("<u4") << 24
        else:
            fields["rgb"] = packed.view("<f4")
    records = _records(cloud.points, fields)
    file.write(pcd_header(records, cloud.height).encode())
    file.write(records.data)


def _write_ply(file: BinaryIO, cloud: Cloud) -> None:
    # PLY has no 64-bit whole numbers, and viewers expect a colour in one byte.
    fields = {
        n: v.astype("f8") if v.dtype.str[1:] in ("i8", "u8") else v for n, v in cloud.fields.items()
    }
    given, colours = cloud.stacked(COLOURS), cloud.colours
    if given is not None and colours is not None:
        if given.dtype == np.uint16 and given.max() > 255 and (given % 257).any():
            fields |= {f"{name}_16": fields[name] for name in COLOURS}
        fields |= dict(zip(COLOURS, colours.T, strict=True))
    records = _records(cloud.points, fields)
    faces = np.zeros(
        0 if cloud.faces is None else len(cloud.faces), [("count", "u1"), ("corners", "<i4", 3)]
    )
    if cloud.faces is not None:
        faces["count"], faces["corners"] = 3, cloud.faces
    file.write(ply_header(records, len(faces)).encode())
    file.write(records.data)
    file.write(faces.data)


def _write_table(file: BinaryIO, cloud: Cloud, separator: str) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    table = csv.writer(text, delimiter=separator, lineterminator="\n")
    if separator == "," or cloud.fields.keys() - set(COLOURS):
        text.write("# " * (separator == " "))
        table.writerow([*"xyz", *map(_as_text, cloud.fields)])
    for start in range(0, len(cloud.points), CHUNK):
        part = cloud.taken(np.arange(start, min(start + CHUNK, len(cloud.points))))
        columns = [[f"{value:.13g}" for value in axis] for axis in part.points.T.tolist()]
        for values in part.fields.values():
            if values.dtype.kind in "UO":
                columns.append([_as_text(cell) or "n/a" * (separator == " ") for cell in values])
            else:
                columns.append(cells.as_digits(values))
        table.writerows(zip(*columns, strict=True))
    text.detach()


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    risky = cell.lstrip().startswith(tuple("=+-@")) and not re.fullmatch(r"[-+][\d.,eE+-]+", cell)
    return "'" + cell if risky or cells.is_comment(cell) else cell
