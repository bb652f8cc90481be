"""Awkward input, through each mode that reads clouds."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import ROUTE, SECOND, assert_pose, driven, plain_cloud, town_map, town_scan

from trivoc_ros.geometry import apply, shift
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import Settings
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import upright_pose

MODES = ["correspondences", "clouds", "odometry", "localization"]
FAR = shift([5e5, 5e6, 90])


def awkward_cloud(points, frame):
    """Big-endian, unaligned float64 among other fields, in padded rows, with junk points."""
    junk = [
        [np.nan] * 3,
        [np.inf, 0, 0],
        [1e13] * 3,
        *[[0, 0, 0]] * (5000 + -(len(points) + 3) % 4),
    ]
    points = np.vstack([junk, points])
    records = np.zeros(
        (4, len(points) // 4 + 1), [("ring", "u1"), *((n, ">f8") for n in "zxy"), ("t", "u2")]
    )
    for axis, name in enumerate("xyz"):
        records[name][:, :-1] = points[:, axis].reshape(4, -1)
    fields = [SimpleNamespace(name=n, offset=records.dtype.fields[n][1], datatype=8) for n in "xyz"]
    layout = {
        "height": 4,
        "width": len(points) // 4,
        "point_step": 27,
        "row_step": records.strides[0],
    }
    return plain_cloud(
        [], frame=frame, fields=fields, is_bigendian=True, data=records.tobytes(), **layout
    )


class Rig:
    """Asks any mode for the pose of one scan, relative to a reference scan or to a map."""

    def __init__(self, name, reference, base_frame="", place=None):
        self.place = np.eye(4) if place is None or name == "odometry" else place
        settings = Settings(
            mode=name,
            voxel_size=0.5,
            inlier_threshold=1.0,
            base_frame=base_frame,
            use_odometry=False,
        )
        self.name, self.mode, self.stamp = (
            name,
            MODE_CLASSES[name](settings, FrameTree().lookup),
            SECOND,
        )
        self.reference = apply(self.place, reference)
        if name == "localization":
            self.mode.receive("map", awkward_cloud(self.reference, "map"))
        elif name == "odometry":
            self.run({"scan": awkward_cloud(reference, "lidar")})

    def run(self, messages, epoch=0):
        self.stamp += SECOND // 10
        return self.mode.run(
            Job(self.stamp, {topic: messages[topic] for topic in self.mode.topics}, epoch)
        )

    def ask(self, points, truth, spoil=None):
        source = awkward_cloud(points, "lidar")
        vars(source).update(spoil or {})
        target = (
            apply(self.place @ truth, points) if self.name == "correspondences" else self.reference
        )
        return self.run({"scan": source, "source": source, "target": awkward_cloud(target, "site")})


@pytest.mark.parametrize("name", MODES)
def test_awkward_layouts_junk_points_and_utm_give_the_right_pose(name):
    rig = Rig(name, town_scan(0), place=FAR)
    points = np.vstack([town_scan(2)[::3], np.tile(town_scan(2)[:1], (3000, 1))])  # and repeats
    outcome = rig.ask(points, driven(2))
    assert outcome.status == "ok", outcome.reason
    assert_pose(outcome.tf.transform, rig.place @ driven(2), 0.1, 0.03)
    if name == "correspondences":
        assert outcome.registration.inliers[0] >= 5003  # the junk rows keep their numbers


@pytest.mark.parametrize("name", MODES)
def test_bad_input_gives_no_pose_and_the_next_is_solved(name):
    rig = Rig(name, town_scan(0))
    for points, spoil, status in (
        (town_scan(1)[::9], {"row_step": 5}, "invalid_input"),
        (town_scan(1)[::9], {"fields": []}, "invalid_input"),
        (np.empty((0, 3)), None, "too_few_points"),
    ):
        outcome = rig.ask(points, driven(1), spoil)
        assert (outcome.status, outcome.tf, outcome.pose) == (status, None, None)
    assert rig.ask(town_scan(1)[::3], driven(1)).status == "ok"


@pytest.mark.parametrize("name", MODES[1:])
@pytest.mark.parametrize("walls", [0, 2])
def test_a_floor_or_a_corridor_gives_no_pose(name, walls):
    world = np.array([[0, side, 2, 500, 0.5, 2, 0] for side in (-3.0, 4.0)])[:walls]
    scans = [
        Lidar().scan(world, upright_pose(x, 0, 1.8, 0), np.random.default_rng(x)) for x in (0, 1)
    ]
    outcome = Rig(name, scans[0]).ask(scans[1], np.eye(4))
    assert (outcome.status, outcome.tf) == ("degenerate", None)
    assert np.linalg.eigvalsh(outcome.registration.covariance).max() > 100


@pytest.mark.parametrize("name", MODES[2:])
def test_a_missing_extrinsic_is_never_the_identity(name):
    outcome = Rig(name, town_scan(0), base_frame="auto").ask(town_scan(0), np.eye(4))
    assert (outcome.status, outcome.tf) == ("missing_transform", None)


def test_localization_searches_afresh_after_a_jump_in_time_and_holds_a_still_sensor():
    rig = Rig("localization", town_map())
    scan = {"scan": plain_cloud(town_scan(9))}
    outcomes = [rig.run(scan, epoch) for epoch in [0] * 30 + [1]]
    assert [o.registration.searched for o in outcomes] == [True, *[False] * 29, True]
    for outcome in outcomes:
        assert_pose(outcome.pose.transform, ROUTE[9], 0.05, 0.02)
