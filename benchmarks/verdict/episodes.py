"""Short drives on which something goes wrong: a slip, a carry, a changed scene, a look-alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.sites import Site
from trivoc_ros.geometry import Array, apply, displaced, invert, shift
from trivoc_ros.synthetic.scenes import upright_pose

Rng = np.random.Generator
MISHAPS = ("none", "slip", "turn", "carry", "carry", "gap", "cover")


class Moment(NamedTuple):
    points: Array
    stamp: float
    wheels: Array | None
    truth: Array


@dataclass(frozen=True)
class Change:
    """Patches of a site have been moved, all the same way."""

    waves: Array
    level: float
    way: Array

    @classmethod
    def drawn(cls, voxel_size: float, rng: Rng) -> Change:
        facing = np.exp(2j * np.pi * rng.random(4))
        waves = facing[:3] * 2 * np.pi / rng.uniform(15, 50, 3) / voxel_size
        way = facing[3] * rng.uniform(4, 8) * voxel_size
        level = rng.uniform(0.5, 1.8)  # from a third of the site to a fifteenth
        return cls(np.array([waves.real, waves.imag]), level, np.array([way.real, way.imag, 0]))

    def of(self, pose: Array, points: Array) -> Array:
        moved = np.sin(apply(pose, points)[:, :2] @ self.waves).sum(axis=1) > self.level
        changed: Array = points + moved[:, None] * (self.way @ pose[:3, :3])
        return changed


@dataclass
class Drive:
    """Gives a site's scans as a robot would have them, whose clock and wheels go on regardless."""

    site: Site
    rng: Rng
    has_wheels: bool
    stamp: float = 0.0
    frame: Array = field(default_factory=lambda: np.eye(4))  # of the sensor, in its usual one
    _wheels: Array = field(default_factory=lambda: np.eye(4))

    def along(self, rows: Sequence[int], before: int | None = None) -> Iterator[Moment]:
        """The step to the first row is taken to be that from `before`, or else as the second's."""
        site = self.site
        firsts = (rows[0], rows[min(1, len(rows) - 1)]) if before is None else (before, rows[0])
        for index, row in enumerate(rows):
            start, end = (rows[index - 1], row) if index else firsts
            self.stamp += abs(site.stamps[end] - site.stamps[start]) or 0.1
            self._wheels = self._wheels @ invert(self.frame) @ self._step(start, end) @ self.frame
            points, wheels = apply(invert(self.frame), site.scan(row)), self._wheels
            truth = site.truth[row] @ self.frame
            yield Moment(points, self.stamp, wheels if self.has_wheels else None, truth)

    def _step(self, start: int, end: int) -> Array:
        poses = self.site.truth if self.site.wheels is None else self.site.wheels
        step = invert(poses[start]) @ poses[end]
        if self.site.wheels is not None:
            return step
        slip = self.rng.normal(0.01, 0.02) * step[:3, 3]
        veer = self.rng.normal(0, 0.002) * np.linalg.norm(step[:3, 3]) / self.site.voxel_size
        return displaced(step, np.array([*slip, 0, 0, veer]))


def run_of(site: Site, start: int, count: int, stride: int = 1) -> list[int]:
    """Held-out rows from `start` on, or backward in time near the drive's end."""
    rows = site.held_out
    index = min(int(np.searchsorted(rows, start)), len(rows) - 1)
    way = 1 if index + count * stride <= len(rows) or index < len(rows) / 2 else -1
    return rows[index :: way * stride][:count]


def with_mishap(
    site: Site, inside: Sequence[int], mishaps: Sequence[str], length: int, rng: Rng
) -> Iterator[Moment]:
    """From one of the rows `inside`. Within `length` scans it may be carried to any other."""
    drive, mishap = Drive(site, rng, rng.random() < 0.5), rng.choice(mishaps)
    stride, size = rng.choice([1, 1, 1, 2, 3]), site.voxel_size
    rows = run_of(site, rng.choice(inside), rng.integers(1, length + 1), stride)
    yield from drive.along(rows)
    start, skipped = rows[-1] + stride, rng.integers(3, 30 if mishap == "gap" else 12)
    if mishap in ("slip", "gap"):
        start += skipped
    elif mishap == "carry":
        start = rng.choice(site.held_out)
    elif mishap == "turn":
        drive.frame = upright_pose(0, 0, 0, rng.choice([np.pi, np.pi / 2, rng.uniform(0.2, 6)]))
    before = None if mishap in ("slip", "carry") else rows[-1]
    change, facing, width = Change.drawn(size, rng), rng.uniform(0, 7), rng.uniform(0.3, 1.6)
    for moment in drive.along(run_of(site, start, length, stride), before):
        points = moment.points
        if mishap == "change":
            points = change.of(moment.truth, points)
        elif mishap == "cover":
            points = _covered(points, facing, width, 8 * size)
        yield moment._replace(points=points)


def _covered(points: Array, facing: float, width: float, distance: float) -> Array:
    """Something stands close by, and hides `width` radians to either side of `facing`."""
    flat = points[:, 0] + 1j * points[:, 1]
    hidden = (np.abs(np.angle(flat * np.exp(-1j * facing))) < width) & (np.abs(flat) > distance)
    covered: Array = (
        points * np.where(hidden, distance / np.maximum(np.abs(flat), 1e-9), 1)[:, None]
    )
    return covered


@dataclass(frozen=True, eq=False)
class Twins:
    """A stretch of a site beside a changed copy of it, like two floors of a building."""

    site: Site
    rows: range
    change: Change

    @property
    def apart(self) -> Array:
        return shift([0, 600 * self.site.voxel_size, 0])

    def views(self) -> list[tuple[Array, Array]]:
        own = self.site.views([row for row in self.site.mapped if row in self.rows])
        return own + [(self.apart @ pose, self.change.of(pose, points)) for pose, points in own]

    def ride(self, length: int, rng: Rng) -> Iterator[Moment]:
        """From the copy it is carried to the original, or else the copy changes again."""
        drive, is_carried = Drive(self.site, rng, rng.random() < 0.7), rng.random() < 0.5
        start = rng.integers(self.rows.start, max(self.rows.stop - 3 * length, self.rows.start + 1))
        later = Change.drawn(self.site.voxel_size, rng)
        for index, moment in enumerate(drive.along(run_of(self.site, start, 2 * length))):
            if index < length or not is_carried:
                points = self.change.of(moment.truth, moment.points)
                points = later.of(moment.truth, points) if index >= length else points
                moment = moment._replace(points=points, truth=self.apart @ moment.truth)
            yield moment
