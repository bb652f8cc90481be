"""LAS and LAZ files, through laspy."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from trivoc_ros.cloud import COLOURS, INTENSITY, Cloud
from trivoc_ros.errors import InputError, MissingDependencyError, require
from trivoc_ros.files.clouds.las_units import las_units
from trivoc_ros.files.records import usual_names
from trivoc_ros.files.text import cut_off
from trivoc_ros.geometry import Array, check_point_count

LAS_SUFFIXES = (".las", ".laz")
CHUNK = 1_000_000  # points
FINEST_STEP, LONGEST_NAME = 1e-4, 32


def read_las(path: Path, whole: bool) -> Cloud:
    """float64, with the header's scale and offset applied. A field that is all zero is unused."""
    laspy = require("laspy", "Reading LAS and LAZ")
    try:
        with laspy.open(path) as reader:
            header = reader.header
            check_point_count(header.point_count, str(path))
            end = header.offset_to_point_data + header.point_count * header.point_format.size
            if header.are_points_compressed:
                require("lazrs", "Reading LAZ")
            elif path.stat().st_size < end:
                raise cut_off(path, f"it has {path.stat().st_size} of at least {end} bytes")
            projection = {
                record.record_id: record.record_data_bytes()
                for record in (*header.vlrs, *(header.evlrs or ()))
                if record.user_id == "LASF_Projection"
            }
            names = list(header.point_format.dimension_names)[3:] * whole
            points, parts = [np.empty((0, 3))], []
            for chunk in reader.chunk_iterator(CHUNK):
                points.append(np.column_stack([chunk.x, chunk.y, chunk.z]))
                parts.append([np.array(chunk[name]) for name in names])
    except (InputError, MissingDependencyError, MemoryError):
        raise
    except Exception as error:  # laspy and its decompressor each have errors of their own
        raise InputError(
            f"{path} is cut off or is not a LAS file ({error}); copy or export it again."
        ) from error
    columns = dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=False))
    used = {*header.point_format.extra_dimension_names, *(n for n, v in columns.items() if v.any())}
    used |= set(COLOURS) if used & set(COLOURS) else set()
    fields = usual_names([item for item in columns.items() if item[0] in used])
    return Cloud(np.vstack(points), fields, units=las_units(projection))


def write_las(file: BinaryIO, cloud: Cloud, compressed: bool) -> None:
    """Of finite points with numeric fields. Those that LAS has no place for are extra bytes."""
    laspy = require("laspy", "Writing LAS and LAZ")
    if compressed:
        require("lazrs", "Writing LAZ")
    fields, colours = dict(cloud.fields), cloud.stacked(COLOURS)
    if colours is not None and colours.dtype != np.uint16:
        assert cloud.colours is not None
        fields |= dict(zip(COLOURS, cloud.colours.T.astype(np.uint16) * 257, strict=True))
    header = laspy.LasHeader(
        version="1.4", point_format=6 if colours is None else 8 if "nir" in fields else 7
    )
    header.global_encoding.wkt = True  # LAS 1.4 demands it of point formats 6 to 10
    if len(cloud.points):
        header.offsets = np.floor(cloud.points.min(axis=0))
        extent = max(float((cloud.points.max(axis=0) - header.offsets).max()), 1.0)
        header.scales = [
            10 ** np.ceil(np.log10(max(extent / 2e9, min(FINEST_STEP, extent / 1e6))))
        ] * 3
    standard = {dimension.name: dimension for dimension in header.point_format.dimensions}
    if INTENSITY in fields and not _fits(fields[INTENSITY], standard[INTENSITY]):
        fields["exact_intensity"], fields[INTENSITY] = (
            fields[INTENSITY],
            _as_counts(fields[INTENSITY]),
        )
    for name in list(fields):
        if name not in standard or name in "XYZ" or not _fits(fields[name], standard[name]):
            extra = (f"own_{name}" if name in standard else name)[:LONGEST_NAME]
            fields[extra] = fields.pop(name)
            header.add_extra_dim(laspy.ExtraBytesParams(extra, fields[extra].dtype))
    data = laspy.LasData(header)
    data.x, data.y, data.z = cloud.points.T
    for name, values in fields.items():
        data[name] = values.astype(np.asarray(data[name]).dtype)
    if compressed:  # in memory, since the compressor hides why a write failed
        packed = io.BytesIO()
        data.write(packed, do_compress=True)
        file.write(packed.getbuffer())
    else:
        data.write(file, do_compress=False)


def _fits(values: Array, dimension: Any) -> bool:
    if dimension.name == "gps_time":
        return True
    return bool(
        ((dimension.min <= values) & (values <= dimension.max) & (values == np.rint(values))).all()
    )


def _as_counts(intensity: Array) -> Array:
    """What viewers show. One from 0 to 1 is stretched."""
    values = np.nan_to_num(intensity.astype(np.float64))
    counts: Array = np.clip(np.rint(values * (65535 if values.max() <= 1 else 1)), 0, 65535)
    return counts
