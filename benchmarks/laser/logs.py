"""The laser logs, and an exhaustive search to compare with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

from benchmarks.datasets import Tolerance
from trivoc_ros import Grid, read_grid
from trivoc_ros.files.bags import open_bag
from trivoc_ros.geometry import Array, from_quaternion, shift
from trivoc_ros.messages.decode import NANOSECONDS, stamp_of
from trivoc_ros.messages.decode.laser import decode_laser
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.synthetic.scenes import upright_pose

RIGHT = Tolerance(5, 0.25)


@dataclass(frozen=True, eq=False)
class Log:
    folder: Path
    scans: list[Array]
    stamps: Array
    wheels: Array  # the laser's poses by the robot's own odometry
    reference: dict[int, Array]  # for some scans
    grid: Grid

    @property
    def held_out(self) -> list[int]:
        """The scans with a reference that the grid was not drawn from."""
        return list(self.reference)[1::2]


def names(data: Path) -> list[str]:
    return sorted(path.parent.name for path in data.glob("laser/*/reference.tum"))


@cache
def log(data: Path, name: str) -> Log:
    folder, tree = data / "laser" / name, FrameTree()
    scans, stamps, wheels = [], [], []
    with open_bag(folder / "drive") as bag:
        for topic, _, message in bag.messages(bag.types):
            for transform in getattr(message, "transforms", ()):
                tree.add(transform, topic == "/tf_static")
            if topic == "/scan":
                points = decode_laser(message)[0][:, :2]
                scans.append(points[np.isfinite(points[:, 0])])
                stamps.append(stamp_of(message) / NANOSECONDS)
                wheels.append(tree.lookup("odom", message.header.frame_id, stamp_of(message)))
    table = np.loadtxt(folder / "reference.tum")
    rows = np.searchsorted(stamps, table[:, 0] - 1e-3).tolist()
    reference = {row: from_quaternion(v[4:], v[1:4]) for row, v in zip(rows, table, strict=True)}
    return Log(
        folder, scans, np.array(stamps), np.array(wheels), reference, read_grid(folder / "map.yaml")
    )


class Exhaustive:
    """A likelihood field, less free space, correlated at every cell and degree by FFT."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        distance = ndimage.distance_transform_edt(grid.cells < 65) * grid.resolution
        field = np.exp(-((distance / 0.1) ** 2) / 2) - 0.5 * ((grid.cells == 0) & (distance > 0.2))
        self._shape = [fft.next_fast_len(size, real=True) for size in grid.cells.shape]
        self._spectrum = fft.rfft2(field.astype("f4"), self._shape)

    def locate(self, scan: Array) -> Array:
        spots, best = (
            np.unique(np.round(scan, 1) @ [1, 1j]) / self._grid.resolution,
            (-np.inf, np.eye(4)),
        )
        for yaw in np.radians(np.arange(360)):
            turned, image = np.rint(spots * np.exp(1j * yaw)), np.zeros(self._shape, "f4")
            image[
                turned.imag.astype(int) % self._shape[0], turned.real.astype(int) % self._shape[1]
            ] = 1
            scores = fft.irfft2(
                self._spectrum * fft.rfft2(image, workers=-1).conj(), self._shape, workers=-1
            )
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            if scores[row, column] > best[0]:
                place = shift(np.array([column + 0.5, row + 0.5, 0]) * self._grid.resolution)
                best = scores[row, column], self._grid.origin @ place @ upright_pose(0, 0, 0, yaw)
        return best[1]
