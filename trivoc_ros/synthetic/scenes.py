"""Worlds made of upright boxes, and points on their surfaces."""

from __future__ import annotations

import math

import numpy as np

from trivoc_ros.geometry import Array, apply, rigid

# A world is (N, 7), a box a row: centre x, y, z, half sizes x, y, z, and yaw.


def upright_pose(x: float, y: float, z: float, yaw: float) -> Array:
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return rigid(np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]), (x, y, z))


def surface_points(world: Array, spacing: float, rng: np.random.Generator) -> Array:
    """Random points on every face, about `spacing` apart. A flat box is one face."""
    faces = []
    for *centre, a, b, c, yaw in world:
        half = np.array([a, b, c])
        for axis in range(3):
            area = 4 * half[axis - 1] * half[axis - 2]
            for level in sorted({-half[axis], half[axis]}):
                face = rng.uniform(-half, half, (round(area / spacing**2), 3))
                face[:, axis] = level
                faces.append(apply(upright_pose(centre[0], centre[1], centre[2], yaw), face))
    return np.vstack(faces)


def room(seed: int) -> Array:
    """A floor, four walls and furniture, about 5 x 4 m, around an origin 1.2 m above the floor."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(2.2, 2.8), rng.uniform(1.7, 2.1)
    shell = [[0, 0, -1.2, a, b, 0, 0]]
    shell += [[side * a, 0, -0.2, 0, b, 1, 0] for side in (-1, 1)]
    shell += [[0, side * b, -0.2, a, 0, 1, 0] for side in (-1, 1)]
    half = rng.uniform([0.1, 0.1, 0.1], [0.4, 0.3, 0.6], (14, 3))
    places = rng.uniform([0.4 - a, 0.4 - b], [a - 0.4, b - 0.4], (14, 2))
    furniture = np.column_stack([places, half[:, 2] - 1.2, half, rng.uniform(0, np.pi, 14)])
    return np.vstack([shell, furniture])


def offices(seed: int, rooms: int = 4, things: int = 8) -> Array:
    """A corridor along x from 0, with equal rooms, 5 m wide, on each side. Furniture differs."""
    rng, length = np.random.default_rng(seed), 5 * rooms
    plan = [(x, 0.0, 0.06, 6.0) for x in (0.0, length)]  # centres and half sizes
    for side in (-1, 1):
        plan.append((length / 2, 6 * side, length / 2, 0.06))
        for left in range(0, length, 5):
            plan += [(left, 3.6 * side, 0.06, 2.4), (left + 0.5, 1.2 * side, 0.5, 0.06)]
            plan.append((left + 3.5, 1.2 * side, 1.5, 0.06))  # the door is from 1 to 2 m
    boxes = [[x, y, 1, a, b, 1, 0] for x, y, a, b in plan]
    for left, side, _ in np.ndindex(rooms, 2, things):
        x, y = 5 * left + rng.uniform(0.3, 4.7), rng.uniform(1.5, 5.7)
        if abs(x % 5 - 1.5) > 1 or y > 4.8:  # the way in stays clear
            half = rng.uniform(0.1, 0.45, 2)
            boxes.append([x, y * (2 * side - 1), 0.5, *half, 0.5, rng.uniform(0, np.pi)])
    return np.array(boxes)


def town(seed: int, route: Array, margin: float = 40.0) -> Array:
    """Buildings, cars, poles and tree crowns on the ground z = 0, clear of (N, 2) `route`."""
    rng = np.random.default_rng(seed)
    low, high = route.min(axis=0) - margin, route.max(axis=0) + margin
    kinds = (  # square metres for each, least and most half sizes, height of the underside
        (450, (3, 3, 2), (9, 6, 6), 0.0),
        (150, (1.8, 0.8, 0.6), (2.6, 1.0, 1.1), 0.0),
        (150, (0.1, 0.1, 1.5), (0.3, 0.3, 3.5), 0.0),
        (300, (0.8, 0.8, 0.6), (2, 2, 1.5), 2.5),
    )
    boxes = []
    for area, least, most, underside in kinds:
        for _ in range(round(float(np.prod(high - low)) / area)):
            place, half = rng.uniform(low, high), rng.uniform(least, most)
            if np.linalg.norm(route - place, axis=1).min() > math.hypot(*half[:2]) + 2.5:
                boxes.append([*place, underside + half[2], *half, rng.uniform(0, np.pi)])
    return np.array(boxes)


def loop(length: float, step: float, height: float = 1.8) -> Array:
    """(N, 4, 4) poses, about `step` apart, once around a winding closed road."""
    angles = np.linspace(0, 2 * np.pi, 4000)
    radii = 1 + 0.2 * np.cos(2 * angles) + 0.1 * np.sin(3 * angles)
    curve = radii * np.exp(1j * angles)
    travelled = np.append(0, np.cumsum(np.abs(np.diff(curve))))
    scale = length / travelled[-1]
    marks = np.linspace(0, travelled[-1], round(length / step) + 1)
    places = np.interp(marks, travelled, curve) * scale
    headings = np.angle(np.interp(marks, travelled, np.gradient(curve)))
    return np.array(
        [upright_pose(p.real, p.imag, height, yaw) for p, yaw in zip(places, headings, strict=True)]
    )
