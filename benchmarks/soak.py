"""The node under twice the load that it can hold, with every kind of trouble mixed in."""

from __future__ import annotations

import sys
import time
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from tqdm import trange

from benchmarks.report import megabytes, parser, print_machine, print_table
from trivoc_ros.geometry import pose_error
from trivoc_ros.messages.decode import NANOSECONDS, decode_transform, stamp_of
from trivoc_ros.ros.demo.harness import Harness, values_of
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.matches import paper_problem

MATCHES, PROBLEMS = 5000, 50
# One input in this many has each kind of trouble. The numbers share no factor.
MALFORMED, HALF_SENT, NEW_PARAMETER, NEW_PUBLISHER, TIME_JUMP = 17, 23, 501, 1201, 1999
MOST_GROWTH_MB, MOST_LATENCY = 15.0, 1.0


class Feeder:
    """Publishes problems. A stamp's last digits say which, so that any transform can be checked."""

    def __init__(self, node: Harness) -> None:
        self._node = node
        ratios = [1.0 if seed % 5 == 4 else 0.995 for seed in range(PROBLEMS)]
        self.problems = [paper_problem(seed, MATCHES, ratio) for seed, ratio in enumerate(ratios)]
        self._publishers = [node.publisher(topic, PointCloud2) for topic in ("source", "target")]
        self._stamp = 1000 * NANOSECONDS
        self.messages = 0

    def send(self, index: int, trouble: bool = True) -> int:
        self._stamp += NANOSECONDS // 100
        if trouble and index % TIME_JUMP == 0:
            self._stamp -= 5 * NANOSECONDS
        stamp, problem = self._stamp + index % PROBLEMS, self.problems[index % PROBLEMS]
        messages = [
            cloud_message(stamp, "a", problem.source),
            cloud_message(stamp, "b", problem.target),
        ]
        if trouble and index % MALFORMED == 0:
            messages[0].point_step = 3
        if trouble and index % HALF_SENT == 0:
            messages.pop()
        for publisher, message in zip(self._publishers, messages, strict=False):
            publisher.publish(message)
            self.messages += 1
        return stamp

    def restart_publisher(self) -> None:
        self._node.spin(0.2)  # what is in flight arrives first, so that the count is exact
        self._node.node.destroy_publisher(self._publishers[0])
        self._publishers[0] = self._node.node.create_publisher(PointCloud2, "source", 1000)
        self._node.wait(self._publishers[0].get_subscription_count, "the node")
        self._node.spin(0.2)

    def is_wrong(self, transform: Any) -> bool:
        problem = self.problems[stamp_of(transform) % 1000]
        degrees, distance = pose_error(decode_transform(transform.transform), problem.truth)
        return not len(problem.inliers) or degrees > 5 or distance > 0.1


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--inputs", type=int, default=10_000)
    count = arguments.parse_args().inputs
    print_machine()
    with Harness({"mode": "correspondences", "inlier_threshold": 0.06}) as node:
        feeder = Feeder(node)
        solving = [
            float(node.status(feeder.send(i, False))["total_seconds"]) for i in range(PROBLEMS)
        ]
        period, memory = float(np.mean(solving)) / 2, []
        due = time.monotonic()
        for index in trange(1, count + 1, leave=False):
            feeder.send(index)
            if index % NEW_PARAMETER == 0:
                change = Parameter("inlier_threshold", value=0.06 + 0.001 * (index % 2))
                request = SetParameters.Request(parameters=[change.to_parameter_msg()])
                node.call("trivoc/set_parameters", SetParameters, request)
            if index % NEW_PUBLISHER == 0:
                feeder.restart_publisher()
            if index % 50 == 0:
                memory.append(megabytes(process=node.process.pid))
            due = max(due + period, time.monotonic() - period)
            node.spin(max(due - time.monotonic(), 1e-4))
        node.spin(1)
        health = {key: int(text) for key, text in node.health().items() if text.isdigit()}
        statuses = [values_of(message) for message in node.heard["trivoc/status"]]
        wrong = sum(map(feeder.is_wrong, node.transforms()))
        clean_exit = node.stop() == 0 and "Traceback" not in node.log

    ended = health["solved"] + health["refused"] + health["dropped"]
    accounted = 2 * ended + health["unpaired"] + health["waiting_for_partner"]
    latencies = [float(status["latency_seconds"]) for status in statuses]
    _, early, _, late = (float(np.median(part)) for part in np.array_split(memory, 4))
    counts = ", ".join(
        f"{health[key]} {key}" for key in ("solved", "refused", "dropped", "unpaired")
    )
    spread = "{:.0f}, {:.0f}, {:.0f} ms".format(*1000 * np.percentile(latencies, [50, 99, 100]))
    answered = len(statuses) == health["solved"] + health["refused"]
    checks = [
        (
            "Messages accounted for",
            f"{accounted} of {feeder.messages}: {counts}",
            accounted == feeder.messages,
        ),
        ("Statuses", f"{len(statuses)}, one for each solved or refused", answered),
        ("Wrong transforms", f"{wrong} of {health['trusted']}", wrong == 0 < health["trusted"]),
        ("Latency: median, 99th percentile, most", spread, max(latencies) < MOST_LATENCY),
        (
            "Memory: second quarter, last quarter",
            f"{early:.1f}, {late:.1f} MB",
            late < early + MOST_GROWTH_MB,
        ),
        ("Exit", "clean" if clean_exit else "not clean", clean_exit),
    ]
    print_table(f"{count} inputs at {1 / period:.0f} Hz", ["Check", "Measured", "Holds"], checks)
    return 0 if all(holds for _, _, holds in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
