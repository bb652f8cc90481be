import numpy as np
from lasers import FLOOR, WALK, assert_in_plane, floor_grid
from support import assert_pose
from talk import link_at, next_stamp, send_tf

from trivoc_ros.geometry import invert
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import grid_message, laser_message
from trivoc_ros.synthetic.lidar import Laser
from trivoc_ros.synthetic.scenes import upright_pose

ODOM, MOUNTING = upright_pose(3, -7, 0, 2), upright_pose(0.2, 0, 0.3, np.pi)


def walk(node):
    send_tf(node, "base_link", "laser", MOUNTING)
    for pose in WALK[:4]:
        stamp, ranges = (
            next_stamp(),
            Laser().ranges(FLOOR, pose @ MOUNTING, np.random.default_rng(0)),
        )
        send_tf(node, "odom", "base_link", invert(ODOM) @ pose, stamp)
        node.publish("scan", laser_message(stamp, "laser", Laser().angles, ranges))
        assert node.status(stamp)["message"] == "ok"
    return stamp


def test_in_amcls_place_with_a_map_server_and_no_initial_pose():
    with Harness({"mode": "localization", "transform_tolerance": 0}) as node:
        node.deliver("map", grid_message("map", floor_grid()), latched=True)
        correction = link_at(node, walk(node), "map", "odom")
    assert_pose(correction @ invert(ODOM) @ WALK[3], WALK[3], 0.5, 0.05)
    assert_in_plane(correction)


def test_odometry_finds_the_wheels_and_corrects_them():
    with Harness(
        {"mode": "odometry", "odom_frame": "odom_laser", "transform_tolerance": 0}
    ) as node:
        correction = link_at(node, walk(node), "odom_laser", "odom")
    assert_pose(correction @ invert(ODOM) @ WALK[3], invert(WALK[0]) @ WALK[3], 0.5, 0.05)
