"""How firmly surfaces in contact hold a pose: its free direction and its covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trivoc_ros.clouds.surface import Surface
from trivoc_ros.covariance import lever_jacobian
from trivoc_ros.geometry import Array, direction_text
from trivoc_ros.native import kernels
from trivoc_ros.plane import flattened_covariance
from trivoc_ros.result import UNKNOWN_VARIANCE

# A point resists a motion that leaves its surface at over 20 degrees. Noisy normals tilt less.
RESISTING_COSINE = 0.35
# A motion is free if fewer points resist it than this, or than this share.
LEAST_RESISTING, LEAST_RESISTING_SHARE = 10, 0.008
LEAST_RESISTING_IN_PLANE = 3
# Of the points that resist a free motion, this many may be noise; the rest err by this, in voxels.
CHANCE_RESISTING, WEAK_NOISE, SLID_SIGMAS = 3.0, 0.5, 3.0
STEADY = 0.2  # voxels: a guess this exact wins outright, or their bias would add up scan by scan
# Where a LiDAR's rings cross the corners of a bare corridor, frail normals tilt along it.
FRAIL_WORTH = 0.15
# Noise averages out over many points, but the warps of real scans do not. A warp shows as the
# mean offset within a block, whose size is in radii. Its gain was fitted on two indoor scenes.
BLOCK, WARP_GAIN = 0.5, 2.5
INDEPENDENT_POINTS = 100  # neighbours share their noise through normals and centroids
LEAST_NOISE = 0.01  # voxels


@dataclass(frozen=True, eq=False)
class Freedom:
    """K motions that a contact does not hold. Each moves its points by about a voxel."""

    motions: Array  # (6, K)
    information: Array  # what the few points that do resist each are worth

    @classmethod
    def whole(cls) -> Freedom:
        return cls(np.eye(6), np.zeros(6))

    def give_way(self, pull: Array, covariance: Array) -> tuple[Array, Array]:
        """How the pose moves toward a guess that is `pull` away and has this covariance.

        Also returns the 6x6 that projects the guess's error onto the free motions.
        """
        weighed = np.linalg.solve(covariance, self.motions).T
        spread = np.linalg.inv(weighed @ self.motions)
        amounts, variances = spread @ weighed @ pull, spread.diagonal()
        # A contact that is far from the guess has slid, and says nothing.
        information = self.information * (amounts**2 < SLID_SIGMAS**2 * (variances + WEAK_NOISE**2))
        amounts = amounts / (1 + np.maximum(variances - STEADY**2, 0) * information)
        return self.motions @ amounts, self.motions @ spread @ weighed


class Contacts(NamedTuple):
    """A sample of the smaller cloud, and how each point meets the larger one."""

    probes: Array
    found: Array  # as `Tree.contacts` gives it
    on_surface: Array
    worth: Array


def worth_of(frail: Array) -> Array:
    return np.where(frail, FRAIL_WORTH, 1.0)


class Hold(NamedTuple):
    """Points with normals, as seen by small rigid motions about their centroid."""

    centre: Array
    radius: float  # RMS. A motion is a shift, and a turn times this
    stiffness: (
        Array  # ascending: the mean square of how far each motion takes them off their planes
    )
    motions: Array  # as columns
    resisting: Array  # for each of the three weakest, a mask of the points that resist it
    worth: Array  # of each point
    holds: Array  # (2, 3): the worth of each mask, and of its part that is far from its middle
    warp: float  # of a contact: the mean product of two heights in one block
    mean_square: float  # of its heights


class Constraint:
    """Which motions a `Hold` leaves free."""

    def __init__(self, hold: Hold, in_plane: bool) -> None:
        self.hold, self._in_plane = hold, in_plane
        self.least = max(_least_resisting(in_plane), LEAST_RESISTING_SHARE * len(hold.worth))
        self._free = [i for i, worth in enumerate(hold.holds[0].tolist()) if worth < self.least]
        self.sole_holders: dict[int, Array] = {}  # for a motion, the mask of what alone holds it

    @classmethod
    def of_shape(cls, surface: Surface, rows: Array) -> Constraint:
        """Of some of a surface's points, as if they lay on a copy of it."""
        probes, worth = surface.probes_of(rows), worth_of(surface.frail[rows])
        found = kernels.hold(probes, worth, surface.in_plane, RESISTING_COSINE)
        return cls(Hold(**found), surface.in_plane)

    @classmethod
    def of_contact(
        cls, contacts: Contacts, pose: Array, in_plane: bool, far: float = math.inf
    ) -> Constraint:
        """Of the probes that are on the surface, on the axes that `pose` turns them onto."""
        probes, found, on, worth = contacts
        held = kernels.hold(probes, worth, in_plane, RESISTING_COSINE, found, on, pose, BLOCK, far)
        return cls(Hold(**held), in_plane)

    def distrust(self, index: int, thing: Array) -> None:
        """Set a motion free if the points in the mask `thing` are all that holds it."""
        if index not in self._free and not self.is_enough(self.hold.resisting[index] & ~thing):
            self._free.append(index)
            self.sole_holders[index] = thing

    def is_enough(self, resisting: Array) -> bool:
        """Whether the points of a mask can hold a motion that they resist."""
        return bool(self.hold.worth @ resisting >= self.least)

    def weak_direction(self, rotation: Array) -> str | None:
        """What is left free, in words, on the axes that `rotation` maps into. None if nothing."""
        if not self._free:
            return None
        motions = self.hold.motions[:, self._free]
        # Recombine the free motions into those that turn most and those that do not turn.
        motions = motions @ kernels.eigen(motions[3:].T @ motions[3:])[1]
        alone = ", which one movable thing alone would hold," if self.sole_holders else ""
        return (
            " and ".join(
                f"translation along {direction_text(rotation @ motion[:3])}"
                if motion[3:] @ motion[3:] < 0.25
                else f"rotation about {direction_text(rotation @ motion[3:])}"
                for motion in motions.T
            )
            + alone
        )

    def freedom(self, voxel_size: float, lever: Array) -> Freedom:
        """The free motions of a frame whose origin is `lever` from the centroid."""
        if not self._free:
            return Freedom(np.empty((6, 0)), np.empty(0))
        units, motions = self._units(voxel_size), self.hold.motions[:, self._free]
        holds = self.hold.holds[0, self._free]
        holds[np.isin(self._free, list(self.sole_holders))] = CHANCE_RESISTING + 1
        return Freedom(
            lever_jacobian(lever) @ (motions * units[:, None]),
            np.maximum(holds - CHANCE_RESISTING, 0) / WEAK_NOISE**2,
        )

    def covariances(self, voxel_size: float) -> tuple[Array, Array]:
        """Of the centroid's pose in world units: in the held motions, and in the free ones."""
        warp = max(WARP_GAIN * self.hold.warp, 0)
        noise = warp + max(self.hold.mean_square, LEAST_NOISE**2) / INDEPENDENT_POINTS
        variances = noise / np.maximum(self.hold.stiffness, noise / UNKNOWN_VARIANCE)
        variances[self._free] = 0
        motions = self.hold.motions * self._units(voxel_size)[:, None]
        free = motions[:, self._free]
        held = (motions * variances) @ motions.T
        held = flattened_covariance(held) if self._in_plane else held
        return held, UNKNOWN_VARIANCE * free @ free.T

    def _units(self, voxel_size: float) -> Array:
        return np.array([voxel_size] * 3 + [1 / self.hold.radius] * 3)


def _least_resisting(in_plane: bool) -> int:
    return LEAST_RESISTING_IN_PLANE if in_plane else LEAST_RESISTING


def plane_rows(arms: Array, normals: Array) -> Array:
    """(N, 6): how far each point leaves its plane for a small shift and turn."""
    (x, y, z), (a, b, c) = arms.T, normals.T
    return np.array([a, b, c, y * c - z * b, z * a - x * c, x * b - y * a]).T


def matched_shares(probes: Array, matched: Array, counted: Array, in_plane: bool) -> list[float]:
    """For each of (K, N) masks, the share of those probes' hold that the `matched` ones have.

    That is in its worst direction. One that only a few probes hold cannot count against a pose.
    """
    few = _least_resisting(in_plane) / 2
    shares: list[float] = kernels.matched_shares(probes, matched, counted, in_plane, few).tolist()
    return shares
