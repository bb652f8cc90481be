"""The registration problems that the model is fitted on and scored on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import permutations
from pathlib import Path

import numpy as np

from benchmarks import datasets, objects
from benchmarks.datasets import INDOOR, Tolerance
from benchmarks.verdict import generated
from benchmarks.verdict.blind import KITCHEN, site_of
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import Images
from trivoc_ros.clouds.voxel_size import choose_voxel_size
from trivoc_ros.files.frames import read_intrinsics
from trivoc_ros.geometry import Array, apply, invert, squared_norms, usable_rows
from trivoc_ros.synthetic.matches import random_pose

ONE_THREAD = CloudOptions(threads=1)
LIDAR, OBJECT = Tolerance(5, 1.0), Tolerance(5, np.inf)
# KITTI's own poses are off by about a metre in this stretch.
TOLERANCES = {"kitti00_street": Tolerance(5, 2.0)}
MAP_STEP, MAP_QUERIES = 4, 40

Clouds = tuple[PreparedCloud, PreparedCloud, Array | None]


@dataclass(frozen=True)
class Case:
    sites: frozenset[str]  # a model that scores it has seen none of these
    kind: str
    load: Callable[[], Clouds]  # source, target, and the truth; None for unrelated clouds
    tolerance: Tolerance
    name: str = ""  # its scene or sequence


def all_cases(data: Path) -> list[Case]:
    rng = np.random.default_rng(0)
    made = [
        Case(frozenset({"generated"}), kind, partial(_built, make, seed), OBJECT, "generated")
        for kind, (make, count) in generated.KINDS.items()
        for seed in range(count)
    ]
    return [*_rooms(data, rng), *_frames(data), *_sequences(data, rng), *_objects(data), *made]


def _prepare(points: Array, size: float, told: bool = False) -> PreparedCloud:
    """`told` gives the origin as the viewpoint, as a tracker or a careful caller does."""
    return PreparedCloud.build(points, size, np.zeros(3) if told else None, ONE_THREAD)


@lru_cache(200)
def _file(path: Path, size: float, told: bool) -> PreparedCloud:
    return _prepare(datasets.cloud(path), size, told)


def _files(
    source: Path, target: Path, truth: Array | None, size: float, told: bool = False
) -> Clouds:
    return _file(source, size, told), _file(target, size, told), truth


def _built(make: Callable[..., generated.Problem], *arguments: object) -> Clouds:
    source, target, truth, size = make(*arguments)
    size = size or choose_voxel_size(source, target)
    return _prepare(source, size), _prepare(target, size), truth


def _moved(source: Path, target: Path, truth: Array | None, size: float, seed: int) -> Clouds:
    """The source's origin is no longer its sensor, and for odd seeds nor is the target's."""
    rng = np.random.default_rng(seed)
    motions = [random_pose(rng, 60 * size), random_pose(rng, 60 * size) if seed % 2 else np.eye(4)]
    clouds = [datasets.cloud(path) for path in (source, target)]
    one, two = (apply(m, c[usable_rows(c)]) for m, c in zip(motions, clouds, strict=True))
    truth = None if truth is None else motions[1] @ truth @ invert(motions[0])
    return _prepare(one, size), _prepare(two, size), truth


def _rooms(data: Path, rng: np.random.Generator) -> Iterator[Case]:
    pairs = [
        (name, pair)
        for name in ("3DMatch", "3DLoMatch")
        for pair in datasets.indoor_pairs(data, name)
    ]
    for index, (name, pair) in enumerate(pairs):
        files = pair.source, pair.target, pair.truth
        case = Case(
            frozenset({pair.group}), name, partial(_files, *files, 0.05), INDOOR, pair.group
        )
        yield case
        if index % 3 == 0:
            yield replace(case, kind="rooms, moved", load=partial(_moved, *files, 0.05, index))
        elif index % 6 == 1:
            load = partial(_files, *files, float(rng.choice([0.035, 0.07, 0.1])), index % 12 == 1)
            yield replace(case, kind="rooms, other voxels", load=load)
    for index in range(900 if pairs else 0):
        one, two = (pairs[row][1] for row in rng.integers(len(pairs), size=2))
        files = one.source, two.target, None, 0.05
        load = (
            partial(_files, *files, index % 3 == 0) if index % 5 else partial(_moved, *files, index)
        )
        if one.group != two.group:
            yield Case(frozenset({one.group, two.group}), "unrelated rooms", load, INDOOR)


@lru_cache(64)
def _depth(stem: Path) -> PreparedCloud:
    camera = read_intrinsics(stem.parent / "camera-intrinsics.txt")
    points = Images(*datasets.rgbd_frame(stem), camera, None).cloud()[0]
    return PreparedCloud.build(points, 0.04, np.zeros(3), ONE_THREAD)


def _frames(data: Path) -> Iterator[Case]:
    for pair in datasets.listed_pairs(data / "rgbd_redkitchen/pairs.csv")[::4]:
        load = partial(lambda p: (_depth(p.source), _depth(p.target), p.truth), pair)
        yield Case(frozenset({KITCHEN}), "depth images", load, INDOOR, KITCHEN)


@lru_cache(2)
def _map(folder: Path, hole: int | None = None) -> PreparedCloud:
    """Every fourth scan, laid by the reference. With a `hole`, only the other side of that one."""
    files, _, poses = datasets.sequence(folder)
    points = datasets.stitched([datasets.cloud(f) for f in files[::MAP_STEP]], poses[::MAP_STEP])
    if hole is not None:
        points = points[squared_norms(points - poses[hole][:3, 3]) > 55**2]
    if len(files) < 200:  # as `register` takes a map: with its origin for a viewpoint
        return _prepare(points, 0.5)
    return PreparedCloud.build_map(points, 0.5, ONE_THREAD)


def _in_map(scan: Path, truth: Array | None, seed: int, *map_of: object) -> Clouds:
    pose = np.eye(4) if truth is None else truth
    points, pose = datasets.random_heading(datasets.cloud(scan), pose, np.random.default_rng(seed))
    return _prepare(points, 0.5, seed % 3 > 0), _map(*map_of), None if truth is None else pose


def _sequences(data: Path, rng: np.random.Generator) -> Iterator[Case]:
    folders = sorted(path.parent for path in data.glob("sequences/*/poses.txt"))
    scans = {folder: sorted(folder.glob("scans/*")) for folder in folders}
    for folder, files in scans.items():
        name, poses = folder.name, [datasets.pose(row) for row in np.loadtxt(folder / "poses.txt")]
        sites = frozenset({site_of(name)})
        case = partial(Case, sites, tolerance=TOLERANCES.get(name, LIDAR), name=name)
        places = np.array(poses)[:, :3, 3]
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        for low, high, most in ((0.5, 10, 80), (10, 40, 300), (40, 60, 40), (100, np.inf, 80)):
            rows = np.argwhere((apart >= low) & (apart < high))
            rows = rows[np.sort(rng.permutation(len(rows))[:most])]
            for index, (i, j) in enumerate(rows):
                truth = None if low >= 100 else invert(poses[j]) @ poses[i]
                kind = "unrelated LiDAR" if truth is None else f"LiDAR, {low:.0f} to {high} m apart"
                size = 0.3 if index % 4 == 3 and high == 10 else 0.5
                load = partial(_files, files[i], files[j], truth, size, index % 3 == 0)
                if index % 8 == 5 and high == 10:
                    load = partial(_moved, files[i], files[j], truth, size, index)
                yield case(kind, load)
        if len(files) < 2 * MAP_QUERIES:
            continue
        for i in np.linspace(0, len(files) - MAP_STEP, 2 * MAP_QUERIES).astype(int):
            i = i // MAP_STEP * MAP_STEP + MAP_STEP // 2
            yield case("scans in maps", partial(_in_map, files[i], poses[i], i, folder))
        if apart.max() > 150:
            for hole in range(0, len(files), len(files) // 3):
                for i in np.flatnonzero(apart[hole] < 10)[:12]:
                    yield case(
                        "scans not in the map", partial(_in_map, files[i], None, i, folder, hole)
                    )
    for one, two in permutations(folders, 2):
        sites = frozenset(site_of(folder.name) for folder in (one, two))
        if sites <= {"handheld", "livox"}:
            continue  # these may be of one campus
        for seed in range(6):
            source, target = (scans[f][rng.integers(len(scans[f]))] for f in (one, two))
            yield Case(sites, "unrelated LiDAR", partial(_files, source, target, None, 0.5), LIDAR)
            if seed < 3 and len(scans[two]) >= 2 * MAP_QUERIES:
                yield Case(
                    sites, "scans not in the map", partial(_in_map, source, None, seed, two), LIDAR
                )


def _object(model: Array, scene: Array, truth: Array | None, seed: int) -> generated.Problem:
    rng = np.random.default_rng(seed)
    motion, noise = random_pose(rng), rng.uniform(0, 0.007) * objects.model_size(model)
    source = apply(motion, model) + rng.normal(0, noise, model.shape)
    return source, scene, None if truth is None else truth @ invert(motion), None


def _objects(data: Path) -> Iterator[Case]:
    found = datasets.objects(data)
    for name, (model, scene, truth) in found.items():
        case = partial(Case, frozenset({name}), tolerance=OBJECT, name=name)
        for seed in range(100, 140):
            yield case("objects", partial(_built, _object, model, scene, truth, seed))
        for other in objects.scenes_without(name, found):
            for seed in range(100, 115):
                yield case("absent objects", partial(_built, _object, model, other, None, seed))
    for pair in datasets.listed_pairs(data / "stanford/pairs_bunny.csv"):
        for size in (0.002, 0.003, 0.005):
            load = partial(_files, pair.source, pair.target, pair.truth, size)
            yield Case(frozenset({site_of("stanford")}), "objects", load, OBJECT, "bunny")
