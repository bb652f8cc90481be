import numpy as np
import pytest
from support import ROUTE, TOWN, assert_pose, hall_scan, town_map, town_scan

from benchmarks import datasets
from trivoc_ros import InputError, Localizer
from trivoc_ros.geometry import apply, shift
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import town, upright_pose

FAR = shift([5e5, 5e6, 80])


@pytest.mark.parametrize("voxel_size", [0.5, None])
def test_finds_then_follows_then_finds_again(voxel_size):
    localizer = Localizer(apply(FAR, town_map()), voxel_size)
    for index, searched in ((9, True), (10, False), (11, False), (49, True), (50, False)):
        result = localizer.locate(town_scan(index))
        assert (result.ok, result.searched) == (True, searched)
        assert_pose(result.transform, FAR @ ROUTE[index], 0.2, 0.05)


def test_a_scan_from_elsewhere_is_refused_and_the_track_regained():
    localizer, rng = Localizer(town_map(), 0.5), np.random.default_rng(0)
    other = town(1, ROUTE[:, :2, 3])
    assert localizer.locate(town_scan(9)).ok
    results = [localizer.locate(Lidar().scan(other, ROUTE[index], rng)) for index in (10, 14, 18)]
    assert [(r.ok, r.event) for r in results] == [(False, "lost"), (False, ""), (False, "")]
    assert localizer.locate(town_scan(13)).event == "regained"


@pytest.mark.parametrize("apart", [400, 400.37])
def test_two_places_alike_are_ambiguous_until_an_initial_pose_picks_one(apart):
    twin = shift([apart, 0, 0])
    localizer = Localizer(np.vstack([town_map(), apply(twin, town_map())]), 0.5)
    for index in (9, 13):
        assert localizer.locate(town_scan(index)).status == "ambiguous"
    for place in (twin, np.eye(4)):
        localizer.set_initial_pose(place @ ROUTE[10] @ upright_pose(3, -3, -1.8, 0.6))
        for index in (10, 11):
            result = localizer.locate(town_scan(index))
            assert result.ok
            assert_pose(result.transform, place @ ROUTE[index], 0.2, 0.05)


def test_a_wrong_initial_pose_is_not_believed():
    localizer = Localizer(town_map(), 0.5)
    localizer.set_initial_pose(ROUTE[50])
    assert_pose(localizer.locate(town_scan(9)).transform, ROUTE[9], 0.2, 0.05)


@pytest.mark.parametrize("with_odometry", [True, False])
def test_joined_scans_settle_what_one_cannot(with_odometry):
    """The map holds a copy of all that the first scans see, but not of the road that led there."""
    lidar, rng = Lidar(reach=30), np.random.default_rng(0)
    indices = range(10, 52, 2)
    scans = [lidar.scan(TOWN, ROUTE[index], rng) for index in indices]
    whole = datasets.stitched(scans, ROUTE[indices])
    copies = [
        apply(shift([300 * (1 + k), 0, 0]) @ ROUTE[indices[k]], scans[k]) for k in range(0, 21, 2)
    ]
    localizer = Localizer(np.vstack([whole, *copies]), 0.5)
    for index, scan in list(zip(indices, scans, strict=True))[::2]:
        result = localizer.locate(scan, odometry=FAR @ ROUTE[index] if with_odometry else None)
        if result.ok:
            break
    assert "joined" in result.reason
    assert_pose(result.transform, ROUTE[index], 0.3, 0.1)


def test_an_unusable_map_is_an_error():
    with pytest.raises(InputError, match="The map fills only 0 voxels"):
        Localizer(np.empty((0, 3)), 0.5)


def test_a_real_map(data):
    scans, poses = datasets.kitti_drive(data)
    localizer = Localizer(datasets.stitched(scans[::2], poses[::2]), voxel_size=0.5)
    rng, located = np.random.default_rng(0), 0
    for scan, truth in zip(scans[1::2], poses[1::2], strict=True):
        scan, truth = datasets.random_heading(scan, truth, rng)
        localizer.reset()
        result = localizer.locate(scan)
        if result.ok:
            assert_pose(result.transform, truth, 2, 0.3)
            located += 1
    assert located >= 14
    for _ in range(2):  # with a track, and then with none
        assert not localizer.locate(datasets.cloud(data / "kitti00/full/000094.bin")).ok
        localizer.reset()


@pytest.mark.parametrize("rows", [(14, 4), (20, 21, 22, 23, 15), (22, 23, 24, 25, 2)])
def test_a_jump_along_a_real_street_is_not_taken_for_the_best_fit_nearby(data, rows):
    scans, poses = datasets.kitti_drive(data)
    localizer = Localizer(datasets.stitched(scans[::2], poses[::2]), voxel_size=0.5)
    results = [localizer.locate(scans[row], tick / 10) for tick, row in enumerate(rows)]
    assert results[-1].ok
    assert_pose(results[-1].transform, poses[rows[-1]], 2, 0.3)


def test_an_initial_pose_at_the_mirror_image_of_the_place_is_not_believed():
    places = [upright_pose(x, y, 0, 0) for x in (-1, 1.5) for y in (-1, 1)]
    localizer = Localizer(datasets.stitched([hall_scan(place) for place in places], places), 0.2)
    truth = upright_pose(1, 0.5, 0, 0.2)
    localizer.set_initial_pose(upright_pose(0, 0, 0, np.pi) @ truth)
    assert_pose(localizer.locate(hall_scan(truth)).transform, truth, 0.3, 0.05)


def test_a_gate_holds_for_joined_scans_too():
    localizer = Localizer(town_map(), 0.5, max_translation=2)
    localizer.set_initial_pose(ROUTE[0])
    assert not any(localizer.locate(town_scan(index)).ok for index in (30, 34, 38))


def test_a_fast_sensor_is_soon_followed_without_a_search():
    localizer = Localizer(town_map(), 0.5)
    assert not [localizer.locate(town_scan(index)) for index in range(10, 26, 4)][-1].searched


def test_real_scans_from_a_like_front_that_the_map_lacks_are_not_placed(data):
    pytest.importorskip("laspy", reason="laspy is not installed")
    files, stamps, poses = datasets.sequence(data / "sequences/livox_building")
    site = datasets.stitched([datasets.cloud(file) for file in files[1:150:3]], poses[1:150:3])
    localizer = Localizer(site, 0.25)
    assert not any(
        localizer.locate(datasets.cloud(files[i]), stamps[i]).ok for i in range(365, 375)
    )
