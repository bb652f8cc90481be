"""A scan on a map. Lengths are in voxels.

Where a scan is too sparse for normals, a map made of many scans has them. So all of the scan's
points take part, and in each contact the flatter side says which way the surface faces.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trivoc_ros.alignment.constraint import Constraint, Contacts, worth_of
from trivoc_ros.alignment.free_space import count_violations
from trivoc_ros.alignment.icp import UNTETHERED, Tether, icp, radius_of
from trivoc_ros.alignment.movable import LARGEST_WIDTH, things_among, with_rims
from trivoc_ros.alignment.pair import (
    FLUSH,
    ON_SURFACE,
    TOUCHING,
    Alignment,
    on_surface,
)
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import ROUGH_WEIGHT, packed
from trivoc_ros.covariance import lever_jacobian
from trivoc_ros.geometry import Array, apply, invert, shift, spread_sample, squared_norms
from trivoc_ros.native import kernels
from trivoc_ros.plane import flattened

# ICP stages as (reach, robust scale, most steps): from a prediction, and then on every probe.
Stages = tuple[tuple[float, float, int], ...]
CATCHING: Stages = ((8.0, 2.0, 12), (3.0, 1.0, 10), (2.0, 0.4, 12))
HOLDING: Stages = ((1.5, 0.3, 8),)
CATCHING_PROBES, PROBES = 500, 2_500
PINNED = 0.001  # the slack of a direction that ICP is to leave alone
BESIDE = 2.0  # a point this near to the map should be on it
MAP_THINNING = 4  # one in this many points of a large map is tested against the scan's free space
LEAST_SEEN = 20  # a share of fewer points is drawn toward zero
_IDENTITY = np.eye(6)


class Schedule(NamedTuple):
    catching: Stages = CATCHING
    holding: Stages = HOLDING

    @classmethod
    def of(cls, refine: bool, near: bool = False) -> Schedule:
        """ICP that keeps `near` its guess finds the minimum there, and not a deeper one beyond."""
        return cls(CATCHING[-1:] if near else CATCHING, HOLDING if refine else ())


EVERY_STAGE = Schedule()


@dataclass(frozen=True, eq=False)
class Map:
    cloud: PreparedCloud
    # Scans and their poses, which show what the map has seen. With none, it has seen everything.
    views: tuple[tuple[PreparedCloud, Array], ...] = ()


class ScanAlignment(Alignment):
    def __init__(self, scan: PreparedCloud, target: Map, threads: int) -> None:
        super().__init__(scan, target.cloud, threads, may_swap=False)
        self.target = target

    def track(
        self, guess: Array, covariance: Array | None = None, schedule: Schedule = EVERY_STAGE
    ) -> Array:
        """ICP until it has settled. The guess's `covariance` is of the sensor, in world units.

        A weakly held direction would slide to a false minimum, so the pose is tethered to the
        guess, as firmly as that deserves.
        """
        probes, few = self._steering
        pose, tether = guess, UNTETHERED
        if covariance is not None:
            tether = self._tether(guess, kernels.solve(covariance, _IDENTITY))
        for used, stages in zip((few, probes), filter(None, schedule), strict=False):
            share = len(used) / max(len(probes), 1)
            pose = self._descend(pose, used, stages, Tether(guess, share * tether.information))
        return pose

    def settle_held(self, pose: Array, unheld: Array) -> Array:
        """ICP in all but the directions that `unheld` projects the sensor's displacement onto."""
        movable, size = self.small.movable, self.small.voxel_size
        probes = (
            self._probes
            if movable is None
            else self._probes.compress(~movable.suspect[self._rows], 0)
        )
        pinned = np.repeat([1 / size, radius_of(probes)], 3)[:, None] * unheld / PINNED
        return self._descend(pose, probes, HOLDING, self._tether(pose, pinned.T @ pinned))

    def contacts(self, pose: Array) -> Contacts:
        target = self.large.surface.weighted
        found = target.tree.contacts(
            target.normals, self._probes, packed(pose[None]), TOUCHING, self.threads
        )[0]
        return Contacts(self._unit_probes, found, on_surface(found), self._worth)

    def constraint(self, pose: Array, contacts: Contacts) -> Constraint:
        """A direction that one movable thing alone holds is free."""
        scan, movable = self.small.surface, self.small.movable
        constraint = Constraint.of_contact(contacts, pose, scan.in_plane, LARGEST_WIDTH)
        # Points too far out for any thing with most of the others to include are usually enough.
        doubtful = np.flatnonzero(constraint.hold.holds[1] < constraint.least).tolist()
        if movable is None or not doubtful:
            return constraint
        rows = self._rows[contacts.on_surface]
        normals = contacts.found.compress(contacts.on_surface, 0)[:, 3:] @ pose[:3, :3]
        for index in doubtful:
            things = things_among(
                scan, rows, constraint.hold.resisting[index], movable.view, normals
            )
            if (largest := next(things, None)) is not None:
                constraint.distrust(index, largest)
        return constraint

    def feet(self, pose: Array, contacts: Contacts) -> tuple[Array, Array]:
        """As matches, the scan's points and their feet on the map. Also which are inliers."""
        frames = self.small.surface.world_frame, self.large.surface.world_frame
        return kernels.feet(contacts.probes, contacts.found, contacts.on_surface, pose, *frames)

    def movable(self, pose: Array) -> Array:
        """Mask of the scan's points that are on things whose hold on the pose is not trusted."""
        contacts, scan = self.contacts(pose), self.small
        mask = np.zeros(len(scan), bool) if scan.movable is None else scan.movable.suspect
        if np.count_nonzero(contacts.on_surface) < LEAST_SEEN:
            return mask
        things, rows = self.constraint(pose, contacts).sole_holders, self._rows[contacts.on_surface]
        return mask | with_rims(scan.surface, [rows[thing] for thing in things.values()])

    @cached_property
    def telling(self) -> Array:
        """Mask of the probes that are evidence: they have a normal, and cannot have moved."""
        movable, solid = self.small.movable, self._solid
        mask: Array = solid if movable is None else solid & ~movable.suspect[self._rows]
        return mask

    def disagreeing(self, pose: Array, contacts: Contacts) -> Array:
        """Mask of the telling probes that are off the map where it should have them.

        A rough one, as in foliage, has no true normal, and need only touch it.
        """
        touches = ~self.small.surface.flat[self._rows] & (contacts.found[:, 0] < ON_SURFACE)
        off: Array = self.telling & ~contacts.on_surface & ~touches
        if self.target.views:
            off[off] = ~self.unexplored(pose, contacts.probes.compress(off, 0)[:, :3])
        return off

    def unexplored(self, pose: Array, points: Array) -> Array:
        """Mask of the scan's `points` that lie where the map has neither surface nor free space."""
        if not self.target.views:
            return np.zeros(len(points), bool)
        surface, points = self.large.surface, apply(pose, points)
        unseen: Array = surface.tree.nearest(points, BESIDE, self.threads) < 0
        for cloud, place in self.target.views:
            to_view = cloud.surface.local_frame @ invert(place) @ surface.world_frame
            assert cloud.sight is not None
            unseen[unseen] = ~cloud.sight.in_empty_space(
                apply(to_view, points.compress(unseen, 0)), 0.0
            )
        return unseen

    def misfit(self, pose: Array) -> float:
        """A robust mean square of the heights of the points in contact."""
        contacts = self.contacts(pose)
        squares = contacts.found[contacts.on_surface, 1] ** 2
        return (float((squares / (squares + FLUSH**2)).sum()) + 1) / (len(squares) + 1)

    def free_space_violation(self, pose: Array) -> float:
        """Of the map's points in the scan's view, the share that the scan saw through.

        Joined scans have no one viewpoint, so theirs is the mean of what each saw.
        """
        if views := self.small.views:
            world, shares = self.to_world(pose), []
            for view, place in views:
                own = ScanAlignment(view, self.target, self.threads)
                shares.append(own.free_space_violation(own.to_local(world @ place)))
            return float(np.mean(shares))
        sight, surface = self.small.sight, self.large.surface
        if sight is None:
            return 0.0
        probes = surface.probes(max(PROBES, len(surface) // MAP_THINNING))
        offsets = apply(shift(-apply(pose, sight.viewpoint)), probes[:, :3])
        rows = np.flatnonzero(squared_norms(offsets) < sight.reach**2)
        points = apply(invert(pose), probes.take(rows[spread_sample(len(rows), PROBES)], 0)[:, :3])
        seen = self.small.surface.tree.nearest(points, TOUCHING, self.threads) >= 0
        through = count_violations(points, self.small.surface, sight.in_empty_space, self.threads)
        return through / (through + np.count_nonzero(seen) + LEAST_SEEN)

    def _descend(self, pose: Array, probes: Array, stages: Stages, tether: Tether) -> Array:
        target = self.large.surface.weighted
        settled: Array = icp(pose[None], probes, target, stages, self.threads, tether)[0]
        # Nothing holds the other directions, so rounding in them would grow from scan to scan.
        return flattened(settled) if self.small.in_plane else settled

    def _tether(self, guess: Array, information: Array) -> Tether:
        """From a prior on the sensor's pose in world units."""
        surface = self.small.surface
        units = np.repeat([surface.voxel_size, 1.0], 3)
        to_sensor = lever_jacobian(-guess[:3, :3] @ surface.origin) * units
        return Tether(guess, to_sensor.T @ information @ to_sensor)

    @cached_property
    def _probes(self) -> Array:
        """With weighted normals, which are zero where the scan is too sparse for any."""
        probes = self._unit_probes.copy()
        weights = (
            np.maximum(self.small.surface.flat[self._rows], np.float32(ROUGH_WEIGHT)) * self._solid
        )
        np.multiply(probes.T[3:], weights, out=probes.T[3:], order="C")
        return probes

    @cached_property
    def _steering(self) -> tuple[Array, Array]:
        """The probes that ICP may use, and a few of them."""
        movable, probes = self.small.movable, self._probes
        if movable is not None and movable.silenced.any():
            probes = probes.compress(~movable.silenced[self._rows], 0)
        return probes, probes.take(spread_sample(len(probes), CATCHING_PROBES), 0)

    @cached_property
    def _unit_probes(self) -> Array:
        return self.small.surface.probes_of(self._rows)

    @cached_property
    def _worth(self) -> Array:
        return worth_of(self.small.surface.frail[self._rows] & self._solid)

    @cached_property
    def _solid(self) -> Array:
        solid = np.zeros(len(self.small), bool)
        solid[self.small.surface.solid_rows] = True
        return solid.take(self._rows)

    @cached_property
    def _rows(self) -> Array:
        return spread_sample(len(self.small), PROBES)
