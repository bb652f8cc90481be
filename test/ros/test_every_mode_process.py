"""Every mode as a process that cannot import the optional libraries."""

import signal
import sys
from contextlib import ExitStack
from functools import partial

import pytest
from support import assert_pose, driven, room_views, town_scan
from talk import MATCHES, link_at, send, send_scan, set_parameter

from trivoc_ros.modes.settings import MODES
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message

NODE = "import sys\n{}\nfrom trivoc_ros.ros.main import main\nsys.exit(main())"
WITHOUT = "sys.modules.update(dict.fromkeys({}))"
OPTIONAL = ["open3d", "cv2", "matplotlib", "rosbags", "tqdm"]
FAULT = """
from trivoc_ros.modes.pairs import CorrespondencesMode as Mode
align = Mode.align
def fail_once(*_):
    Mode.align = align
    raise ZeroDivisionError("injected")
Mode.align = fail_once
"""


def started(prelude, parameters):
    return Harness(parameters, program=[sys.executable, "-c", NODE.format(prelude)])


def test_each_mode_warns_of_silence_solves_and_exits_cleanly(opencv):
    with ExitStack() as stack:
        nodes = {}
        for mode in MODES:
            blocked = [name for name in OPTIONAL if (mode, name) != ("rgbd", "cv2")]
            parameters = {
                "mode": mode,
                "base_frame": "",
                "use_odometry": False,
                "strictness": 1,
            }
            nodes[mode] = stack.enter_context(started(WITHOUT.format(blocked), parameters))
        for node in nodes.values():
            node.wait(lambda node=node: "nothing publishes it" in node.log, "the silence warning")
            assert f"No data on {node.namespace}/" in node.log
            assert set_parameter(node, "max_range", 90).successful

        for node in (nodes[mode] for mode in MODES if mode != "keyframes"):  # which may be idle
            node.wait(lambda node=node: "No pose for" in node.health()["message"], "an error")
            status = node.diagnostics()[-1].status[0]
            assert (status.level, status.name[:20]) == (status.ERROR, "trivoc: registration")

        assert set_parameter(nodes["correspondences"], "inlier_threshold", 0.06).successful
        for mode, clouds in (("correspondences", ()), ("clouds", room_views(0)[:2])):
            assert nodes[mode].status(send(nodes[mode], *clouds))["message"] == "ok"
        nodes["localization"].deliver("map", cloud_message(0, "map", town_scan(0)), latched=True)
        for mode, parent in (("odometry", "odom"), ("localization", "map")):
            node = nodes[mode]
            scan = partial(send_scan, node, frame=mode)  # the nodes share one TF tree
            node.wait(lambda scan=scan: scan(town_scan(0))[1]["message"] == "ok", "a pose")
            assert_pose(link_at(node, scan(town_scan(2))[0], parent, mode), driven(2), 0.2, 0.05)

        assert "No pose" not in nodes["localization"].health()["message"]
        for index, node in enumerate(nodes.values()):
            assert node.stop((signal.SIGINT, signal.SIGTERM)[index % 2]) == 0
            assert "Traceback" not in node.log


@pytest.mark.parametrize(
    ("parameters", "cure"),
    [({"mode": "rgbd"}, "pip install opencv"), ({"front_end": "open3d"}, "pip install open3d")],
)
def test_a_missing_library_stops_the_start_with_its_install_command(parameters, cure):
    with started(WITHOUT.format(OPTIONAL), parameters) as node:
        assert node.process.wait(30) == 2
        assert cure in node.log


def test_an_exception_in_the_worker_is_reported_and_the_node_goes_on():
    with started(FAULT, MATCHES) as node:
        status = node.status(send(node))
        assert (status["message"], status["reason"][:27]) == (
            "internal_error",
            "ZeroDivisionError: injected",
        )
        assert node.status(send(node))["message"] == "ok"
        assert "fail_once" in node.log
