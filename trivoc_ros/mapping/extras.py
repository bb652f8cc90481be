"""What a mapper is given beside a scan's points, checked."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.cloud import Cloud, painted
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, as_transform, usable_rows
from trivoc_ros.mapping.levelling import Up
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.plane import as_scan, on_plane


def with_looks(points: Array, intensity: ArrayLike | None, colours: ArrayLike | None) -> Cloud:
    fields: list[Array | None] = []
    for name, given, shape in (("intensity", intensity, ()), ("colours", colours, (3,))):
        values = None if given is None else np.array(given)
        if values is not None and (
            values.dtype.kind not in "fiu" or values.shape != (len(points), *shape)
        ):
            raise InputError(
                f"{name} holds {values.dtype} with shape {values.shape}; give numbers with shape"
                f" {(len(points), *shape)}, a row for each of the scan's points."
            )
        fields.append(values)
    return painted(points, *fields).looks()


def ray_ends(empty_rays: ArrayLike | None) -> Array:
    if empty_rays is None or not np.size(empty_rays):
        return np.empty((0, 3))
    ends = on_plane(as_scan(empty_rays, "empty_rays")[0])
    if not usable_rows(ends).all():
        raise InputError("empty_rays must be finite and not zero; end each at the laser's range.")
    return ends


def upward(up: ArrayLike | None, rough_up: ArrayLike | None, odometry: ArrayLike | None) -> Up:
    if up is None and odometry is not None:
        up = as_transform(odometry, "odometry")[2, :3]
    return Up(_direction(up, "up"), _direction(rough_up, "rough_up"))


def _direction(given: ArrayLike | None, name: str) -> Array | None:
    if given is None:
        return None
    vector = np.array(MapperOptions.specs()["source_up"].check(name, given))
    if not vector.any():
        raise InputError(f"{name} must be a direction, such as [0, 0, 1], not zero.")
    unit: Array = vector / np.linalg.norm(vector)
    return unit
