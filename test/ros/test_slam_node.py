import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from support import SECOND, assert_pose
from talk import link_at, next_stamp, send_scan, send_tf, set_parameter
from visualization_msgs.msg import MarkerArray
from worlds import slipping_wheels

from trivoc_ros import Mapper, read_cloud, read_grid
from trivoc_ros.geometry import invert
from trivoc_ros.messages.decode import decode_transform, stamp_of
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.slam import SlamMode
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.map_keeper import MapKeeper
from trivoc_ros.ros.messages import laser_message
from trivoc_ros.synthetic.lidar import Laser, Lidar
from trivoc_ros.synthetic.scenes import loop, offices, town, upright_pose

pytest.importorskip("gtsam", reason="GTSAM is not installed")
RING = loop(100, 1.6)[:-1]
WORLD, TO_MAP, AHEAD = town(3, RING[:, :2, 3]), invert(RING[0]), 3 * SECOND // 10
SLAM = {"mode": "slam", "voxel_size": 0.5, "base_frame": "lidar"}


def scan(pose):
    return Lidar(24, 400, reach=30).scan(WORLD, pose, np.random.default_rng(0))


def latched(node, topic, kind):
    return node.listen(f"trivoc/{topic}", kind, latched=True)


def save(node):
    return node.call("trivoc/save", Trigger, Trigger.Request())


def is_running(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


def test_it_maps_a_loop_saves_and_resumes_and_a_kill_spares_the_files(tmp_path):
    files = {"output": str(tmp_path / "site.pcd"), "save_graph": str(tmp_path / "site.graph")}
    with Harness(SLAM | files) as node:
        assert "No scan is in the map" in save(node).message
        route = [*RING, *RING[:5]]
        stamps = [send_scan(node, scan(pose))[0] for pose in route]
        assert save(node).success
        maps, paths = latched(node, "map", PointCloud2), latched(node, "path", PathMessage)
        loops = latched(node, "loop_markers", MarkerArray)
        node.wait(lambda: paths and stamp_of(paths[-1].poses[-1]) == stamps[-1], "the whole path")
        node.wait(lambda: maps and loops and loops[-1].markers[0].points, "the map and a loop")
        for pose in paths[-1].poses:
            truth = TO_MAP @ route[stamps.index(stamp_of(pose))]
            assert_pose(decode_transform(pose.pose), truth, 0.3, 0.1)
        stamp, status = send_scan(node, scan(RING[5]))
        pose = link_at(node, stamp + AHEAD, "map", "odom") @ link_at(node, stamp, "odom", "lidar")
        assert_pose(pose, TO_MAP @ RING[5], 0.2, 0.05)
        assert (maps[-1].header.frame_id, status["message"]) == ("map", "ok")
        assert not set_parameter(node, "resume", "other.graph").successful
        workers = node.processes()[1:]
        assert node.stop() == 0
        assert "Traceback" not in node.log
    size = len(read_cloud(files["output"]))
    assert len(workers) == 1

    with Harness(SLAM | files | {"resume": files["save_graph"]}) as node:
        node.wait(lambda: not is_running(workers[0]), "the last node's worker to end")
        status = node.wait(
            lambda: (sent := send_scan(node, scan(RING[30])))[1]["message"] == "ok" and sent,
            "a fix",
        )
        assert status[1]["event"] == "relocalized"
        assert_pose(link_at(node, status[0] + AHEAD, "map", "odom"), TO_MAP @ RING[30], 0.2, 0.05)
        client = node.node.create_client(Trigger, "trivoc/save")
        node.wait(client.service_is_ready, "the service")
        client.call_async(Trigger.Request())
        deadline = time.monotonic() + 30
        while not list(tmp_path.glob(".trivoc-*")) and time.monotonic() < deadline:
            time.sleep(0.0002)
        assert time.monotonic() < deadline
        for pid in node.processes()[::-1]:
            os.kill(pid, signal.SIGKILL)
    assert len(Mapper.load(files["save_graph"]).keyframes()) > 25
    assert len(read_cloud(files["output"])) > 0.9 * size


def test_a_laser_on_wheels_gives_a_growing_grid_and_leaves_odom_to_them(tmp_path):
    route, rng = (
        [upright_pose(x, 0, 0, 0) for x in np.arange(2, 14, 0.25)],
        np.random.default_rng(0),
    )
    parameters = {"mode": "slam", "base_frame": "laser", "output": str(tmp_path / "floor.yaml")}
    with Harness(parameters) as node:
        grids, known = latched(node, "map", OccupancyGrid), []
        for index, (pose, wheels) in enumerate(zip(route, slipping_wheels(route), strict=True)):
            stamp, ranges = next_stamp(), Laser().ranges(offices(0), pose, rng)
            send_tf(node, "odom", "laser", wheels, stamp)
            node.publish("scan", laser_message(stamp, "laser", Laser().angles, ranges))
            assert node.status(stamp)["message"] == "ok"
            if index in (0, len(route) - 1):
                node.wait(lambda: len(grids) > len(known), "a grid")
                known.append(np.count_nonzero(np.array(grids[-1].data) == 0))
        node.wait(lambda: np.count_nonzero(np.array(grids[-1].data) == 0) > 1.5 * known[0], "more")
        pose = link_at(node, stamp + AHEAD, "map", "odom") @ wheels
        assert_pose(pose, invert(route[0]) @ route[-1], 0.3, 0.05)
        assert save(node).success
        assert len([t for t in node.transforms() if t.child_frame_id == "laser"]) <= len(route)
    assert len(read_grid(tmp_path / "floor.yaml").walls()) > 500


@pytest.mark.parametrize(
    ("code", "words", "cause"),
    [
        ("sys.modules['gtsam'] = None", [], "pip install gtsam"),
        ("", ["-p", "resume:=absent.graph"], "absent.graph is not a file"),
        ("", ["-p", "output:=/absent/site.pcd"], "make the folder /absent"),
    ],
)
def test_it_refuses_at_the_start_with_the_cure(code, words, cause):
    program = f"import sys\n{code}\nfrom trivoc_ros.ros.main import main\nsys.exit(main())"
    command = [sys.executable, "-c", program, "--ros-args", "-p", "mode:=slam", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_keyframe_is_read_before_the_tracker_can_change_it():
    readers = []

    class Watched:
        def __reduce__(self):
            readers.append(threading.current_thread())
            return dict, ()

    mode = SlamMode(Settings(mode="slam"), lambda *_: None)
    with Harness({}) as peer:
        keeper = MapKeeper(peer.node, mode, None, None)
        mode.keep(Watched())
        keeper.close()
    assert readers == [threading.current_thread()]


def test_a_map_that_cannot_be_published_still_grows_and_is_saved(tmp_path):
    code = (
        "from trivoc_ros.ros import main, map_output\n"
        "def refuse(*_): raise RuntimeError('too large a message')\n"
        "map_output.MapOutput.publish = refuse\n"
        "raise SystemExit(main.main())"
    )
    graph = tmp_path / "site.graph"
    with Harness(SLAM | {"save_graph": str(graph)}, program=[sys.executable, "-c", code]) as node:
        send_scan(node, scan(RING[0]))
        node.wait(lambda: "too large a message" in node.log, "the failure")
        for pose in RING[1:8]:
            send_scan(node, scan(pose))
        assert save(node).success
        assert "The map cannot be shown" in node.log
    assert len(Mapper.load(graph).keyframes()) > 2
