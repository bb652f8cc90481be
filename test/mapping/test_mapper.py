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


def closed(route, bend, scans=None):
    """Loops on odometry that is wrong by `bend` at each step, and claims to be exact."""
    graph, views = PoseGraph(), Views(MapperOptions())
    closer = LoopCloser(graph, views)
    for node, points in enumerate(scans or map(scan, route)):
        step = None
        if node:
            motion = invert(route[node - 1]) @ route[node] @ bend
            step = Edge(node - 1, node, motion, np.diag([0.05] * 3 + [0.002] * 3) ** 2)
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
    poses, loops = closed(route, upright_pose(0, 0, 0, 0.014))
    assert loops
    for edge in loops:
        assert_pose(edge.transform, invert(route[edge.first]) @ route[edge.second], 1, 0.2)
    start, end = loops[-1].first, loops[-1].second
    assert end - start > len(RING) - 5
    assert_pose(invert(poses[start]) @ poses[end], invert(route[start]) @ route[end], 1, 0.3)


@pytest.mark.parametrize("copies", [1, 5])
def test_a_place_that_looks_like_another_does_not_bend_the_map(copies):
    route = RING[:30]
    scans = [scan(pose) for pose in (*route[:22], *route[:copies], *route[22 + copies :])]
    poses, loops = closed(route, np.eye(4), scans)
    assert not loops
    assert_pose(poses[-1], route[-1], 0.01, 0.01)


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


def test_bad_input_is_named_and_changes_nothing():
    mapper = Mapper(0.5)
    assert (mapper.poses().shape, mapper.points().shape) == ((0, 4, 4), (0, 3))
    for keywords, message in (
        ({"intensity": [1]}, "intensity holds"),
        ({"up": [0, 0, 0]}, "up must"),
    ):
        with pytest.raises(InputError, match=message):
            mapper.add(scan(RING[0]), **keywords)
    assert not mapper.add(np.ones((5, 3))).ok
    assert mapper.add(scan(RING[0])).ok
    assert np.isfinite(mapper.poses()[:, 0, 0]).tolist() == [False, True]
    with pytest.raises(InputError, match="2D laser"):
        mapper.grid()
