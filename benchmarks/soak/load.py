"""The node under twice the load that it can hold, with every kind of trouble mixed in."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import SetParameters
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from benchmarks.report import megabytes, parser, print_machine, print_table
from benchmarks.soak.feeds import FEEDS, Feed
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.messages.decode import NANOSECONDS, decode_transform, stamp_of
from trivoc_ros.ros.demo.harness import Harness, values_of
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.messages import imu_message

# One input in this many has each kind of trouble. The numbers share no factor.
MALFORMED, HALF_SENT, NEW_PARAMETER, NEW_PUBLISHER, TIME_JUMP, SAVE = 17, 23, 101, 301, 499, 997
DAMAGE = {
    "PointCloud2": ("point_step", 3),
    "Odometry": ("child_frame_id", ""),
    "Image": ("step", 3),
    "LaserScan": ("angle_increment", 0.0),
}
MOST_GROWTH, MOST_LATENCY = 1.15, 2.0
MARKS = 1000  # a stamp's last digits say which input it is, so that any transform can be checked


class Feeder:
    def __init__(self, node: Harness, feed: Feed) -> None:
        self._node, self._feed = node, feed
        self._publishers = {t: node.publisher(t, type(m)) for t, m in feed.inputs[0].items()}
        for _ in range(2 * bool(feed.once)):  # the node may be changing its QoS
            for topic, message in feed.once:
                node.publish(topic, message)
            node.spin(0.5)
        self._imu = node.publisher("imu", Imu) if feed.samples else None
        self._lag = self.messages = self.samples = 0
        self._start = time.time_ns()
        self._restarted: str | None = None

    def send(self, index: int, trouble: bool = True) -> int:
        self._lag += 5 * NANOSECONDS * (trouble and index % TIME_JUMP == 0)
        row = index % len(self._feed.inputs)
        period = self._feed.period
        now = (self._start + index * period if period else time.time_ns()) - self._lag
        stamp = now // MARKS * MARKS + row
        if self._imu is not None:
            for number, sample in enumerate(samples := self._feed.samples[row]):
                self._imu.publish(
                    imu_message(now + number * period // len(samples), "lidar", sample)
                )
                self.samples += 1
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


def wrong_poses(
    feed: Feed, transforms: list[Any], statuses: dict[int, dict[str, str]]
) -> Iterator[str]:
    """Each in words, since no run repeats."""
    before: tuple[Array, Array] | None = None
    for transform in transforms:
        pose, stamp = decode_transform(transform.transform), stamp_of(transform)
        truth, status = feed.truths[stamp % MARKS], statuses.get(stamp, {})
        name = f"Input {stamp % MARKS} at {stamp / NANOSECONDS % 1000:.2f} s"
        if truth is None:
            yield f"{name} has no right pose. {status.get('reason')}"
            continue
        compared = pose, truth
        if feed.is_relative:
            last, before = before, compared
            if last is None or status.get("event") == "restarted":
                continue
            compared = invert(last[0]) @ pose, invert(last[1]) @ truth
        if not feed.tolerance.accepts(*compared):
            degrees, distance = pose_error(*compared)
            yield f"{name} is {degrees:.1f} degrees and {distance:.2f} off. {status.get('reason')}"


def overload(
    node: Harness, feeder: Feeder, seconds: float, period: float
) -> tuple[float, list[float]]:
    """The rate of the inputs, and the node's memory along the way. A `period` of 0 is found."""
    statuses = [node.status(feeder.send(index, False)) for index in range(20)]
    if refusals := [status["reason"] for status in statuses if "total_seconds" not in status]:
        raise RuntimeError(f"A sound input was refused: {refusals[0]}")
    solving = [float(status["total_seconds"]) for status in statuses]
    period, memory, index = period or float(np.median(solving)) / 2, [], len(solving)
    saver, saves = node.node.create_client(Trigger, "trivoc/save"), []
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
        if index % SAVE == 0 and saver.service_is_ready():
            saves.append(saver.call_async(Trigger.Request()))
        memory.append(sum(megabytes(process=pid) for pid in node.processes()))
        index, due = index + 1, max(due + period, time.monotonic() - period)
        node.spin(max(due - time.monotonic(), 1e-4))
    feeder.flush()
    node.spin(MOST_LATENCY + 1)  # the last inputs are answered, or fail the check of latency
    node.wait(lambda: all(save.done() for save in saves), "the saves", 300)
    if failures := [save.result().message for save in saves if not save.result().success]:
        raise RuntimeError(f"A save failed: {failures[0]}")
    return len(memory) / seconds, memory


def soak(feed: Feed, seconds: float) -> list[Any]:
    with Harness(feed.parameters) as node:
        feeder = Feeder(node, feed)
        if feed.parameters["mode"] in ("slam", "keyframes"):
            node.listen("trivoc/pose", PoseWithCovarianceStamped)
        rate, memory = overload(node, feeder, seconds, feed.period / NANOSECONDS)
        health = {key: int(text) for key, text in node.health().items() if text.isdigit()}
        statuses = [(stamp_of(m), values_of(m)) for m in node.heard["trivoc/status"]]
        transforms = [t for t in node.transforms() if t.child_frame_id != "odom"]
        # A feed that keeps to a clock repeats its stamps after some jumps; a restart must be kept.
        by_stamp = dict(sorted(statuses, key=lambda pair: pair[1].get("event") == "restarted"))
        wrong = list(wrong_poses(feed, transforms, by_stamp))
        # These are not on TF alone. A map begins at the first input, as the truths do.
        poses = [
            SimpleNamespace(header=m.header, transform=m.pose.pose)
            for m in node.heard["trivoc/pose"]
        ]
        wrong += wrong_poses(replace(feed, is_relative=False), poses, by_stamp)
        clean_exit = node.stop() == 0 and "Traceback" not in node.log
    for words in wrong:
        print(f"{feed.parameters['mode']}: {words}", file=sys.stderr)
    answered = health["solved"] + health["refused"]
    accounted = len(feed.inputs[0]) * (answered + health["dropped"])
    accounted += health["unpaired"] + health["waiting_for_partner"] + health["lost_messages"]
    latencies = [float(status["latency_seconds"]) for _, status in statuses]
    _, early, _, late = (float(np.median(part)) for part in np.array_split(memory, 4))
    checks = {
        "messages": accounted == feeder.messages,
        "samples": health.get("received_imu", 0) == feeder.samples,
        "statuses": len(statuses) == answered,
        "poses": len(wrong) == 0 < health["trusted"],
        "latency": max(latencies) < MOST_LATENCY,
        "memory": late < early * MOST_GROWTH,
        "exit": clean_exit,
    }
    return [
        rate,
        f"{accounted + health.get('received_imu', 0)} of {feeder.messages + feeder.samples}",
        health["lost_messages"],
        f"{len(wrong)} of {health['trusted']}",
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
    print_table("soak.modes", header, rows)
    return int(any(row[-1] != "none" for row in rows))
