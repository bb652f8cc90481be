"""Ordinary events that must not stop a localiser, and the clients that were written for AMCL."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from lasers import FLOOR, WALK, floor_grid
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import GetParameters
from std_srvs.srv import Empty
from support import assert_pose
from talk import LATCHED, next_stamp, send_tf, set_parameter

from trivoc_ros.files.grids import save_grid
from trivoc_ros.grid import Grid
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.messages.decode.laser import decode_grid
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import grid_message, laser_message
from trivoc_ros.synthetic.lidar import Laser

LOCALIZER = {"mode": "localization", "transform_tolerance": 0}


def send_sweep(node, stamp, pose=WALK[0]):
    ranges = Laser().ranges(FLOOR, pose, np.random.default_rng(0))
    node.publish("scan", laser_message(stamp, "base_link", Laser().angles, ranges))


def place(node):
    """The status of one more scan of a robot that stands."""
    stamp = next_stamp()
    send_tf(node, "odom", "base_link", np.eye(4), stamp)
    send_sweep(node, stamp)
    return node.status(stamp)


def test_odometry_that_reaches_tf_late_costs_no_scan():
    with Harness(LOCALIZER) as node:
        node.deliver("map", grid_message("map", floor_grid()), latched=True)
        assert place(node)["message"] == "ok"
        stamps = [next_stamp() for _ in range(5)]
        for stamp in stamps:
            send_sweep(node, stamp)
            node.spin(0.1)
        send_tf(node, "odom", "base_link", np.eye(4), stamps[-1])
        assert [node.status(stamp)["message"] for stamp in stamps] == ["ok"] * 5


def test_a_changed_map_comes_into_use():
    with Harness(LOCALIZER) as node:
        for frame in ("map", "other"):
            node.deliver("map", grid_message(frame, floor_grid()), latched=True)
            node.wait(
                lambda f=frame: (
                    place(node) and any(t.header.frame_id == f for t in node.transforms())
                ),
                f"{frame} -> odom",
            )
        assert place(node)["message"] == "ok"


def test_a_change_that_cannot_be_applied_is_taken_back_alone():
    def voxel_size():
        request = GetParameters.Request(names=["voxel_size"])
        return node.call("trivoc/get_parameters", GetParameters, request).values[0].double_value

    with Harness(LOCALIZER | {"voxel_size": 0.1}) as node:
        node.deliver("map", grid_message("map", floor_grid()), latched=True)
        assert place(node)["message"] == "ok"
        set_parameter(node, "voxel_size", 50.0)
        assert set_parameter(node, "map_frame", "site").successful
        node.wait(lambda: voxel_size() == 0.1, "the old voxel size")
        assert place(node)["voxel_size"] == "0.1"
        node.wait(lambda: any(t.header.frame_id == "site" for t in node.transforms()), "site")
        assert "voxel_size = 50.0 is taken back" in node.log


def test_amcls_clients_get_a_start_the_last_pose_the_map_and_their_service(tmp_path):
    twins = Grid(np.tile(floor_grid().cells, (1, 2)), 0.05, floor_grid().origin)
    save_grid(tmp_path / "site.yaml", twins)
    given = {"map_file": str(tmp_path / "site.yaml"), "initial_pose": [6.4, -3.9, 1.5]}
    with Harness(LOCALIZER | given) as node:
        assert [place(node)["message"] for _ in range(3)] == ["ok"] * 3
        poses, grids = [], []
        node.node.create_subscription(
            PoseWithCovarianceStamped, "trivoc/pose", poses.append, LATCHED
        )
        node.node.create_subscription(OccupancyGrid, "trivoc/map", grids.append, LATCHED)
        node.wait(lambda: poses and grids, "what is latched")
        assert stamp_of(poses[0]) == stamp_of(node.heard["trivoc/status"][-1])
        assert_pose(decode_transform(poses[0].pose.pose), WALK[0], 1, 0.05)
        assert np.array_equal(decode_grid(grids[0]).cells, twins.cells)
        node.call("trivoc/reinitialize_global_localization", Empty, Empty.Request())
        assert place(node)["message"] == "ambiguous"
