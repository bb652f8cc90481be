import pickle

import numpy as np
import pytest
from support import assert_pose

from trivoc_ros import InputError, Mapper, prepare
from trivoc_ros.cloud import Cloud
from trivoc_ros.geometry import apply, invert, pose_error, rigid, rotation_by
from trivoc_ros.mapping.graph import Edge, PoseGraph
from trivoc_ros.mapping.loops import LoopCloser
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.views import Views
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town, upright_pose

RING = loop(200, 3.2)[:-1]
WORLD = town(2, RING[:, :2, 3])
LIDAR = Lidar(columns=500, reach=40)
UP = np.array([0.0, 0, 1])


def scan(pose, world=WORLD):
    return LIDAR.scan(world, pose, np.random.default_rng(0))


def closed(route, bend, scans=None, radians=0.002, metres=0.05):
    """Loops on odometry that is wrong by `bend` at each step, and claims these deviations."""
    graph, views = PoseGraph(), Views(MapperOptions())
    closer = LoopCloser(graph, views)
    for node, points in enumerate(scans or map(scan, route)):
        step = None
        if node:
            motion = invert(route[node - 1]) @ route[node] @ bend
            step = Edge(node - 1, node, motion, np.diag([metres] * 3 + [radians] * 3) ** 2)
        graph.add_node(graph.poses[-1] @ step.transform if node else route[0])
        if node:
            graph.add_edge(step)
        cloud = prepare(points, 0.5, viewpoint=(0, 0, 0))
        views.append(Cloud(points), cloud)
        closer.add(node, cloud, UP, step)
    graph.optimise()
    return graph.poses, closer.loops


@pytest.mark.parametrize("heading", [0, np.pi])
def test_a_loop_is_found_after_tens_of_metres_of_drift_from_either_direction(heading):
    route = [*RING, *(pose @ upright_pose(0, 1, 0, heading) for pose in RING[:3])]
    route[-3:] = route[-3:][:: -1 if heading else 1]
    poses, loops = closed(route, upright_pose(0, 0, 0, 0.014), radians=0.02)
    assert loops
    for edge in loops:
        assert_pose(edge.transform, invert(route[edge.first]) @ route[edge.second], 1, 0.2)
    start, end = loops[-1].first, loops[-1].second
    assert end - start > len(RING) - 5
    assert_pose(invert(poses[start]) @ poses[end], invert(route[start]) @ route[end], 1, 0.3)


@pytest.mark.parametrize("copies", [1, 8])
def test_a_place_that_looks_like_another_does_not_bend_the_map(copies):
    route = RING[:30]
    scans = [scan(pose) for pose in (*route[:22], *route[:copies], *route[22 + copies :])]
    poses, loops = closed(route, np.eye(4), scans)
    assert not loops
    assert_pose(poses[-1], route[-1], 0.01, 0.01)


def test_no_number_of_loops_overrules_odometry_that_is_sure():
    """It climbs 3 m in a lap, to a deck that is just like the first."""
    climb = upright_pose(0, 0, 0.05, 0)
    poses, loops = closed([*RING, *RING[:8]], climb, radians=1e-4, metres=0.01)
    assert not loops
    assert poses[-1][2, 3] - poses[0][2, 3] == pytest.approx(0.05 * (len(poses) - 1), abs=0.01)


def test_the_top_of_a_slab_is_not_taken_for_its_underside():
    views, spots = Views(MapperOptions()), np.random.default_rng(0).uniform(-9, 9, (20_000, 2))
    points = np.column_stack([spots, np.where(np.arange(len(spots)) % 2, 1.0, -2.0)])
    views.append(Cloud(points), None)
    for height, faces in ((0.0, {-2, 1}), (3.0, {-2})):
        seen = views.joined([(0, np.eye(4))], 0.5, np.array([0, 0, height])).cloud.points
        assert set(np.rint(seen[:, 2])) == faces


def test_the_graph_outvotes_one_wrong_edge():
    graph, places = PoseGraph(), [upright_pose(x, x % 2, 0, x / 5) for x in range(6)]
    for pose in places:
        graph.add_node(pose)
    for first in range(6):
        for second in range(first + 1, min(first + 4, 6)):
            wrong = upright_pose(3, 0, 0, 0.5) if (first, second) == (2, 4) else np.eye(4)
            edge = Edge(
                first, second, invert(places[first]) @ places[second] @ wrong, np.eye(6) / 1e4
            )
            graph.add_edge(edge, doubtful=True)
    graph.optimise()
    assert_pose(graph.poses[5], places[5], 0.02, 0.002)


def test_pieces_are_joined_where_they_overlap_and_otherwise_reported():
    mapper, elsewhere = Mapper(0.5), town(7, RING[:, :2, 3])
    drives = [(WORLD, range(8)), (elsewhere, range(30, 33)), (WORLD, range(11, 4, -1))]
    for world, rows in drives:
        mapper.interrupt()
        for row in rows:
            mapper.add(scan(RING[row], world))
    poses = mapper.poses()
    assert [len(piece) for piece in mapper.pieces()] == [15, 3]
    assert np.isnan(poses[8:11]).all()
    assert_pose(poses[11], invert(RING[0]) @ RING[11], 0.3, 0.1)


@pytest.mark.parametrize("tilt", [(0.1, -0.15, 0), (0, 0.7, 0), (np.pi, 0, 0)])
def test_the_map_is_level_however_the_sensor_is_mounted(tilt):
    mapper, mounting = Mapper(0.5), rigid(rotation_by(tilt))
    for pose in RING[:4]:
        mapper.add(apply(invert(mounting), scan(pose)))
    assert (mapper.poses()[0, :3, :3] @ mounting[2, :3])[2] > np.cos(0.005)
    assert np.quantile(mapper.points()[:, 2], [0.01, 0.2]) == pytest.approx([-1.8] * 2, abs=0.08)


def test_a_given_vertical_wins_over_the_ground():
    mapper, up = Mapper(0.5), np.array([0.3, 0, 1]) / np.hypot(0.3, 1)
    mapper.add(scan(RING[0]), up=up)
    assert mapper.poses()[0, :3, :3] @ up == pytest.approx(UP)


def test_a_rough_vertical_keeps_a_wall_from_passing_for_the_ground():
    rng, mapper = np.random.default_rng(0), Mapper(0.2)
    points = rng.uniform(-1, 1, (30_000, 3)) * [6, 1, 3]  # a shaft, with a scrap of floor
    points[:26_000, 1], points[26_000:, 0] = np.sign(points[:26_000, 1]), 6
    points[:500, 1:] = np.column_stack([rng.uniform(-1, 1, 500), np.full(500, -3)])
    points[:500, 0] = rng.uniform(3, 6, 500)
    assert mapper.add(points, rough_up=[0.05, 0.05, 1]).ok
    assert mapper.poses()[0, 2, :3] == pytest.approx(UP, abs=0.03)


def test_a_passing_van_is_left_out_and_intensity_and_colour_are_kept():
    route, mapper, vans = loop(200, 1)[:30], Mapper(0.5), []
    for index, pose in enumerate(route):
        place = (route[-1 - index] @ upright_pose(0, 2, 0, 0))[:2, 3]
        points = scan(pose, np.vstack([WORLD, [*place, 1, 1, 1, 1, 0]]))
        on_van = np.abs(apply(pose, points)[:, :2] - place).max(axis=1) < 1.1
        vans.append(on_van.sum())
        mapper.add(
            points,
            intensity=np.where(on_van, 200, 7),
            colours=np.tile([9, 80, 255], (len(points), 1)),
        )
    cloud = pickle.loads(pickle.dumps(mapper)).cloud()
    assert np.median(vans) > 100
    assert np.count_nonzero((cloud.intensity > 100) & (cloud.points[:, 2] > -1.6)) < 30
    assert (np.median(cloud.intensity), cloud.colours[5].tolist()) == (7, [9, 80, 255])
    still = Mapper(0.5)
    for pose in route:
        still.add(scan(pose))
    assert len(cloud.points) > 0.8 * len(still.points())
    assert pose_error(mapper.poses()[-1], invert(route[0]) @ route[-1])[1] < 0.1


def test_questions_change_no_later_answer(monkeypatch):
    monkeypatch.setattr("trivoc_ros.mapping.views.MOST_PREPARED", 2)
    quiet, asked, route = Mapper(0.5), Mapper(0.5), loop(200, 1)
    for drive in (route[:8], route[7:2:-1]):
        for mapper in (quiet, asked):
            mapper.interrupt()
            for pose in drive:
                mapper.add(scan(pose))
                if mapper is asked:
                    assert np.isfinite(asked.poses()[0]).all()
        assert len(asked.points())
    assert quiet.loops()
    for question in (Mapper.keyframes, Mapper.loops, Mapper.poses, Mapper.points):
        assert np.array_equal(question(asked), question(quiet))


def test_bad_input_is_named_and_changes_nothing():
    mapper = Mapper(0.5)
    assert (mapper.poses().shape, mapper.points().shape) == ((0, 4, 4), (0, 3))
    for keywords, message in (
        ({"intensity": [1]}, "intensity holds"),
        ({"up": [0, 0, 0]}, "up must"),
        ({"empty_rays": [[np.inf, 0]]}, "empty_rays must"),
    ):
        with pytest.raises(InputError, match=message):
            mapper.add(scan(RING[0]), **keywords)
    assert not mapper.add(np.ones((5, 3))).ok
    assert mapper.add(scan(RING[0])).ok
    assert np.isfinite(mapper.poses()[:, 0, 0]).tolist() == [False, True]
    with pytest.raises(InputError, match="2D laser"):
        mapper.grid()


def glimpse(row, *sides):
    """What lies over 6 m ahead (1) or behind (-1): two views with nothing in common."""
    points = scan(RING[row])
    return points[np.isin(np.sign(points[:, 0]), sides) & (np.abs(points[:, 0]) > 6)]


@pytest.mark.parametrize("sees_both", [True, False])
def test_a_track_that_returns_from_a_guessed_map_does_not_bring_the_guess_along(sees_both):
    """It stops while it is lost, so the new map begins metres from where it belongs."""
    mapper = Mapper(0.5)
    for row in range(8):
        mapper.add(scan(RING[row]))
    mapper.interrupt()
    views = [(2, 1), (3, 1), (4, 1), *[(4, -1)] * 4, (4, 1, -1) if sees_both else (4, 1), (5, 1)]
    steps = [mapper.add(glimpse(*view)) for view in views]
    assert "restarted" in [step.event for step in steps[:7]]
    assert (steps[7].event == "restarted") != sees_both
    poses = mapper.poses()[8:]
    assert np.isfinite(poses[6:]).all()
    for pose, (row, *_) in zip(poses, views, strict=True):
        if np.isfinite(pose).all():
            assert_pose(pose, invert(RING[0]) @ RING[row], 1, 0.3)
