"""Whether a camera's images are raw or rectified, told from the flat surfaces in its depth.

A lens bends planes. Undistorting a raw image flattens them, and undistorting a rectified one bends
them the other way, so the right reading is the one with the larger planes.
"""

from __future__ import annotations

import numpy as np

from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode.camera import Camera

SAMPLES, TILE = 40, 5  # along each side of the image, and of a tile from which a plane grows
ROUNDS = 6  # of growing
LEAST_BEND = 0.01  # focal lengths by which the lens must move a pixel for the answer to matter
ON_PLANE = 3.0  # times the noise
LEAST_NOISE = 1e-4  # as a share of the depth
CLEARLY_LARGER = 1.1  # a Kinect's own errors favour the wrong reading by up to 1.04
EVERY, FINAL_LEAD = 5, 5  # images between votes, and the lead in votes that ends the voting


class Rectification:
    def __init__(self, lens: Camera) -> None:
        """`lens` is the camera that the images have if they are raw."""
        self.lens = lens
        rows, columns = (np.linspace(0, size - 1, SAMPLES).astype(int) for size in lens.shape)
        self._samples = np.ix_(rows, columns)
        pixels = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
        self._rays = lens.rays(pixels), Camera(lens.shape, lens.pinhole).rays(pixels)
        self.matters = bool(np.abs(self._rays[0] - self._rays[1]).max() > LEAST_BEND)
        self._images = self._lead = 0  # of the votes for raw

    @property
    def is_raw(self) -> bool | None:
        """None while the depth has not told."""
        return self._lead > 0 if self._lead else None

    def observe(self, metres: Array) -> None:
        """Take the next depth image, with NaN where there is none."""
        is_due = self._images % EVERY == 0 and abs(self._lead) < FINAL_LEAD
        # Over a plane, inverse depth is linear in the ray. Its noise is much the same everywhere.
        inverse = 1 / metres[self._samples].astype(np.float64)
        roughness = np.abs(np.diff(np.diff(inverse, axis=0), axis=1))
        if not (self.matters and np.isfinite(roughness).sum() >= SAMPLES * TILE):
            return
        self._images += 1
        if is_due:
            noise = max(float(np.nanmedian(roughness)), LEAST_NOISE * float(np.nanmedian(inverse)))
            raw, rectified = (_plane_size(rays, inverse, ON_PLANE * noise) for rays in self._rays)
            self._lead += (raw > CLEARLY_LARGER * rectified) - (rectified > CLEARLY_LARGER * raw)


def _plane_size(rays: Array, inverse: Array, tolerance: float) -> float:
    """The mean, over the samples, of the number of samples on the largest plane through each."""
    known = np.isfinite(inverse).ravel()
    rows, columns = np.indices(inverse.shape).reshape(2, -1) // TILE
    rays, inverse, tiles = rays[known], inverse.ravel()[known], (rows * SAMPLES + columns)[known]
    squares = (rays[:, :, None] * rays[:, None]).reshape(-1, 9)
    weights = (tiles == np.unique(tiles)[:, None]).astype(np.float64)  # a row for each plane
    for _ in range(ROUNDS):
        scatters = (weights @ squares).reshape(-1, 3, 3) + 1e-9 * np.eye(3)
        planes = np.linalg.solve(scatters, (weights @ (rays * inverse[:, None]))[..., None])
        weights = np.maximum(1 - ((planes[..., 0] @ rays.T - inverse) / tolerance) ** 2, 0)
    return float((weights * weights.sum(axis=1, keepdims=True)).max(axis=0).mean())
