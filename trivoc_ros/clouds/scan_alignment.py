"""A scan on a map. Lengths are in voxels.

Where a scan is too sparse for normals, a map made of many scans has them. So all of the scan's
points take part, and a contact needs a sound normal on one side only.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trivoc_ros.clouds.alignment import (
    FLUSH,
    ON_SURFACE,
    REFINING_PROBES,
    TOUCHING,
    Alignment,
    Contacts,
    on_surface,
)
from trivoc_ros.clouds.constraint import Constraint
from trivoc_ros.clouds.icp import descend, plane_sums, radius_of
from trivoc_ros.clouds.movable import spread_out, things_among
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import Surface, packed
from trivoc_ros.covariance import move_covariance
from trivoc_ros.geometry import Array, apply, displacement, invert, spread_sample, squared_norms

# ICP stages as (reach, robust scale, most steps): from a prediction, and then on every probe.
Stages = tuple[tuple[float, float, int], ...]
CATCHING: Stages = ((8.0, 2.0, 12), (3.0, 1.0, 10), (2.0, 0.4, 12))
HOLDING: Stages = ((1.5, 0.3, 8),)
CATCHING_PROBES = 600
BESIDE = 2.0  # a point this near to the map should be on it
MAP_THINNING = 4  # one in this many points of a large map is tested against the scan's free space
LEAST_SEEN = 20  # a share of fewer points is drawn toward zero


@dataclass(frozen=True, eq=False)
class Map:
    cloud: PreparedCloud
    # Scans and their poses, which show what the map has seen. With none, it has seen everything.
    views: tuple[tuple[PreparedCloud, Array], ...] = ()


class ScanAlignment(Alignment):
    def __init__(self, scan: PreparedCloud, target: Map, threads: int) -> None:
        super().__init__(scan, target.cloud, threads, may_swap=False)
        self.target = target

    def track(self, guess: Array, covariance: Array | None = None) -> Array:
        """ICP until it has settled. The guess's `covariance` is of the sensor, in world units.

        A wide reach would drag a weakly held direction to a false minimum, so until the last stage
        the pose is tethered to the guess, as firmly as that deserves.
        """
        movable, rows = self.small.movable, self._rows
        rows = rows if movable is None else rows[~movable.silenced[rows]]
        few = rows[spread_sample(len(rows), CATCHING_PROBES)]
        tether = (
            None
            if covariance is None
            else self._tether(guess, covariance, len(few) / max(len(rows), 1))
        )
        pose = self._descend(guess, few, CATCHING, tether)
        return self._descend(pose, rows, HOLDING, None)

    def contacts(self, pose: Array) -> Contacts:
        """The probes that have no normal of their own are zero there."""
        parts = self._all_parts
        poses = packed(pose[None])
        found = np.vstack(
            [
                target.tree.contacts(target.normals, probes, poses, TOUCHING, self.threads)[0]
                for probes, target in parts
            ]
        )
        probes = np.vstack([probes for probes, _ in parts])
        frail = self.small.surface.frail[self._rows] & self._solid[self._rows]
        return Contacts(probes, found, on_surface(found), frail)

    def constraint(self, pose: Array, contacts: Contacts) -> Constraint:
        """A direction that one movable thing alone holds is free."""
        hold, on = super().constraint(pose, contacts), contacts.on_surface
        if self.small.movable is not None:
            scan, rows, view = self.small.surface, self._rows[on], self.small.movable.view
            for index, resisting in enumerate(hold.resisting):
                if hold.is_enough(spread_out(scan.points, rows, resisting)):
                    continue
                things = things_among(
                    scan, rows, contacts.found[on, 3:] @ pose[:3, :3], resisting, view
                )
                if (largest := next(things, None)) is not None:
                    hold.distrust(index, largest)
        return hold

    @cached_property
    def telling(self) -> Array:
        """Mask of the probes that are evidence: they have a normal, and cannot have moved."""
        movable, solid = self.small.movable, self._solid[self._rows]
        mask: Array = solid if movable is None else solid & ~movable.suspect[self._rows]
        return mask

    def disagreeing(self, pose: Array, contacts: Contacts) -> Array:
        """Mask of the telling probes that are off the map where it should have them.

        A rough one, as in foliage, has no true normal, and need only touch it.
        """
        touches = ~self.small.surface.flat[self._rows] & (contacts.found[:, 0] < ON_SURFACE)
        off: Array = self.telling & ~contacts.on_surface & ~touches
        off[off] = ~self._unexplored(pose, contacts.probes[off, :3])
        return off

    def _unexplored(self, pose: Array, points: Array) -> Array:
        """Mask of the scan's `points` that lie where the map has neither surface nor free space."""
        if not self.target.views:
            return np.zeros(len(points), bool)
        surface, points = self.large.surface, apply(pose, points)
        unseen: Array = surface.tree.nearest(points, BESIDE, self.threads) < 0
        for cloud, place in self.target.views:
            local = apply(invert(place), surface.to_world(points[unseen])) - cloud.surface.origin
            assert cloud.sight is not None
            unseen[unseen] = ~cloud.sight.in_empty_space(local / cloud.voxel_size, 0.0)
        return unseen

    def misfit(self, pose: Array) -> float:
        """A robust mean square of the heights of the points in contact."""
        contacts = self.contacts(pose)
        squares = contacts.found[contacts.on_surface, 1] ** 2
        return (float((squares / (squares + FLUSH**2)).sum()) + 1) / (len(squares) + 1)

    def free_space_violation(self, pose: Array) -> float:
        """Of the map's points in the scan's view, the share that the scan saw through."""
        sight, surface = self.small.sight, self.large.surface
        if sight is None:
            return 0.0
        probes = surface.probes(max(REFINING_PROBES, len(surface) // MAP_THINNING))
        offsets = probes[:, :3] - apply(pose, sight.viewpoint).astype(np.float32)
        probes = probes[squared_norms(offsets) < sight.reach**2]
        points = apply(invert(pose), probes[spread_sample(len(probes), REFINING_PROBES), :3])
        seen = self.small.surface.tree.nearest(points, TOUCHING, self.threads) >= 0
        through = np.count_nonzero(sight.in_empty_space(points) & ~seen)
        return through / (through + np.count_nonzero(seen) + LEAST_SEEN)

    def _descend(
        self, pose: Array, rows: Array, stages: Stages, tether: Callable[[Array], Array] | None
    ) -> Array:
        parts = self._all_parts if len(rows) == len(self._rows) else self._parts(rows)

        def sums_at(poses: Array, reach: float, scale: float) -> Array:
            own, borrowed = (plane_sums(poses, *part, reach, scale, self.threads) for part in parts)
            sums: Array = own + borrowed
            if tether is not None:
                sums[0, :6, :7] += scale**2 * tether(poses[0])
            return sums

        settled: Array = descend(pose[None], sums_at, radius_of(self.small.surface.points), stages)[
            0
        ]
        return settled

    def _tether(self, guess: Array, covariance: Array, share: float) -> Callable[[Array], Array]:
        """Gives the prior's stiffness and pull, (6, 7), for a `share` of the probes."""
        surface = self.small.surface
        units = np.repeat([surface.voxel_size, 1.0], 3)
        local = move_covariance(covariance, guess[:3, :3] @ surface.origin) / np.outer(units, units)
        information = share * np.linalg.inv(local)
        return lambda pose: np.column_stack([information, information @ displacement(pose, guess)])

    def _parts(self, rows: Array) -> list[tuple[Array, Surface]]:
        """The probes with normals and the map; and those without, and the map's flat patches."""
        scan, solid = self.small.surface, self._solid[rows]
        probes = np.hstack([scan.points[rows], scan.normals[rows] * solid[:, None]])
        return [(probes[solid], self.large.surface), (probes[~solid], self.large.surface.flat_only)]

    @cached_property
    def _all_parts(self) -> list[tuple[Array, Surface]]:
        return self._parts(self._rows)

    @cached_property
    def _solid(self) -> Array:
        solid = np.zeros(len(self.small), bool)
        solid[self.small.surface.solid_rows] = True
        return solid

    @cached_property
    def _rows(self) -> Array:
        """Of the probes, with those that have normals first."""
        rows = spread_sample(len(self.small), REFINING_PROBES)
        return np.append(rows[self._solid[rows]], rows[~self._solid[rows]])
