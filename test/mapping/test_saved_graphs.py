import json
import zipfile

import numpy as np
import pytest
from support import assert_pose

from trivoc_ros import InputError, Mapper
from trivoc_ros.geometry import apply, invert
from trivoc_ros.synthetic.lidar import Laser, Lidar
from trivoc_ros.synthetic.scenes import loop, offices, town, upright_pose

RING = loop(100, 1.6)[:-1]
WORLD, LIDAR = town(3, RING[:, :2, 3]), Lidar(24, 400, reach=30)
TO_MAP = invert(RING[0])
VAN = np.array([*(RING[10] @ upright_pose(0, 2.2, 0, 0))[:2, 3], 1, 0.8, 0.8, 1, 0])


def driven(mapper, route, world=WORLD, seed=0):
    rng = np.random.default_rng(seed)
    for pose in route:
        mapper.add(LIDAR.scan(world, pose, rng), intensity=None)
    return mapper


@pytest.fixture(scope="module")
def first_half(tmp_path_factory):
    path = tmp_path_factory.mktemp("graphs") / "site.graph"
    mapper = driven(Mapper(0.5, min_range=0.7), RING[:35], np.vstack([WORLD, VAN]))
    mapper.save(path)
    return path, mapper


def test_a_loaded_graph_is_the_same_map_and_saves_to_the_same_size(first_half, tmp_path):
    path, mapper = first_half
    loaded = Mapper.load(path, strictness=1.5)
    assert (loaded.settings.min_range, loaded.settings.strictness) == (0.7, 1.5)
    assert loaded.points() == pytest.approx(mapper.points(), abs=1e-4)
    assert (len(loaded.poses()), loaded.keyframes()[-1]) == (0, -1)
    loaded.save(tmp_path / "again.graph")
    assert (tmp_path / "again.graph").stat().st_size == path.stat().st_size


def test_another_day_is_found_with_no_pose_and_keeps_the_frame(first_half):
    route = [pose @ upright_pose(0, 0.5, 0, 2.0) for pose in (*RING[28:], *RING[:4])]
    mapper = driven(Mapper.load(first_half[0]), route, seed=1)
    for pose, truth in zip(mapper.poses(), route, strict=True):
        assert_pose(pose, TO_MAP @ truth, 0.2, 0.05)
    assert {second for first, second in mapper.loops() if first < 0} & set(
        range(len(route) - 6, 99)
    )


def test_a_day_elsewhere_is_left_out(first_half):
    mapper = driven(Mapper.load(first_half[0]), RING[:12], town(9, RING[:, :2, 3]))
    assert np.isnan(mapper.poses()).all()
    assert mapper.pieces() == [[], list(range(12))]
    assert mapper.points() == pytest.approx(first_half[1].points(), abs=1e-4)


def on_van(mapper):
    points = apply(RING[0], mapper.points())
    return np.count_nonzero((np.abs(points - VAN[:3] - [0, 0, 0.4]) < [0.9, 0.9, 0.7]).all(axis=1))


def test_the_newer_view_wins_and_the_file_does_not_grow(first_half, tmp_path):
    path, sizes = tmp_path / "site.graph", [first_half[0].stat().st_size]
    counts = [on_van(first_half[1])]
    for day, world in enumerate((WORLD, WORLD, np.vstack([WORLD, VAN]))):
        mapper = driven(Mapper.load(path if day else first_half[0]), RING[:35], world, day + 1)
        mapper.save(path)
        sizes.append(path.stat().st_size), counts.append(on_van(mapper))
    assert max(sizes) < 1.1 * sizes[0]
    assert min(counts[0], counts[3]) > 200 > 20 * max(counts[1:3])
    assert_pose(mapper.poses()[-1], TO_MAP @ RING[34], 0.2, 0.05)


def test_a_box_that_has_gone_leaves_a_lasers_grid(tmp_path):
    box, rng = [8, 0.7, 0.5, 0.3, 0.2, 0.5, 0], np.random.default_rng(0)
    route = [upright_pose(x, 0, 0, 0) for x in np.arange(2, 13, 0.25)]

    def at_box(mapper, world, route):
        for pose in route:
            mapper.add(Laser().scan(world, pose, rng))
        mapper.save(tmp_path / "floor.graph")
        return np.count_nonzero(
            (np.abs(mapper.grid().walls()[:, :2] - [6, 0.7]) < 0.35).all(axis=1)
        )

    assert at_box(Mapper(), np.vstack([offices(0), box]), route) > 10
    mapper = Mapper.load(tmp_path / "floor.graph")
    assert at_box(mapper, offices(0), route[::-1]) == 0
    with pytest.raises(InputError, match="3D scan cannot extend a 2D map"):
        driven(Mapper.load(tmp_path / "floor.graph"), RING[:1])


def rewritten(path, new, name, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(new, "w") as archive:
        for part in old.namelist():
            archive.writestr(part, change(old.read(part)) if part == name else old.read(part))


def test_other_files_are_refused_by_name(first_half, tmp_path):
    path, whole, bad = first_half[0], first_half[0].read_bytes(), tmp_path / "bad.graph"
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1

    def newer(text):
        return json.dumps(json.loads(text) | {"format_version": 2})

    for make, cause in (
        *((lambda n=n: bad.write_bytes(whole[:n]), "cut off") for n in (0, 9, len(whole) - 1)),
        (lambda: bad.write_bytes(flipped), "damaged"),
        (lambda: rewritten(path, bad, "edges.npy", lambda data: data[:-9]), "damaged"),
        (lambda: bad.write_text("# .PCD v0.7"), "not a saved graph"),
        (lambda: zipfile.ZipFile(bad, "w").close(), "not a saved graph"),
        (lambda: rewritten(path, bad, "graph.json", newer), "version 2, from a newer release"),
        (bad.unlink, "not a file"),
    ):
        make()
        with pytest.raises(InputError, match=f"bad.graph .*{cause}"):
            Mapper.load(bad)


def test_an_empty_mapper_spares_an_earlier_file(tmp_path):
    (tmp_path / "site.graph").write_text("earlier")
    with pytest.raises(InputError, match="No scan"):
        Mapper().save(tmp_path / "site.graph")
    assert (tmp_path / "site.graph").read_text() == "earlier"
