"""Point arrays and 4x4 rigid transforms."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trivoc_ros.errors import InputError
from trivoc_ros.native import kernels

Array: TypeAlias = NDArray[Any]

# Thirty times a whole terrestrial laser scan; as float64 it takes 2.4 GB.
MAX_POINTS = 100_000_000
# No coordinate in any unit is this large, and squares of smaller ones fit in float32.
MAX_COORDINATE = 1e15
_IDENTITY = np.eye(4)
# Irrational factors, so that only equal rows have equal sums.
_FINGERPRINT = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0])


def as_points(value: ArrayLike, name: str) -> Array:
    """`value` as an (N, 3) float32 or float64 array, not copied if it is one already."""
    try:
        points = np.asarray(_held_points(value))
    except ValueError as error:
        raise InputError(f"{name} has rows of unequal length; give an (N, 3) array.") from error
    if points.dtype.kind not in "fiu":
        raise InputError(f"{name} holds {points.dtype} values; give an (N, 3) array of numbers.")
    if points.shape == (0,):
        points = points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] != 3:
        hint = "one point a row"
        if points.ndim == 2 and points.shape[0] == 3:
            hint = "transpose it"
        elif points.ndim == 2 and points.shape[1] > 3:
            hint = "keep the columns x, y and z, as in points[:, :3]"
        raise InputError(f"{name} has shape {points.shape}, not (N, 3): {hint}.")
    check_point_count(len(points), name)
    return points if points.dtype in (np.float32, np.float64) else points.astype(np.float64)


def _held_points(value: Any) -> Any:
    """The points of an Open3D cloud, legacy or tensor, or else `value`."""
    if not type(value).__module__.startswith("open3d"):
        return value
    if hasattr(value, "point"):
        value = value.point.positions if "positions" in value.point else np.empty((0, 3))
    return value.cpu().numpy() if hasattr(value, "cpu") else getattr(value, "points", value)


def as_transform(value: ArrayLike, name: str) -> Array:
    """`value` as a rigid 4x4. A rotation that was rounded for print is made exact."""
    try:
        matrix = np.array(value, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a 4x4 array of numbers.") from error
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a 4x4 array of finite numbers, not shape {matrix.shape}.")
    transform = orthonormalised(matrix)
    if np.abs(transform - matrix).max() > 0.01:
        raise InputError(
            f"{name} is not rigid: it needs a rotation, with no scale or mirror, and the last row"
            " 0 0 0 1."
        )
    return transform


def check_point_count(count: int, name: str) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{name} has {count} points and the limit is {MAX_POINTS}; thin it first.")


def usable_rows(points: Array) -> Array:
    """Mask of the points that are finite and not (0, 0, 0), the usual mark of no return."""
    size = squared_norms(points)
    usable: Array = (size > 0) & (size < MAX_COORDINATE**2)
    return usable


def in_range(points: Array, nearest: float, farthest: float) -> Array:
    ranges = squared_norms(points)
    mask: Array = usable_rows(points) & (nearest**2 <= ranges) & (ranges <= farthest**2)
    return mask


def float_type_for(points: Array) -> str:
    """float32, which every tool reads, unless its steps would be over a millimetre."""
    return "f8" if np.abs(points[np.isfinite(points)]).max(initial=0) > 8192 else "f4"


def squared_norms(vectors: Array) -> Array:
    if _is_table(vectors):
        return kernels.squared_norms(vectors)
    norms: Array = np.einsum("...i,...i->...", vectors, vectors)
    return norms


def _is_table(values: Array) -> bool:
    """NumPy runs its inner loops along rows, and so takes ten times as long on rows of three."""
    return values.ndim == 2 and values.shape[1] == 3


def extents(points: Array) -> Array:
    """The sides of the bounding box. NumPy takes five times as long down the columns."""
    sides: Array = np.ptp(points.T.copy(), axis=1)
    return sides


def spread_sample(count: int, most: int) -> Array:
    """At most `most` ascending rows, evenly spread. Golden-ratio steps follow no scan pattern."""
    if count <= most:
        return np.arange(count)
    return kernels.spread_rows(count, most)


def distinct_rows(values: Array) -> Array:
    """One row number for each different row of up to six columns; far faster than np.unique."""
    keys = np.einsum("ij,j->i", values, _FINGERPRINT[: values.shape[1]])
    order = np.argsort(keys)
    rows: Array = order[np.append(True, keys[order[1:]] != keys[order[:-1]])]
    return rows


def median(values: Array) -> float:
    """np.median takes ten times as long on a few hundred values."""
    values = np.sort(values)
    return float(values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


def middle(points: Array) -> Array:
    """A float64 centre that wild points cannot pull away: the median of a sample."""
    sample = np.sort(points[:: len(points) // 128 + 1], axis=0)
    centre: Array = sample[len(sample) // 2].astype(np.float64)
    return centre


def rigid(rotation: ArrayLike, translation: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
    return kernels.rigid(rotation, translation)


def shift(translation: ArrayLike) -> Array:
    return rigid(_IDENTITY[:3, :3], translation)


def invert(transform: Array) -> Array:
    return kernels.invert(transform)


def apply(transform: Array, points: Array) -> Array:
    if _is_table(points):
        return kernels.moved(transform, points)
    moved: Array = points @ transform[:3, :3].T + transform[:3, 3]
    return moved


def nearest_rotation(matrix: Array) -> Array:
    """The rotation nearest to `matrix`, by Horn's quaternion, which is never a reflection."""
    return kernels.nearest_rotation(matrix)


def _rotation_of(x: float, y: float, z: float, w: float) -> Array:
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def orthonormalised(transform: Array) -> Array:
    return rigid(nearest_rotation(transform), transform[:3, 3])


# These run several times for each scan, and SciPy's take twenty times as long.


def quaternion_of(transform: Array) -> Array:
    """The rotation as x, y, z, w."""
    (a, b, c), (d, e, f), (g, h, i) = transform[:3, :3].tolist()
    # Each row is the quaternion times one of its parts, so the largest diagonal is the most exact.
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    row = rows[max(range(4), key=lambda index: rows[index][index])]
    length = math.hypot(*row)
    return np.array([part / length for part in row])


def from_quaternion(quaternion: ArrayLike, translation: ArrayLike) -> Array:
    parts = np.asarray(quaternion, np.float64).tolist()
    length = math.hypot(*parts)
    return rigid(_rotation_of(*(part / length for part in parts)), translation)


def rotation_vector(transform: Array) -> Array:
    return kernels.rotation_vector(transform)


def rotation_by(vector: ArrayLike) -> Array:
    """The 3x3 rotation for a rotation vector."""
    return kernels.rotation_by(vector)


def skew(vector: Array) -> Array:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def displacement(pose: Array, reference: Array) -> Array:
    """From `reference` to `pose`, in a covariance's terms: a shift, and a turn on fixed axes."""
    return kernels.displacement(pose, reference)


def displaced(pose: Array, by: Array) -> Array:
    return rigid(rotation_by(by[3:]) @ pose[:3, :3], pose[:3, 3] + by[:3])


def pose_of_twist(twist: Array) -> Array:
    """The SE(3) exponential: where a steady linear and angular velocity lead in unit time."""
    half = rotation_by(twist[3:] / 2)  # the chord of an arc points along the heading at its middle
    return rigid(half @ half, half @ _scaled_to_chord(twist[:3], twist[3:], 1))


def poses_of_twist(twist: Array, times: Array) -> Array:
    """(K, 4, 4): `pose_of_twist` after each of these times."""
    rate, change = math.hypot(*twist[3:].tolist()), np.zeros((4, 4))
    change[:3, :3], change[:3, 3] = skew(twist[3:]), twist[:3]
    angles, square = rate * times, change @ change
    factors = [times, times**2 / 2, times**3 / 6]
    if rate > 1e-3:
        factors[1:] = (1 - np.cos(angles)) / rate**2, (angles - np.sin(angles)) / rate**3
    powers = np.array([change, square, square @ change]).reshape(3, 16)
    poses: Array = _IDENTITY + (np.array(factors).T @ powers).reshape(-1, 4, 4)
    return poses


def twist_of_pose(pose: Array) -> Array:
    """The SE(3) logarithm."""
    turn = rotation_vector(pose)
    chord = rotation_by(turn / -2) @ pose[:3, 3]
    return np.array([*_scaled_to_chord(chord, turn, -1), *turn.tolist()])


def _scaled_to_chord(vector: Array, turn: Array, power: int) -> list[float]:
    """`vector`, with its part across the axis of `turn` times (chord / arc) ** `power`."""
    (x, y, z), (a, b, c) = vector.tolist(), turn.tolist()
    angle = math.hypot(a, b, c)
    if angle < 1e-8:  # the two are equal to the last digit
        return [x, y, z]
    ratio = (2 * math.sin(angle / 2) / angle) ** power
    along = (1 - ratio) * (a * x + b * y + c * z) / angle**2
    return [ratio * x + along * a, ratio * y + along * b, ratio * z + along * c]


def adjoint(transform: Array) -> Array:
    """The 6x6 that takes a body's twist in the source frame to its twist in the target frame."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = transform[:3, :3]
    matrix[:3, 3:] = skew(transform[:3, 3]) @ transform[:3, :3]
    return matrix


def pose_error(estimate: Array, reference: Array) -> tuple[float, float]:
    """The angle in degrees and the distance between two poses."""
    apart = displacement(estimate, reference).tolist()
    return math.degrees(math.hypot(*apart[3:])), math.hypot(*apart[:3])


def direction_text(vector: Array) -> str:
    """An axis as a person reads it: unit length, with its largest part positive."""
    axis = vector / np.linalg.norm(vector)
    axis = axis * np.sign(axis[np.abs(axis).argmax()])
    return "({:.2f}, {:.2f}, {:.2f})".format(*(np.round(axis, 2) + 0.0))
