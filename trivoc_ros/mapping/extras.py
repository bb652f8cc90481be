"""What a mapper is given beside a scan's points, checked."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.cloud import Cloud, painted
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, as_transform
from trivoc_ros.mapping.options import MapperOptions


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


def upward(up: ArrayLike | None, odometry: ArrayLike | None) -> Array | None:
    if up is None:
        return None if odometry is None else as_transform(odometry, "odometry")[2, :3]
    vector = np.array(MapperOptions.specs()["source_up"].check("up", up))
    if not vector.any():
        raise InputError("up must be a direction, such as [0, 0, 1], not zero.")
    unit: Array = vector / np.linalg.norm(vector)
    return unit
