"""From topics to topics. Callbacks pair and hand over, and the worker solves and publishes."""

from __future__ import annotations

import time
import traceback
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from std_srvs.srv import Trigger

from trivoc_ros.errors import InputError
from trivoc_ros.messages.camera import info_topic
from trivoc_ros.messages.decode import NANOSECONDS, stamp_of
from trivoc_ros.messages.intake import TIME_JUMP, Intake, Job
from trivoc_ros.messages.outcome import NO_MAP
from trivoc_ros.messages.worker import Worker
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import Settings
from trivoc_ros.ros.health import Health
from trivoc_ros.ros.inputs import Input
from trivoc_ros.ros.outputs import Outputs
from trivoc_ros.ros.repeater import Repeater
from trivoc_ros.ros.transforms import Transforms

QOS_POLL = 0.1  # seconds: at most one scan is missed when a best-effort driver appears
CLOCK_JUMP = 0.1  # seconds: a clock that is slewed steps back by less
LEAST_DEPTH = 10  # messages that DDS holds while the executor is busy


class Pipeline:
    """Making one loads its files. It hears and says nothing until `start`."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._transforms = transforms = Transforms(node, settings.transform_timeout)
        self._mode = mode = MODE_CLASSES[settings.mode](settings, transforms.lookup)
        mode.tree = transforms.tree
        mode.topic_names = {topic: node.resolve_topic_name(topic) for topic in mode.topics}
        self._intake = Intake(mode.topics, settings.queue_size)
        self._inputs: dict[str, Input] = {}
        self._timers: list[Any] = []
        others = set(node.publishers)
        self._outputs = Outputs(node, mode.gives_odometry, transforms.tree)
        self._repeater = Repeater(node.get_clock(), self._outputs, mode)
        self.worker = Worker(self._solve, self._report_failure, settings.queue_size)
        self._health = Health(node, self._intake, self.worker, self._inputs)
        self._publishers = set(node.publishers) - others
        self._service = None
        if mode.restart_service:
            self._service = node.create_service(
                Trigger, f"~/{mode.restart_service}", self._on_restart
            )

    @property
    def running(self) -> bool:
        return bool(self._timers)

    def start(self) -> None:
        self._transforms.listen()
        self._subscribe()
        self._health.start()
        self._start_timers()
        topics = ", ".join(source.name for source in self._inputs.values())
        self._log(f"Mode {self._settings.mode}, reading {topics or 'files alone'}.")

    def stop(self) -> None:
        """The track is kept, and goes on at the next `start`."""
        if not self.running:
            return
        while self._timers:
            self._node.destroy_timer(self._timers.pop())
        for source in self._inputs.values():
            source.close()
        self._jump_handle.unregister()
        self._transforms.stop()
        self.worker.clear()
        self._repeater.stop()

    def close(self) -> None:
        self.stop()
        self.worker.stop(0)
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)
        if self._service is not None:
            self._node.destroy_service(self._service)

    def configure(self, settings: Settings) -> None:
        self._settings, self._transforms.timeout = settings, settings.transform_timeout
        self.worker.command("settings", partial(self._mode.configure, settings))

    def _subscribe(self) -> None:
        node, settings = self._node, self._settings
        depth, count_lost = max(settings.queue_size, LEAST_DEPTH), self._health.record_lost
        for topic, kind in self._mode.topics.items():
            callback = partial(self._on_message, topic)
            self._inputs[topic] = Input(
                node, topic, kind, callback, settings.reliability, depth, count_lost=count_lost
            )
        for topic, kind in self._mode.side_topics.items():
            name, callback = topic, partial(self._on_side_message, topic)
            if topic == "depth_camera_info" and node.resolve_topic_name(topic).endswith(topic):
                beside = info_topic(self._inputs["depth"].name)
                name = topic if beside == self._inputs["camera_info"].name else beside
            self._inputs[topic] = Input(node, name, kind, callback, "auto", 1, topic == "map")

    def _start_timers(self) -> None:
        settings = self._settings
        periods = {self._follow_publishers: QOS_POLL, self._on_second: 1.0}
        if (
            settings.mode in ("localization", "odometry") or settings.guess_frame
        ) and settings.repeat_rate:
            periods[self._repeater.repeat] = 1 / settings.repeat_rate
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these must run while sim time stands
        self._timers = [
            self._node.create_timer(t, call, clock=steady) for call, t in periods.items()
        ]
        backward = JumpThreshold(
            min_forward=None, min_backward=Duration(seconds=-CLOCK_JUMP), on_clock_change=False
        )
        self._jump_handle = self._node.get_clock().create_jump_callback(
            backward, post_callback=self._on_clock_jump
        )

    def _now(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _on_message(self, topic: str, message: Any) -> None:
        epoch = self._intake.epoch
        job = self._intake.add(topic, message, self._mode.stamp_tolerance, self._now())
        if self._intake.epoch != epoch:
            self._transforms.tree.rewind(stamp_of(message))
            self._drop_work("Time jumped back")
        if job is not None:
            self._repeater.note_input(job)
            self.worker.submit(job)

    def _on_side_message(self, topic: str, message: Any) -> None:
        self.worker.command(topic, partial(self._mode.receive, topic, message))

    def _on_second(self) -> None:
        if not self._mode.topics:  # two files: the answer is repeated, for late subscribers
            now = self._now()
            self.worker.submit(self._intake.job(now, {}, now))
        self._health.publish()

    def _on_clock_jump(self, _jump: Any) -> None:
        self._intake.expect_jump()
        self._transforms.tree.rewind(self._now())
        self._repeater.stop()
        self._log("The clock jumped back.")

    def _on_restart(self, _request: Any, response: Any) -> Any:
        self._intake.restart()
        self._drop_work(f"~/{self._mode.restart_service} was called")
        response.success, response.message = True, "Starting afresh with the next input."
        return response

    def _drop_work(self, cause: str) -> None:
        self.worker.clear()
        self._repeater.stop()
        self.worker.command("restart", partial(self._mode.enter_epoch, self._intake.epoch))
        self._log(f"{cause}; starting afresh.")

    def _follow_publishers(self) -> None:
        for source in self._inputs.values():
            source.follow_publishers()

    def _solve(self, job: Job) -> None:
        self._transforms.wait_for_tree()
        outcome = self._mode.run(job)
        now = self._now()
        overtaken = job.clock > now + CLOCK_JUMP * NANOSECONDS and job.stamp > now + TIME_JUMP
        if job.epoch != self._intake.epoch or overtaken or not self.running:
            self._health.record_stale()
            return
        if outcome.status == NO_MAP and (cause := self._inputs["map"].wrong_type()):
            outcome = replace(outcome, reason=f"No map yet: {cause} Or set map_file.")
        if (link := outcome.tf) is not None:
            shared = self._transforms.tree.moving_parent(link.child, job.stamp)
            self._health.note_rival(link if shared else None)
        latency = time.monotonic() - job.arrival
        self._health.record(outcome, latency)
        self._outputs.publish_result(outcome, latency)
        self._repeater.resume()
        self._outputs.publish_displays(outcome)

    def _log(self, text: str) -> None:
        self._node.get_logger().info(text)

    def _report_failure(self, error: Exception) -> None:
        trace = "".join(traceback.format_exception(error))
        text = (
            str(error) if isinstance(error, InputError) else f"The worker goes on after:\n{trace}"
        )
        self._node.get_logger().error(text)
