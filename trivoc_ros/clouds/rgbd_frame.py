"""An RGB-D frame as a prepared cloud that also has image keypoints."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import RgbdOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.errors import InputError, require
from trivoc_ros.geometry import Array

MOST_PIXELS = 50_000_000  # six 4K images
CLOUD_PIXELS = 80_000  # a depth image is sampled to about this many; more fill no more voxels
KEYPOINTS = 2_000
CONTRAST = 0.01  # a quarter of SIFT's usual bar, since indoor images are dim and blurred
USUAL_VOXEL = 0.04  # metres: depth images come in known units, with noise of centimetres
MILLIMETRE = 1e-3
NO_DEPTH = 65535  # as well as 0, in 16-bit images
DEPTH_EDGE = 0.05  # a keypoint whose neighbours' depths differ by this share is on two surfaces


def camera_of(intrinsics: ArrayLike) -> Array:
    """fx, fy, cx, cy, from those or from a 3x3 camera matrix."""
    try:
        values = np.array(intrinsics, np.float64).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.size == 9 and not values[[3, 6, 7]].any():
        values = values[[0, 4, 2, 5]]
    if values.size != 4 or not np.isfinite(values).all() or values[:2].min() <= 0:
        raise InputError(
            "intrinsics must be fx, fy, cx, cy or a 3x3 camera matrix, with positive focal"
            " lengths; is the camera calibrated?"
        )
    return values


def in_metres(depth: Array, depth_scale: float | None) -> Array:
    """As float32, with NaN where there is none."""
    whole = depth.dtype.kind != "f"
    with np.errstate(invalid="ignore", over="ignore"):
        metres = depth.astype(np.float32) * (depth_scale or (MILLIMETRE if whole else 1))
        known = (metres > 0) & (metres < 1e6) & ~(whole & (depth == NO_DEPTH))
    return np.where(known, metres, np.float32(np.nan))


class Images:
    """Colour and depth, checked. They must be rectified and aligned pixel for pixel."""

    def __init__(
        self, color: ArrayLike, depth: ArrayLike, intrinsics: ArrayLike, depth_scale: float | None
    ) -> None:
        color, depth, self.camera = np.asarray(color), np.asarray(depth), camera_of(intrinsics)
        if depth.ndim != 2 or depth.dtype.kind not in "fiu" or not 0 < depth.size <= MOST_PIXELS:
            raise InputError(
                f"depth must be an (H, W) array of at most {MOST_PIXELS} numbers, not"
                f" {depth.dtype} with shape {depth.shape}."
            )
        if color.dtype != np.uint8 or color.shape[2:] not in ((), (1,), (3,), (4,)):
            raise InputError(f"color must be uint8, RGB or grey, not {color.dtype} {color.shape}.")
        if color.shape[:2] != depth.shape:
            raise InputError(
                f"color is {color.shape[:2]} pixels and depth is {depth.shape}; use depth that is"
                " aligned to the colour image."
            )
        self.depth = in_metres(depth, depth_scale)
        color = color.reshape(*depth.shape, -1)
        self.rgb = np.array(color[..., :3] if color.shape[2] > 1 else color.repeat(3, axis=2))

    def lift(self, columns: Array, rows: Array, depths: Array) -> Array:
        fx, fy, cx, cy = self.camera.tolist()
        return np.column_stack([(columns - cx) / fx * depths, (rows - cy) / fy * depths, depths])

    def cloud(self, most_pixels: int = CLOUD_PIXELS) -> tuple[Array, Array]:
        """Points in the optical frame, and their colours."""
        step = int(np.ceil(np.sqrt(self.depth.size / most_pixels)))
        rows, columns = (step * index for index in np.nonzero(self.depth[::step, ::step] > 0))
        return self.lift(columns, rows, self.depth[rows, columns]), self.rgb[rows, columns]

    @cached_property
    def keypoints(self) -> tuple[Array, Array]:
        """The SIFT keypoints that have a sound depth: their points, and their descriptors."""
        cv2 = require("cv2", "RGB-D matching")
        sift = cv2.SIFT_create(KEYPOINTS, contrastThreshold=CONTRAST)
        found, features = sift.detectAndCompute(cv2.cvtColor(self.rgb, cv2.COLOR_RGB2GRAY), None)
        if not found:
            return np.empty((0, 3)), np.empty((0, 128), np.uint8)
        pixels = np.array([keypoint.pt for keypoint in found])
        columns, rows = np.rint(pixels).astype(int).T
        padded = np.pad(self.depth, 2, constant_values=np.nan)
        patch = np.array([padded[rows + i, columns + j] for i in (1, 2, 3) for j in (1, 2, 3)])
        sound = np.ptp(patch, axis=0) < DEPTH_EDGE * patch[4]
        points = self.lift(pixels[:, 0], pixels[:, 1], patch[4])[sound]
        # RootSIFT, in bytes with the norm that the matching kernel takes.
        roots = np.sqrt(features[sound] / (features[sound].sum(axis=1, keepdims=True) + 1e-6))
        order = np.lexsort((*roots.T[:4], *points.T))  # OpenCV's order depends on its threads
        return points[order], np.minimum(np.rint(248 * roots[order]), 127).astype(np.uint8)


class RgbdFrame(PreparedCloud):
    images: Images

    @classmethod
    def of(cls, images: Images, settings: RgbdOptions) -> RgbdFrame:
        frame = cls.build(
            images.cloud()[0], settings.voxel_size or USUAL_VOXEL, np.zeros(3), settings
        )
        frame.images = images
        return frame
