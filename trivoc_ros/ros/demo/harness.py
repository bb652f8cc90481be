"""Runs the node as its own process and talks to it over loopback: for demos, tests, benchmarks."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

from trivoc_ros.messages.decode import stamp_of

PATIENCE = 30.0  # seconds; a wait this long means a fault, not a slow machine
HISTORY = 1000
DURABILITY = {False: DurabilityPolicy.VOLATILE, True: DurabilityPolicy.TRANSIENT_LOCAL}
Found = TypeVar("Found")


def keep_on_loopback() -> None:
    """Keep this process and its children off the network, in a domain of their own."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ.pop("ROS_DISCOVERY_SERVER", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)


def values_of(message: DiagnosticArray) -> dict[str, str]:
    """A status or health message as a dictionary, with its `message` under that key."""
    status = message.status[0]
    return {"message": status.message, **{pair.key: pair.value for pair in status.values}}


class Harness:
    """A node process and a peer in one fresh namespace. Use it in a `with` statement."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        arguments: Sequence[str] = (),
        command: Sequence[str] | None = None,
        namespace: str | None = None,
        program: Sequence[str] = (sys.executable, "-m", "trivoc_ros.ros"),
    ) -> None:
        """`command`, if given, replaces the node's whole command line, and `program` its start."""
        keep_on_loopback()
        self.namespace = namespace or f"/run_{uuid.uuid4().hex[:8]}"
        if command is None:
            command = [*program, "--ros-args", *arguments]
            command += ["-r", f"__ns:={self.namespace}"]
            for name, value in parameters.items():
                command += ["-p", f"{name}:={json.dumps(value)}"]
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "node.log")
        if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
            # A background job ignores SIGINT, and ros2 launch would inherit that and never stop.
            signal.signal(signal.SIGINT, lambda *_: None)
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("peer", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._publishers: dict[str, Any] = {}
        self.heard: dict[str, list[Any]] = defaultdict(list)
        self.listen("/tf", TFMessage)
        self.listen("trivoc/status", DiagnosticArray)
        self.listen("/diagnostics", DiagnosticArray)

    def __enter__(self) -> Harness:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        self._folder.cleanup()

    @property
    def log(self) -> str:
        return self._log.read_text()

    def processes(self) -> list[int]:
        """The node's id, and then its children's."""
        lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [self.process.pid, *(int(pid) for file in lists for pid in file.read_text().split())]

    def listen(self, topic: str, message_type: Any, latched: bool = False) -> list[Any]:
        """Collect a topic's messages in the returned list."""
        heard = self.heard[topic]
        qos = QoSProfile(depth=HISTORY, durability=DURABILITY[latched])
        self.node.create_subscription(message_type, topic, lambda m: heard.append(m), qos)
        return heard

    def publisher(self, topic: str, message_type: Any, qos: Any = HISTORY) -> Any:
        """A publisher that has found the node's subscription."""
        if topic not in self._publishers:
            made = self._publishers[topic] = self.node.create_publisher(message_type, topic, qos)
            self.wait(made.get_subscription_count, f"a subscriber to {topic}")
            # A message from the node proves that discovery is complete in its direction too.
            seen = len(self.diagnostics()) if len(self._publishers) == 1 else 0
            self.wait(lambda: len(self.diagnostics()) > seen, "the node's diagnostics")
        return self._publishers[topic]

    def publish(self, topic: str, message: Any) -> None:
        self.publisher(topic, type(message)).publish(message)

    def deliver(self, topic: str, message: Any, latched: bool = False) -> None:
        """Publish, and wait until the node has it: DDS keeps no order between topics."""
        # With room for more messages, Fast DDS asks for a receipt only every three seconds.
        publisher = self.publisher(
            topic, type(message), QoSProfile(depth=1, durability=DURABILITY[latched])
        )
        publisher.publish(message)
        moment = Duration(seconds=0.2)
        self.wait(lambda: publisher.wait_for_all_acked(moment), f"the node to hear {topic}")

    def wait(self, condition: Callable[[], Found], what: str, timeout: float = PATIENCE) -> Found:
        """Spin until `condition` gives something true, and return that."""
        deadline = time.monotonic() + timeout
        while not (found := condition()):
            if (code := self.process.poll()) is not None or time.monotonic() > deadline:
                node = "The node" if code is None else f"The node ended with code {code}, and"
                raise TimeoutError(f"Gave up waiting for {what}. {node} said:\n{self.log}")
            self._executor.spin_once(timeout_sec=0.02)
        return found

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def call(self, service: str, service_type: Any, request: Any) -> Any:
        client = self.node.create_client(service_type, service)
        self.wait(client.service_is_ready, service)
        future = client.call_async(request)
        self.wait(future.done, f"the answer of {service}")
        self.node.destroy_client(client)
        return future.result()

    def status(self, stamp: int) -> dict[str, str]:
        """Wait for the status of the input with this stamp."""
        heard = self.heard["trivoc/status"]
        found = self.wait(lambda: [m for m in heard if stamp_of(m) == stamp], f"status {stamp}")
        return values_of(found[-1])

    def transforms(self) -> list[Any]:
        return [transform for message in self.heard["/tf"] for transform in message.transforms]

    def transform(self, stamp: int, child: str = "") -> Any:
        """Wait for the TransformStamped with this stamp, and that child if one is named."""

        def found() -> list[Any]:
            stamped = (t for t in self.transforms() if stamp_of(t) == stamp)
            return [t for t in stamped if child in ("", t.child_frame_id)]

        return self.wait(found, "TF")[-1]

    def health(self) -> dict[str, str]:
        """Wait for the next message on /diagnostics."""
        seen = len(self.diagnostics())
        return values_of(self.wait(lambda: self.diagnostics()[seen:], "diagnostics")[-1])

    def stop(self, number: int = signal.SIGINT) -> int:
        """End the node and return its exit status."""
        if self.process.poll() is None:
            self.process.send_signal(number)
        try:
            return self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def diagnostics(self) -> list[Any]:
        """What this namespace has said on /diagnostics."""
        heard = self.heard["/diagnostics"]
        return [m for m in heard if m.status and m.status[0].hardware_id.startswith(self.namespace)]
