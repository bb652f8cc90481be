"""What the verdict in the plane is fitted to: scans, alone or joined, in grids and each other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.laser import logs
from benchmarks.verdict.samples import Choice, voxels_off
from trivoc_ros import Grid, prepare
from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import unusable
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import Array, apply, invert
from trivoc_ros.mapping.rays import traced_grid
from trivoc_ros.matching.in_plane import plane_rounds
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.synthetic.lidar import Laser
from trivoc_ros.synthetic.scenes import offices, upright_pose
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.map_source import MapSource

SETTINGS, VOXEL = CloudOptions(threads=1), 0.1
DECAY = 2e-3  # two buildings are few, so the weights are kept small
QUERIES, GENERATED_PLANS = 300, 6
NEAR, GROSS = 3.0, 6.0  # voxels: the references are not exact, so between these nothing is learnt
Pair = tuple[PreparedCloud, PreparedCloud, Array | None]


def site_choices(data: Path, site: str) -> list[Choice]:
    if site in logs.names(data):
        log = logs.log(data, site)
        views = [(log.scans[row], log.reference[row]) for row in log.held_out]
        pairs = _pairs(views, log.grid, QUERIES, 0)
    else:
        pairs = (pair for seed in range(GENERATED_PLANS) for pair in _generated(seed))
    return [choice for pair in pairs for choice in _choices(*pair)]


def _generated(seed: int) -> Iterator[Pair]:
    """All-round lasers, and rooms with ever less to tell them apart."""
    rng, world = np.random.default_rng(seed), offices(seed, 4, (12, 6, 2)[seed % 3])
    laser = Laser(field=np.radians((360, 270)[seed % 2]), reach=(20, 8)[seed // 3])
    places = [(x + 1.5, y) for x in range(0, 20, 5) for y in np.linspace(-4, 4, 15)]
    poses = [upright_pose(x + rng.uniform(-0.2, 0.2), y, 0, rng.uniform(0, 7)) for x, y in places]
    mapped = [(pose, np.pad(Laser(720).scan(world, pose, rng), ((0, 0), (0, 1)))) for pose in poses]
    poses = [pose @ upright_pose(0.1, 0.1, 0, rng.uniform(0, 7)) for pose in poses]
    views = [(laser.scan(world, pose, rng), pose) for pose in poses]
    return _pairs(views, traced_grid(lambda: mapped, VOXEL / 2, lambda: None), QUERIES // 10, seed)


def _pairs(
    views: Sequence[tuple[Array, Array]], grid: Grid, count: int, seed: int
) -> Iterator[Pair]:
    rng, kept = np.random.default_rng(seed), [views[0]]
    for view in views:
        kept += [view] * is_new_view(view[1], kept[-1][1], VOXEL)
    clouds, poses = (
        [prepare(scan, VOXEL, threads=1) for scan, _ in kept],
        np.array([p for _, p in kept]),
    )
    # A mirror image has the same kind of rooms, and no right pose.
    sources = grid, Grid(grid.cells[::-1], grid.resolution), grid.walls()[:, :2]
    whole, mirrored, bare = (MapSource.of(source).described(VOXEL, SETTINGS) for source in sources)

    def joined(row: int, length: int) -> PreparedCloud:
        rows = range(max(row - length, 0), min(row + length + 1, len(clouds)))
        return PreparedCloud.joined(
            [(clouds[i], invert(poses[row]) @ poses[i]) for i in rows], SETTINGS
        )

    for turn, row in enumerate(rng.integers(len(clouds), size=count)):
        scan = clouds[row] if turn % 4 else joined(row, rng.integers(1, 5))
        yield scan, whole if turn % 5 else bare, poses[row]
        if turn % 2:
            yield scan, mirrored, None
        seen = np.array(
            [
                apply(pose, cloud.points).mean(axis=0)
                for pose, cloud in zip(poses, clouds, strict=True)
            ]
        )
        nearest = np.argsort(np.linalg.norm(seen - seen[row], axis=1))
        for other in (nearest[rng.integers(1, 8)], nearest[rng.integers(8, len(nearest))]):
            length = min(rng.integers(0, 8) * (turn % 3 > 0), abs(other - row) - 1)
            target = joined(other, length) if length > 0 else clouds[other]
            yield clouds[row], target, invert(poses[other]) @ poses[row]


def _choices(source: PreparedCloud, target: PreparedCloud, truth: Array | None) -> Iterator[Choice]:
    if unusable(source, "") or unusable(target, ""):
        return
    alignment = Alignment(source, target, 1)
    for _, found in plane_rounds(alignment, Prior(), SETTINGS, Stopwatch(), True):
        if found is not None:
            off = voxels_off(alignment, found.poses, truth)
            if not NEAR <= off.min() < GROSS:
                yield Choice(found.evidence, off < NEAR)
