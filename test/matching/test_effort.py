import numpy as np
import pytest
from support import ROUTE, TOWN, assert_pose, room_views, town_scan

from benchmarks import datasets
from trivoc_ros import Localizer, prepare, register
from trivoc_ros.geometry import apply, invert, rigid, rotation_by
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import upright_pose

SOURCE, TARGET, _ = room_views(0)
STRANGER = room_views(100)[1]


def test_an_easy_pair_stops_on_a_part_of_the_matches_that_a_doubtful_one_gets():
    easy, doubtful = register(SOURCE, TARGET, 0.05), register(SOURCE, STRANGER, 0.05)
    assert (easy.ok, doubtful.ok) == (True, False)
    assert len(easy.matches) < len(doubtful.matches) / 2
    assert doubtful.confidence < 0.5 < 0.98 < easy.confidence == easy.counts()["confidence"]


def test_a_doubtful_pair_gives_the_same_bits_each_time_and_stops_at_the_time_limit():
    first, second = (register(SOURCE, STRANGER, 0.05, threads=threads) for threads in (1, 3))
    assert np.array_equal(first.transform, second.transform)
    assert first.confidence == second.confidence
    hurried = register(SOURCE, STRANGER, 0.05, time_limit=1e-6)
    assert hurried.timed_out
    assert len(hurried.matches) < len(first.matches) / 2


@pytest.fixture(scope="module")
def campus():
    lidar, rng = Lidar(48, 600), np.random.default_rng(0)
    return np.vstack([apply(pose, lidar.scan(TOWN, pose, rng)) for pose in ROUTE[::6]])


@pytest.mark.parametrize("turn", [(0, 0, 0), (np.pi, 0, 0), (1.2, -0.8, 0.4)])
def test_a_large_map_is_narrowed_whichever_way_is_up(campus, turn):
    frame, tilt = rigid(rotation_by(turn), (5e5, 5e6, 80)), rigid(rotation_by([0.3, 2, -1]))
    site = prepare(apply(frame, campus), 0.5)
    for index in (33, 171):
        result = register(apply(tilt, town_scan(index)), site)
        assert "places" in result.timings
        assert result.ok, result.reason
        assert_pose(result.transform, frame @ ROUTE[index] @ invert(tilt), 0.3, 0.1)


def test_narrowing_keeps_a_twin_and_finds_no_scan_from_elsewhere(campus):
    near = campus[np.linalg.norm(campus - ROUTE[33, :3, 3], axis=1) < 85]
    copy = apply(upright_pose(20_000.7, 30.6, 4, 0.64), near[::2])
    localizer = Localizer(np.vstack([campus, copy]), 0.5)
    twin = localizer.locate(town_scan(33))
    assert twin.status == "ambiguous"
    assert twin.confidence <= 0.5
    localizer.reset()
    elsewhere = Lidar().scan(TOWN * [1, -1, 1, 1, 1, 1, 1], ROUTE[40], np.random.default_rng(0))
    assert not localizer.locate(elsewhere).ok


def test_real_streets_that_look_alike_are_not_taken_for_each_other(data):
    pytest.importorskip("laspy", reason="laspy is not installed")
    files, _, poses = datasets.sequence(data / "sequences/kitti00_street")
    for target, source in ((29, 60), (30, 61), (33, 64)):
        result = register(datasets.cloud(files[source]), datasets.cloud(files[target]), 0.5)
        truth = invert(poses[target]) @ poses[source]
        assert not result.ok or datasets.Tolerance(5, 2).accepts(result.transform, truth)
