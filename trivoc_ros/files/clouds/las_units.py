"""The units of a LAS file's coordinate system, from its WKT or its GeoTIFF keys."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Mapping

from trivoc_ros.cloud import Unit
from trivoc_ros.files.units import DEGREE, FOOT, METRE, SURVEY_FOOT, unit_named

WKT, GEO_KEYS, GEO_NUMBERS, GEO_TEXT = 2112, 34735, 34736, 34737  # the ids of the records
MODEL_KEY, PLANE_UNIT_KEY, PLANE_UNIT_SIZE_KEY, HEIGHT_UNIT_KEY = 1024, 3076, 3077, 4099
GEOGRAPHIC_MODEL = 2
EPSG_UNITS = {9001: METRE, 9002: FOOT, 9003: SURVEY_FOOT, 9005: Unit("Clarke's feet", 0.3047972654)}
# The keywords of WKT 1 and 2.
_PLANE = re.compile(r"PROJ(CS|CRS|ECTEDCRS)|LOCAL_CS|ENG(INEERING)?CRS|GEOCCS")
_HEIGHT = re.compile(r"VERT(_?CS|CRS|ICALCRS)")
_GEOGRAPHIC = re.compile(r"GEOG(CS|CRS|RAPHICCRS)")
_TOKEN = re.compile(
    r'\b(\w+)\s*[\[(](?:\s*"([^"]*)"(?:\s*,\s*(\d*\.?\d+(?:[eE][-+]?\d+)?))?)?|"[^"]*"|([\])])'
)


def las_units(records: Mapping[int, bytes]) -> tuple[Unit | None, ...]:
    """Of x, y and z. `records` are the file's LASF_Projection records, by their ids."""
    plane, height = _from_wkt(records.get(WKT, b"").decode(errors="replace"))
    if not (plane or height):
        plane, height = _from_keys(records)
    return plane, plane, height


def _from_wkt(text: str) -> tuple[Unit | None, Unit | None]:
    """Only a system's own unit counts: its ellipsoid and its parameters have theirs too."""
    plane = height = None
    inside: list[str] = []
    for keyword, name, size, closing in _TOKEN.findall(text):
        if closing:
            del inside[-1:]
        if not keyword:
            continue
        keyword = keyword.upper()
        owner = next((word for word in reversed(inside) if word != "AXIS"), "")
        if keyword in ("UNIT", "LENGTHUNIT") and size:
            if _PLANE.fullmatch(owner):
                plane = plane or _sized(name, float(size))
            elif _HEIGHT.fullmatch(owner):
                height = height or _sized(name, float(size))
        elif _GEOGRAPHIC.fullmatch(keyword) and not _PLANE.fullmatch(owner):
            plane = plane or DEGREE
        inside.append(keyword)
    return plane, height


def _from_keys(records: Mapping[int, bytes]) -> tuple[Unit | None, Unit | None]:
    entries = _unpacked("<4H", records.get(GEO_KEYS, b""))[1:]
    keys = {key: int(value) for key, _, _, value in entries}
    numbers = dict(enumerate(_unpacked("<d", records.get(GEO_NUMBERS, b""))))
    plane = EPSG_UNITS.get(keys.get(PLANE_UNIT_KEY, 0))
    if keys.get(MODEL_KEY) == GEOGRAPHIC_MODEL:
        plane = DEGREE
    elif not plane and (size := numbers.get(keys.get(PLANE_UNIT_SIZE_KEY, -1))):
        plane = _sized("", size[0])
    # Some writers give only the system's code and its name, which ends as in "zone 3 (ftUS)".
    elif not plane and (cited := re.match(rb"[^+|\0]*\((ft\w*)\)", records.get(GEO_TEXT, b""))):
        plane = unit_named(cited[1].decode())
    return plane, EPSG_UNITS.get(keys.get(HEIGHT_UNIT_KEY, 0))


def _unpacked(form: str, data: bytes) -> list[tuple[float, ...]]:
    return list(struct.iter_unpack(form, data[: len(data) - len(data) % struct.calcsize(form)]))


def _sized(name: str, metres: float) -> Unit | None:
    if not 0 < metres < math.inf:
        return None
    known = unit_named(name)
    return Unit(known.name if known else f"units of {metres:g} m", metres)
