"""A small SLAM back end that gets all its edges from a node in `keyframes` mode.

    ros2 launch trivoc_ros trivoc.launch.py mode:=keyframes voxel_size:=0.5
    python examples/back_end.py scans/ path.txt

It reads a folder of scans, and writes each keyframe's number and position. It needs GTSAM.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from pathlib import Path

import gtsam
import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from trivoc_ros import read_cloud
from trivoc_ros.files.sequences import list_scans
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import decode_transform
from trivoc_ros.messages.outcome import Link
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import cloud_message

EVERY, LOOPS_EVERY, LEAST_LOOP = 4, 3, 20  # scans for a keyframe; and then in keyframes
NO_GUESS, ROUGH = np.zeros((6, 6)), np.diag([2.0] * 3 + [0.5] * 3) ** 2
PATIENCE = 60.0


class Client:
    def __init__(self) -> None:
        self.node = rclpy.create_node("back_end")
        self._keyframes = self.node.create_publisher(PointCloud2, "keyframes", 100)
        self._requests = self.node.create_publisher(Odometry, "requests", 100)
        self._edges: list[Odometry] = []
        self._statuses: list[DiagnosticArray] = []
        heard = (
            self.node.create_subscription(
                Odometry, "trivoc/edges", lambda m: self._edges.append(m), 100
            ),
            self.node.create_subscription(
                DiagnosticArray, "trivoc/status", lambda m: self._statuses.append(m), 100
            ),
        )
        self._wait(
            lambda: all(p.get_subscription_count() for p in (self._keyframes, self._requests))
        )
        self._wait(lambda: all(self.node.count_publishers(each.topic_name) for each in heard))

    def send(self, number: int, points: Array) -> None:
        self._keyframes.publish(cloud_message(0, str(number), points))

    def ask(
        self, source: int, target: int | str, guess: Array, covariance: Array
    ) -> list[Odometry]:
        """One request at a time. A busier client would tell answers apart by their stamps."""
        self._edges.clear()
        self._statuses.clear()
        self._requests.publish(
            encode.odometry(0, Link(str(target), str(source), guess), covariance)
        )
        self._wait(lambda: self._statuses)
        values = {pair.key: pair.value for pair in self._statuses[0].status[0].values}
        self._wait(lambda: len(self._edges) >= int(values.get("edges", 0)))
        return self._edges.copy()

    def _wait(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                sys.exit("No answer; start the node with mode:=keyframes.")
            rclpy.spin_once(self.node, timeout_sec=0.05)


def factor(first: int, second: int, pose: Array, covariance: Array) -> gtsam.BetweenFactorPose3:
    """ROS has errors on the target's axes, position first. GTSAM wants the source's, turn first."""
    change = np.kron([[0, 1], [1, 0]], pose[:3, :3].T)
    noise = gtsam.noiseModel.Gaussian.Covariance(change @ covariance @ change.T)
    return gtsam.BetweenFactorPose3(first, second, gtsam.Pose3(pose), noise)


def parts(edge: Odometry) -> tuple[Array, Array]:
    return decode_transform(edge.pose.pose), np.reshape(edge.pose.covariance, (6, 6))


def main() -> None:
    rclpy.init()
    client, graph, values = Client(), gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Isotropic.Sigma(6, 1e-6)))
    pose, step, loops = np.eye(4), np.eye(4), 0
    for number, file in enumerate(list_scans(Path(sys.argv[1]))[::EVERY]):
        client.send(number, read_cloud(file))
        if number:
            # A step that is refused goes on as the last did, and the graph may bend there.
            edges = client.ask(number, number - 1, step, ROUGH) or client.ask(
                number, number - 1, step, NO_GUESS
            )
            step, covariance = parts(edges[0]) if edges else (step, ROUGH)
            graph.add(factor(number - 1, number, step, covariance))
            pose = pose @ step
        values.insert(number, gtsam.Pose3(pose))
        for edge in (
            client.ask(number, "", np.eye(4), NO_GUESS) if number % LOOPS_EVERY == 0 else ()
        ):
            graph.add(factor(int(edge.header.frame_id), number, *parts(edge)))
            loops += number - int(edge.header.frame_id) > LEAST_LOOP
    solved = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    places = [[EVERY * key, *solved.atPose3(key).translation()] for key in range(solved.size())]
    np.savetxt(sys.argv[2], places, "%.6g")
    moved = np.linalg.norm(places[-1][1:] - pose[:3, 3])
    print(f"{len(places)} keyframes and {loops} loops, which moved the last by {moved:.2f} m.")


if __name__ == "__main__":
    main()
