"""Two prepared clouds, and what can be measured of a pose between them.

The smaller cloud is always the one that moves, so swapping source and target only inverts the
answer. Poses here are local: from the smaller cloud's voxel units to the larger one's.
"""

from __future__ import annotations

import numpy as np

from trivoc_ros.alignment.constraint import Constraint, Contacts, worth_of
from trivoc_ros.alignment.icp import SAME_SURFACE_COSINE, icp, plane_sums
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import Array, apply, invert, spread_sample, squared_norms
from trivoc_ros.native import kernels
from trivoc_ros.solver.prior import Prior

# ICP stages as (reach, robust scale, most steps), in voxels.
SETTLING = ((3.0, 1.0, 2), (2.0, 0.5, 2))  # enough to judge a hypothesis fairly
TIGHTENING = ((2.0, 0.4, 2), (1.5, 0.25, 2))
CLOSING, FINISHING = ((2.0, 0.4, 8),), ((1.5, 0.2, 4),)
APPROACHING = ((6.0, 2.0, 5), (3.0, 1.0, 3))  # from a guess that may be a few voxels off
SETTLING_PROBES, MEASURING_PROBES, REFINING_PROBES = 300, 500, 4_000
CLOSING_PROBES = 1_000
# A fit this tight means that the clouds share their points, and thinning again makes it exact.
SAME_SAMPLES, MOST_REGRIDS = 0.03, 3
# When one cloud is this many times the other, most of its points have no partner to find.
LOPSIDED = 3
NEAR, TOUCHING = 3.0, 1.5  # distances to the nearest point of the other cloud
ON_SURFACE, FLUSH, OFF_SURFACE = 0.75, 0.3, 1.0  # heights above its plane


class Alignment:
    def __init__(
        self, source: PreparedCloud, target: PreparedCloud, threads: int, may_swap: bool = True
    ) -> None:
        self.swapped = may_swap and len(source) > len(target)
        self.small, self.large = (target, source) if self.swapped else (source, target)
        self.threads = threads
        self.region: Array | None = None  # a mask of the larger cloud's rows that are in play

    @property
    def lopsided(self) -> bool:
        return len(self.large) > LOPSIDED * len(self.small)

    def in_region(self, rows: Array) -> Array:
        return rows if self.region is None else rows[self.region[rows]]

    def to_world(self, pose: Array) -> Array:
        """A local pose as T_target_source."""
        small, large = self.small.surface, self.large.surface
        world = pose.copy()
        world[:3, 3] = large.to_world(pose[:3, 3]) - pose[:3, :3] @ small.origin
        return invert(world) if self.swapped else world

    def to_local(self, transform: Array) -> Array:
        small, large = self.small.surface, self.large.surface
        pose = invert(transform) if self.swapped else transform.copy()
        pose[:3, 3] = (apply(pose, small.origin) - large.origin) / large.voxel_size
        return pose

    def admitted(self, poses: Array, prior: Prior) -> Array:
        """Mask of the local poses that are inside the prior's gates."""
        if not prior.restricts:
            return np.ones(len(poses), bool)
        small, large, world = self.small.surface, self.large.surface, poses.astype(np.float64)
        world[:, :3, 3] = large.to_world(poses[:, :3, 3]) - poses[:, :3, :3] @ small.origin
        return prior.admits(np.linalg.inv(world) if self.swapped else world)

    def local_matches(self, matches: Array) -> Array:
        ends = (
            (matches[:, 3:], matches[:, :3]) if self.swapped else (matches[:, :3], matches[:, 3:])
        )
        origins = (self.small.surface.origin, self.large.surface.origin)
        pairs: Array = (np.hstack(ends) - np.concatenate(origins)) / self.small.voxel_size
        return pairs

    def world_matches(self, pairs: Array) -> Array:
        ends = self.small.surface.to_world(pairs[:, :3]), self.large.surface.to_world(pairs[:, 3:])
        return np.hstack(ends[::-1] if self.swapped else ends)

    def settle(self, poses: Array) -> Array:
        probes = self.small.surface.probes(SETTLING_PROBES)
        return icp(poses, probes, self.large.surface, SETTLING, self.threads)

    def tighten(self, poses: Array, carefully: bool) -> Array:
        """After `settle`, so that a true contact shows how exact it is."""
        count, stages = (
            (2 * SETTLING_PROBES, TIGHTENING) if carefully else (SETTLING_PROBES, TIGHTENING[1:])
        )
        return icp(
            poses, self.small.surface.probes(count), self.large.surface, stages, self.threads
        )

    def approach(self, guesses: Array) -> Array:
        """ICP with a wide reach, from (K, 4, 4) poses."""
        probes = self.small.surface.probes(MEASURING_PROBES)
        return icp(guesses, probes, self.large.surface, APPROACHING + CLOSING, self.threads)

    def refine(self, start: Array, settled: Array) -> Array:
        """ICP from `settled`, or `start` if that fits no worse."""
        large, few = self.large.surface, self.small.surface.probes(CLOSING_PROBES)
        pose = icp(settled[None], few, large, CLOSING, self.threads)
        for _ in range(MOST_REGRIDS):
            probes = self._regridded(pose[0])
            pose = icp(pose, probes, large, FINISHING, self.threads)
            poses = np.vstack([start[None], pose])
            sums = plane_sums(poses, probes, large, *FINISHING[0][:2], self.threads)
            if not sums[1, 6, 6] < SAME_SAMPLES**2 * sums[1, 7, 7]:
                break
        best: Array = poses[sums[:, 7, 7].argmax()]
        return best

    def _regridded(self, pose: Array) -> Array:
        """Probes thinned on the larger cloud's grid, so that both share its rounding."""
        small = self.small.surface
        if self.small.scan is None or self.small.in_plane:
            return small.probes(REFINING_PROBES)
        points = self.small.scan.thin(small.origin, small.voxel_size, pose, self.threads)
        points = apply(invert(pose), points.take(spread_sample(len(points), REFINING_PROBES), 0))
        return small.probes_at(points, self.threads)

    def contacts(self, pose: Array) -> Contacts:
        probes = self.small.surface.probes(REFINING_PROBES)
        found = self.touch(probes, pose[None])[0]
        frail = self.small.surface.frail[self.small.surface.probe_rows(REFINING_PROBES)]
        return Contacts(probes, found, on_surface(found), worth_of(frail))

    def constraint(self, pose: Array, contacts: Contacts) -> Constraint:
        return Constraint.of_contact(contacts, pose, self.small.in_plane)

    def touch(self, probes: Array, poses: Array) -> Array:
        """(K, M, 6): how probes of the smaller cloud meet the larger one under each pose."""
        surface = self.large.surface
        return surface.tree.contacts(surface.normals, probes, packed(poses), TOUCHING, self.threads)

    def flush(self, poses: Array) -> Array:
        """The share of the smaller cloud that lies exactly on the other under each pose."""
        found = self.touch(self.small.surface.probes(MEASURING_PROBES), poses)
        shares: Array = (on_surface(found) & (np.abs(found[..., 1]) < FLUSH)).mean(axis=1)
        return shares

    def rows_around(self, poses: Array, rows: Array, most: int) -> tuple[Array, Array]:
        """(K, most) of the larger cloud's `rows` that are within the smaller one's extent.

        Also how many of `rows` each one stands for. With too few there, they repeat.
        """
        stride = max(len(self.small.surface.solid_rows) // (4 * most), 1)
        rows = rows[::stride]
        points, small = self.large.surface.points.take(rows, 0), self.small.surface
        chosen, weights = np.empty((len(poses), most), np.int64), np.empty(len(poses))
        for index, centre in enumerate(poses[:, :3, 3].astype(np.float32)):
            near = rows[squared_norms(points - centre) < small.radius**2]
            weights[index] = stride * len(near) / most
            near = near if len(near) else rows
            chosen[index] = np.resize(near[spread_sample(len(near), most)], most)
        return chosen, weights


def on_surface(found: Array) -> Array:
    mask = kernels.on_surface(found.reshape(-1, 6), TOUCHING, ON_SURFACE, SAME_SURFACE_COSINE)
    return mask.reshape(found.shape[:-1])
