"""The node's health on /diagnostics, and warnings that say what to do."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from trivoc_ros.messages.encode import ERROR, OK, WARN
from trivoc_ros.messages.outcome import Link, Outcome
from trivoc_ros.messages.timing.intake import Intake
from trivoc_ros.messages.worker import Worker
from trivoc_ros.modes.mode import Mode
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.inputs import Input
from trivoc_ros.ros.outputs import publisher

WINDOW = 5.0  # seconds over which rates are taken, and after which silence is a problem
LONG_WITHOUT_POSE = 10.0  # seconds, after which the level is ERROR
WARNING_INTERVAL = 30.0  # seconds before the same kind of warning is logged again
LATENCY_SAMPLES = 100


class Health:
    def __init__(
        self,
        node: Node,
        intake: Intake,
        worker: Worker,
        inputs: dict[str, Input],
        mode: Mode,
    ) -> None:
        self._node, self._intake, self._worker, self._inputs = node, intake, worker, inputs
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._results = {"solved": 0, "trusted": 0, "bridged": 0, "refused": 0, "stale": 0}
        self._imu, self._lost, self._lost_samples = mode.imu, 0, 0
        self._may_idle = mode.answers_all  # and a refusal is an answer like any other
        self._latencies: deque[float] = deque(maxlen=LATENCY_SAMPLES)
        self._last: Outcome | None = None
        self._history = deque([(time.monotonic(), self._counts())])
        self._logged: dict[str, float] = {}
        self._last_pose_time = time.monotonic()
        self._tf_problem = ""
        self.gauges: dict[str, Callable[[], int]] = {}  # what else is to be reported
        # An aggregator matches the start of the name, and keeps one entry for each name.
        space = node.get_namespace().strip("/")
        self._name = f"{node.get_name()}: registration" + (f" ({space})" if space else "")

    def start(self) -> None:
        """The time for which the node was not active does not count against it."""
        self._history = deque([(time.monotonic(), self._counts())])
        self._last_pose_time, self._last = time.monotonic(), None

    def note_rival(self, link: Link | None) -> None:
        """The link that another node broadcasts too, if there is one."""
        self._tf_problem = (
            f"Another node broadcasts {link.parent} -> {link.child} too; stop it, turn publish_tf"
            " off, or for another odometry set guess_frame."
            if link
            else ""
        )

    def record(self, outcome: Outcome, latency: float) -> None:
        self._results["refused" if outcome.registration is None else "solved"] += 1
        self._results["trusted"] += outcome.trusted
        self._results["bridged"] += outcome.pose is not None and not outcome.trusted
        if outcome.warning:
            self._node.get_logger().warning(outcome.warning)
        self._latencies.append(latency)
        self._last = outcome
        if outcome.pose is not None:
            self._last_pose_time = time.monotonic()
        if self._may_idle and outcome.registration is not None:
            self._last = None
        elif outcome.pose is None:
            trace = outcome.details.get("traceback", "")
            self._warn(outcome.status, f"No pose ({outcome.status}): {outcome.reason} {trace}")
        elif not outcome.trusted:
            self._warn("bridged", f"Bridging ({outcome.status}): {outcome.reason}")
        if outcome.pose is not None and outcome.event:
            self._logged.clear()  # so that the next loss is logged too
            self._node.get_logger().info(outcome.reason)

    def record_stale(self) -> None:
        """Count a result that a jump in time overtook."""
        self._results["stale"] += 1

    def record_lost(self, count: int) -> None:
        """Count messages that were published and that DDS never handed over."""
        self._lost += count

    def record_lost_samples(self, count: int) -> None:
        self._lost_samples += count

    def publish(self) -> None:
        now, counts = time.monotonic(), self._counts()
        self._history.append((now, counts))
        while self._history[1][0] <= now - WINDOW:
            self._history.popleft()
        then, earlier = self._history[0]
        recent = {key: counts[key] - earlier[key] for key in counts}
        is_idle = self._may_idle and counts["inputs"] > 0
        problems = self._problems(recent, now - then >= WINDOW and not is_idle)
        for kind, problem in problems.items():
            self._warn(kind, problem)
        if self._last is not None and not self._last.trusted:
            state = "No pose" if self._last.pose is None else "Bridging"
            problems["result"] = f"{state} ({self._last.status}): {self._last.reason}"
        elif self._last is not None and self._last.tf_fault:
            problems["result"] = self._last.tf_fault
        for part in ("imu", "map"):
            if self._last and (state := self._last.details.get(part, "ok")) != "ok":
                problems.setdefault(part, state)
        if failed := now - self._last_pose_time > LONG_WITHOUT_POSE and not self._may_idle:
            problems = {"pose": f"No pose for {now - self._last_pose_time:.0f} s.", **problems}
        latencies = sorted(self._latencies.copy()) or [0.0]
        values = {
            **counts,
            "queued": self._worker.queued,
            "waiting_for_partner": self._intake.waiting,
            **{name: read() for name, read in self.gauges.items()},
            "input_hz": recent["inputs"] / (now - then),
            "pose_hz": recent["trusted"] / (now - then),
            "latency_median_seconds": latencies[len(latencies) // 2],
            "latency_max_seconds": latencies[-1],
        }
        self._publisher.publish(
            encode.diagnostic(
                self._node.get_clock().now().nanoseconds,
                self._name,
                ERROR if failed else WARN if problems else OK,
                " ".join(problems.values()) or "ok",
                values,
                self._node.get_fully_qualified_name(),
            )
        )

    def _counts(self) -> dict[str, int]:
        results, imu = self._results.copy(), self._imu
        if imu is not None:
            results |= {"received_imu": imu.received, "lost_imu": self._lost_samples + imu.invalid}
        return {
            **{f"received_{topic}": count for topic, count in self._intake.received.items()},
            "inputs": self._intake.paired,
            "dropped": self._worker.dropped + results.pop("stale"),
            "unpaired": self._intake.unpaired,
            "lost_messages": self._lost,
            **results,
        }

    def _problems(self, recent: dict[str, int], settled: bool) -> dict[str, str]:
        problems = {topic: source.wrong_type() for topic, source in self._inputs.items()}
        problems = {
            kind: text for kind, text in (problems | {"tf": self._tf_problem}).items() if text
        }
        silent = [topic for topic in self._inputs if not recent.get(f"received_{topic}", True)]
        for topic in silent if settled else ():
            source = self._inputs[topic]
            problems.setdefault(topic, f"No data on {source.name}: {source.silence_cause()}.")
        if not silent and (recent["unpaired"] or (settled and not recent["inputs"])):
            problems["unpaired"] = (
                "Messages are left unpaired: give them equal stamps, or raise stamp_tolerance."
            )
        if recent["dropped"]:
            problems["dropped"] = (
                f"{recent['dropped']} inputs were dropped lately: raise voxel_size to keep up, or"
                " queue_size to replay a bag."
            )
        if recent["lost_messages"]:
            problems["lost_messages"] = (
                f"{recent['lost_messages']} messages were lost in DDS lately: make their publisher"
                " reliable, or if it is, raise queue_size."
            )
        return problems

    def _warn(self, kind: str, text: str) -> None:
        now = time.monotonic()
        if now - self._logged.get(kind, -WARNING_INTERVAL) >= WARNING_INTERVAL:
            self._logged[kind] = now
            self._node.get_logger().warning(text.strip())
