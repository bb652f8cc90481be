"""The node under twice the load that it can hold, with every kind of trouble mixed in."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.duration import Duration
from rclpy.parameter import Parameter

from benchmarks.report import megabytes, parser, print_machine, print_table
from benchmarks.soak.feeds import FEEDS, Feed
from trivoc_ros.geometry import Array, invert
from trivoc_ros.messages.decode import NANOSECONDS, decode_transform, stamp_of
from trivoc_ros.ros.demo.harness import Harness, values_of
from trivoc_ros.ros.encoder import encode

# One input in this many has each kind of trouble. The numbers share no factor.
MALFORMED, HALF_SENT, NEW_PARAMETER, NEW_PUBLISHER, TIME_JUMP = 17, 23, 101, 301, 499
DAMAGE = {
    "PointCloud2": ("point_step", 3),
    "Image": ("step", 3),
    "LaserScan": ("angle_increment", 0.0),
}
MOST_GROWTH, MOST_LATENCY = 1.15, 2.0
MARKS = 1000  # a stamp's last digits say which input it is, so that any transform can be checked


class Feeder:
    def __init__(self, node: Harness, feed: Feed) -> None:
        self._node, self._feed = node, feed
        self._publishers = {t: node.publisher(t, type(m)) for t, m in feed.inputs[0].items()}
        for topic, message in feed.once.items():
            node.publish(topic, message)
            node.spin(0.5)  # the node may be changing its QoS
            node.publish(topic, message)
            node.spin(0.5)
        self._lag = self.messages = 0
        self._restarted: str | None = None

    def send(self, index: int, trouble: bool = True) -> int:
        self._lag += 5 * NANOSECONDS * (trouble and index % TIME_JUMP == 0)
        row = index % len(self._feed.inputs)
        stamp = (time.time_ns() - self._lag) // MARKS * MARKS + row
        messages = list(self._feed.inputs[row].items())
        if trouble and index % HALF_SENT == 0:
            messages.pop()
        for number, (topic, message) in enumerate(messages):
            name, bad = DAMAGE[type(message).__name__]
            good, message.header.stamp = getattr(message, name), encode.header(stamp).stamp
            setattr(message, name, bad if trouble and index % MALFORMED == number == 0 else good)
            self._publishers[topic].publish(message)
            setattr(message, name, good)
            self.messages += 1
            if topic == self._restarted:  # the node counts losses from the first that it gets
                self._restarted = None
                self.flush()
        return stamp

    def flush(self) -> None:
        """Let what is in flight arrive, so that the count is exact."""
        moment, publishers = Duration(seconds=0.01), self._publishers.values()
        self._node.wait(lambda: all(p.wait_for_all_acked(moment) for p in publishers), "receipts")
        self._node.spin(0.3)

    def restart_publisher(self) -> None:
        topic, message = next(iter(self._feed.inputs[0].items()))
        self.flush()
        self._node.node.destroy_publisher(self._publishers[topic])
        self._publishers[topic] = self._node.node.create_publisher(type(message), topic, 1000)
        self._node.wait(self._publishers[topic].get_subscription_count, "the node")
        self._node.spin(0.3)
        self._restarted = topic


def wrong_poses(feed: Feed, transforms: list[Any], restarts: set[int]) -> int:
    wrong = 0
    before: tuple[Array, Array] | None = None
    for transform in transforms:
        pose, truth = (
            decode_transform(transform.transform),
            feed.truths[stamp_of(transform) % MARKS],
        )
        if truth is None or not feed.is_relative:
            wrong += truth is None or not feed.tolerance.accepts(pose, truth)
            continue
        if before is not None and stamp_of(transform) not in restarts:
            wrong += not feed.tolerance.accepts(invert(before[0]) @ pose, invert(before[1]) @ truth)
        before = pose, truth
    return wrong


def overload(node: Harness, feeder: Feeder, seconds: float) -> tuple[float, list[float]]:
    """The rate of the inputs, and the node's memory along the way."""
    statuses = [node.status(feeder.send(index, False)) for index in range(20)]
    if refusals := [status["reason"] for status in statuses if "total_seconds" not in status]:
        raise RuntimeError(f"A sound input was refused: {refusals[0]}")
    solving = [float(status["total_seconds"]) for status in statuses]
    period, memory, index = float(np.median(solving)) / 2, [], len(solving)
    start = due = time.monotonic()
    while due < start + seconds:
        feeder.send(index)
        if index % NEW_PARAMETER == 0:
            change = Parameter("strictness", value=1 + 0.1 * (index % 2)).to_parameter_msg()
            node.call(
                "trivoc/set_parameters", SetParameters, SetParameters.Request(parameters=[change])
            )
        if index % NEW_PUBLISHER == 0:
            feeder.restart_publisher()
        memory.append(megabytes(process=node.process.pid))
        index, due = index + 1, max(due + period, time.monotonic() - period)
        node.spin(max(due - time.monotonic(), 1e-4))
    feeder.flush()
    node.spin(MOST_LATENCY + 1)  # the last inputs are answered, or fail the check of latency
    return len(memory) / seconds, memory


def soak(feed: Feed, seconds: float) -> list[Any]:
    with Harness(feed.parameters) as node:
        feeder = Feeder(node, feed)
        rate, memory = overload(node, feeder, seconds)
        health = {key: int(text) for key, text in node.health().items() if text.isdigit()}
        statuses = [(stamp_of(m), values_of(m)) for m in node.heard["trivoc/status"]]
        restarts = {stamp for stamp, status in statuses if status.get("event") == "restarted"}
        wrong = wrong_poses(feed, node.transforms(), restarts)
        clean_exit = node.stop() == 0 and "Traceback" not in node.log
    answered = health["solved"] + health["refused"]
    accounted = len(feed.inputs[0]) * (answered + health["dropped"])
    accounted += health["unpaired"] + health["waiting_for_partner"] + health["lost_messages"]
    latencies = [float(status["latency_seconds"]) for _, status in statuses]
    _, early, _, late = (float(np.median(part)) for part in np.array_split(memory, 4))
    checks = {
        "messages": accounted == feeder.messages,
        "statuses": len(statuses) == answered,
        "poses": wrong == 0 < health["trusted"],
        "latency": max(latencies) < MOST_LATENCY,
        "memory": late < early * MOST_GROWTH,
        "exit": clean_exit,
    }
    return [
        rate,
        f"{accounted} of {feeder.messages}",
        health["lost_messages"],
        f"{wrong} of {health['trusted']}",
        "{:.0f}, {:.0f}, {:.0f}".format(*1000 * np.percentile(latencies, [50, 99, 100])),
        f"{early:.0f}, {late:.0f}",
        ", ".join(name for name, holds in checks.items() if not holds) or "none",
    ]


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=120, help="for each mode")
    arguments.add_argument("--modes", nargs="+", choices=list(FEEDS), default=list(FEEDS))
    given = arguments.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            [name, *soak(FEEDS[name](given.data, Path(scratch)), given.seconds)]
            for name in given.modes
        ]
    header = ["Mode", "Inputs a second", "Messages accounted for", "Lost in DDS", "Wrong poses"]
    header += ["Latency ms: median, 99%, most", "MB: second quarter, last", "Failed checks"]
    print_table("Soak", header, rows)
    return int(any(row[-1] != "none" for row in rows))
