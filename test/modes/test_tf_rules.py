"""What reaches TF, and when. The node and replay share these rules."""

import numpy as np
import pytest
from support import ROUTE, SECOND, driven, plain_cloud, plain_transform, town_map, town_scan
from worlds import at

from trivoc_ros.geometry import apply, invert
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.timing.intake import Intake
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import Settings

TENTH, START, BLIND = SECOND // 10, 1000 * SECOND, np.ones((3, 3))
MOUNTING = at(0.5, 0.1, 1, 0.4)


class Robot:
    """A mode whose scans come at 10 Hz on its clock."""

    def __init__(self, mode, **settings):
        self.tree, self.clock = FrameTree(), START
        settings = Settings(mode=mode, voxel_size=0.5, **{"base_frame": ""} | settings)
        self.mode = MODE_CLASSES[mode](settings, self.tree.lookup)
        self.mode.tree, self.intake = self.tree, Intake(self.mode.topics)
        self.mode.receive("map", plain_cloud(town_map(), frame="map"))

    def link(self, parent, child, pose=MOUNTING, static=True):
        self.tree.add(plain_transform(parent, child, pose, self.clock + TENTH), static)

    def scan(self, index, points=None, ahead=0, wheels=None):
        if wheels:
            self.link(wheels, "lidar", driven(index), static=False)
        self.clock += TENTH
        points = town_scan(index) if points is None else points
        for topic in self.mode.topics:
            frame = "other" if topic == "target" else "lidar"
            cloud = plain_cloud(points, self.clock + ahead, frame)
            jobs = self.intake.add(topic, cloud, 0, self.clock)
        return self.mode.run(*jobs)


CORRECTING = {
    "localization": {"odom_frame": "wheels"},
    "odometry": {"guess_frame": "wheels", "bridge_time": 30},
}


@pytest.mark.parametrize("mode", CORRECTING)
@pytest.mark.parametrize(("tolerance", "offsets"), [(0.3, [0, 3, 4]), (0, [0, 1])])
def test_a_correction_is_stamped_ahead_and_reaches_back_to_its_first_scan(mode, tolerance, offsets):
    robot = Robot(mode, transform_tolerance=tolerance, **CORRECTING[mode])
    stamps = [stamp for i in (0, 1) for stamp in robot.scan(i, wheels="wheels").tf_stamps]
    assert stamps == [START + TENTH * (1 + offset) for offset in offsets]


def test_a_correction_outlasts_blind_scans_but_only_a_second_of_contradiction():
    robot = Robot("localization", odom_frame="wheels", max_translation=2)
    first = robot.scan(0, wheels="wheels").tf.transform
    for _ in range(25):
        assert robot.scan(0, BLIND, wheels="wheels").tf.transform == pytest.approx(first)
    carried = [robot.scan(0, town_scan(150)[::2], wheels="wheels") for _ in range(12)]
    assert not any(outcome.pose for outcome in carried)
    assert [outcome.tf is not None for outcome in carried] == [True] * 11 + [False]
    assert robot.mode.correction.at(robot.clock) is None
    assert robot.scan(0, wheels="wheels").tf.transform == pytest.approx(first, abs=0.02)


@pytest.mark.parametrize(("hold_time", "speed", "held"), [(0, 0, 0), (0.3, 1, 3), (0.3, 0, 6)])
def test_hold_time_ends_a_correction_unless_the_wheels_stand(hold_time, speed, held):
    robot = Robot("localization", odom_frame="wheels", hold_time=hold_time)
    robot.scan(0, wheels="wheels")
    blind = [robot.scan(speed * index, BLIND, wheels="wheels") for index in range(1, 7)]
    assert sum(outcome.tf is not None for outcome in blind) == held


def test_a_robot_that_has_stood_past_hold_time_outlasts_one_bad_scan():
    robot = Robot("localization", odom_frame="wheels", hold_time=0.3, max_translation=2)
    for points in [None, *[BLIND] * 5, town_scan(150)[::2]]:
        outcome = robot.scan(0, points, wheels="wheels")
    assert outcome.pose is None
    assert outcome.tf is not None


@pytest.mark.parametrize("mode", ["odometry", "localization", "clouds"])
@pytest.mark.parametrize(("wild_at", "seconds"), [(0, 60), (1, 2), (3, 2), (3, 60)])
def test_a_lone_stamp_from_the_future_never_reaches_tf(mode, wild_at, seconds):
    robot = Robot(mode, use_odometry=False)
    outcomes = [robot.scan(i, ahead=seconds * SECOND * (i == wild_at)) for i in range(5)]
    assert [outcome.tf is None for outcome in outcomes] == [i == wild_at for i in range(5)]
    assert "ahead" in outcomes[wild_at].reason
    assert not (wild_at and any(outcome.event for outcome in outcomes))


def test_a_clock_that_steps_forward_for_good_costs_one_scan():
    robot = Robot("odometry")
    outcomes = [robot.scan(i, ahead=3 * SECOND * (i >= 2)) for i in range(5)]
    assert [outcome.trusted for outcome in outcomes] == [True, True, False, True, True]


@pytest.mark.parametrize("mode", ["odometry", "localization", "clouds"])
def test_a_mounted_sensor_is_moved_through_its_root(mode):
    robot = Robot(mode, use_odometry=False)
    robot.link("base", "mast")
    robot.link("mast", "lidar")
    outcome = robot.scan(2)
    assert (outcome.pose.child, outcome.tf.child) == ("lidar", "base")
    assert outcome.tf.transform @ MOUNTING @ MOUNTING == pytest.approx(outcome.pose.transform)


@pytest.mark.parametrize(
    ("mode", "links", "cure"),
    [
        ("odometry", [("base", "lidar", True), ("odom", "base", False)], "guess_frame to 'odom'"),
        ("odometry", [("wheels", "lidar", False)], "guess_frame to 'wheels'"),
        ("odometry", [("odom", "lidar", True)], "odom_frame a new name"),
        ("localization", [("wheels", "lidar", False)], "odom_frame 'wheels'"),
        ("clouds", [("base", "lidar", True), ("base", "other", True)], "publish_tf off"),
        ("clouds", [("lidar", "other", True)], "publish_tf off"),
    ],
)
def test_no_frame_gets_a_second_parent_and_the_cure_is_given_once(mode, links, cure):
    robot = Robot(mode, use_odometry=False)
    for parent, child, static in links:
        robot.link(parent, child, static=static)
    first, second = robot.scan(0), robot.scan(1)
    assert (first.tf, second.tf, second.warning) == (None, None, "")
    assert first.trusted
    assert cure in first.warning
    assert cure in second.reason


def test_its_own_broadcasts_and_a_publisher_long_gone_are_no_parents():
    robot = Robot("odometry")
    robot.link("base", "lidar")
    robot.link("wheels", "base", static=False)
    robot.clock += 11 * SECOND
    robot.tree.note_sent("base", robot.clock + TENTH)
    robot.link("odom", "base", static=False)
    assert robot.scan(0).tf.child == "base"


@pytest.mark.parametrize("clock_first", [True, False])
@pytest.mark.parametrize("lap", [4, 30])
def test_a_looping_bag_restarts_once_whichever_goes_back_first(clock_first, lap):
    robot = Robot("odometry")
    for index in range(lap):
        robot.scan(index % 2, None if index < 2 else BLIND)

    def jump():
        robot.clock -= lap * TENTH
        robot.intake.expect_jump()

    if clock_first:
        jump()
        robot.scan(0, BLIND, ahead=lap * TENTH)  # still of the old lap
        robot.clock -= TENTH
    elif lap < 10:
        robot.intake.expect_jump()  # so short a step back needs the clock's word
    outcomes = [robot.scan(40, ahead=0 if clock_first else -lap * TENTH)]
    if not clock_first:
        jump()
    outcomes += [robot.scan(index) for index in (41, 42)]
    assert [outcome.event for outcome in outcomes] == ["restarted", "", ""]
    place = apply(invert(ROUTE[40]), ROUTE[42, :3, 3])
    assert outcomes[2].tf.transform[:3, 3] == pytest.approx(place, abs=0.05)
