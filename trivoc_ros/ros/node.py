"""The node. It is wiring: callbacks pair and hand over, and the worker solves and publishes."""

from __future__ import annotations

import time
import traceback
from functools import partial
from typing import Any

import rclpy
import scipy.spatial.transform  # noqa: F401  # loaded now, or the first pose would wait for it
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from std_srvs.srv import Trigger

from trivoc_ros.errors import InputError
from trivoc_ros.messages.intake import Intake, Job
from trivoc_ros.messages.worker import Worker
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import Settings
from trivoc_ros.ros.health import Health
from trivoc_ros.ros.inputs import Input
from trivoc_ros.ros.outputs import Outputs
from trivoc_ros.ros.parameters import declare_settings, follow_changes
from trivoc_ros.ros.repeater import Repeater
from trivoc_ros.ros.transforms import Transforms

QOS_POLL = 0.1  # seconds: at most one scan is missed when a best-effort driver appears
CLOCK_JUMP = 0.1  # seconds: a clock that is slewed steps back by less
LEAST_DEPTH = 10  # messages that DDS holds while the executor is busy


class TrivocNode:
    def __init__(self) -> None:
        self.node = node = rclpy.create_node(
            "trivoc", automatically_declare_parameters_from_overrides=True
        )
        self._settings = settings = declare_settings(node)
        self._transforms = Transforms(settings.transform_timeout)
        self._mode = mode = MODE_CLASSES[settings.mode](settings, self._transforms.lookup)
        self._intake = Intake(mode.topics, settings.queue_size)
        self._outputs = Outputs(node, mode.gives_odometry)
        self._repeater = Repeater(node, self._outputs, lambda: mode.standing_tf)
        self.worker = Worker(self._solve, self._report_failure, settings.queue_size)
        if mode.uses_tf:
            self._transforms.listen(node)
        if mode.restart_service:
            node.create_service(Trigger, f"~/{mode.restart_service}", self._on_restart)
        self._inputs = self._subscribe()
        self._health = Health(node, self._intake, self.worker, self._inputs)
        follow_changes(node, settings, self._on_settings)
        self._start_timers()
        topics = ", ".join(source.name for source in self._inputs.values())
        node.get_logger().info(f"Mode {settings.mode}, reading {topics or 'files alone'}.")

    def _subscribe(self) -> dict[str, Input]:
        reliability, depth = self._settings.reliability, max(self._settings.queue_size, LEAST_DEPTH)
        inputs = {
            topic: Input(
                self.node, topic, kind, partial(self._on_message, topic), reliability, depth
            )
            for topic, kind in self._mode.topics.items()
        }
        for topic, kind in self._mode.side_topics.items():
            callback = partial(self._on_side_message, topic)
            inputs[topic] = Input(self.node, topic, kind, callback, "auto", 1, topic == "map")
        return inputs

    def _start_timers(self) -> None:
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these must run while sim time stands
        self.node.create_timer(QOS_POLL, self._follow_publishers, clock=steady)
        self.node.create_timer(1.0, self._on_second, clock=steady)
        corrects = self._settings.mode == "localization" or self._settings.guess_frame
        if corrects and self._settings.repeat_rate:
            self.node.create_timer(
                1 / self._settings.repeat_rate, self._repeater.repeat, clock=steady
            )
        backward = JumpThreshold(
            min_forward=None, min_backward=Duration(seconds=-CLOCK_JUMP), on_clock_change=False
        )
        self._jump_handle = self.node.get_clock().create_jump_callback(
            backward, post_callback=self._on_clock_jump
        )

    def _on_message(self, topic: str, message: Any) -> None:
        epoch = self._intake.epoch
        job = self._intake.add(topic, message, self._mode.stamp_tolerance)
        if self._intake.epoch != epoch:
            self._transforms.clear()
            self._drop_work("Time jumped back")
        if job is not None:
            self._repeater.note_input(job.stamp)
            self.worker.submit(job)

    def _on_side_message(self, topic: str, message: Any) -> None:
        self.worker.command(topic, partial(self._mode.receive, topic, message))

    def _on_second(self) -> None:
        if not self._mode.topics:  # two files: the answer is repeated, for late subscribers
            self.worker.submit(self._intake.job(self.node.get_clock().now().nanoseconds, {}))
        self._health.publish()

    def _on_clock_jump(self, _jump: Any) -> None:
        self._intake.restart()
        self._transforms.clear()
        self._drop_work("The clock jumped back")

    def _on_restart(self, _request: Any, response: Any) -> Any:
        self._intake.restart()
        self._drop_work(f"~/{self._mode.restart_service} was called")
        response.success, response.message = True, "Starting afresh with the next input."
        return response

    def _drop_work(self, cause: str) -> None:
        self.worker.clear()
        self._repeater.stop()
        self.worker.command("restart", partial(self._mode.enter_epoch, self._intake.epoch))
        self.node.get_logger().info(f"{cause}; starting afresh.")

    def _on_settings(self, settings: Settings) -> None:
        self._settings, self._transforms.timeout = settings, settings.transform_timeout
        self.worker.command("settings", partial(self._mode.configure, settings))

    def _follow_publishers(self) -> None:
        for source in self._inputs.values():
            source.follow_publishers()

    def _solve(self, job: Job) -> None:
        outcome = self._mode.run(job)
        if job.epoch != self._intake.epoch:
            self._health.record_stale()
            return
        latency = time.monotonic() - job.arrival
        self._health.record(outcome, latency)
        self._outputs.publish_result(outcome, latency)
        self._repeater.resume()
        self._outputs.publish_displays(outcome)

    def _report_failure(self, error: Exception) -> None:
        trace = "".join(traceback.format_exception(error))
        text = (
            str(error) if isinstance(error, InputError) else f"The worker goes on after:\n{trace}"
        )
        self.node.get_logger().error(text)
