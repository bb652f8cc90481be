"""The node. It is wiring: callbacks pair and hand over, and the worker solves and publishes."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import rclpy
import scipy.spatial.transform  # noqa: F401  # loaded now, or the first pose would wait for it
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration

from trivoc_ros.modes.intake import Intake, Job
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import Settings
from trivoc_ros.modes.worker import Worker
from trivoc_ros.ros.health import Health
from trivoc_ros.ros.inputs import Input
from trivoc_ros.ros.outputs import Outputs
from trivoc_ros.ros.parameters import declare_settings, follow_changes

QOS_POLL = 0.1  # seconds: at most one scan is missed when a best-effort driver appears
CLOCK_JUMP = 0.1  # seconds: a clock that is slewed steps back by less


class TrivocNode:
    def __init__(self) -> None:
        self.node = node = rclpy.create_node(
            "trivoc", automatically_declare_parameters_from_overrides=True
        )
        self._settings = settings = declare_settings(node)
        self._mode = MODE_CLASSES[settings.mode](settings)
        self._intake = Intake(self._mode.topics, settings.queue_size)
        self._outputs = Outputs(node)
        self.worker = Worker(self._solve, self._report_failure, settings.queue_size)
        self._inputs = {
            topic: Input(
                node,
                topic,
                type_name,
                partial(self._on_message, topic),
                settings.reliability,
                settings.queue_size,
            )
            for topic, type_name in self._mode.topics.items()
        }
        self._health = Health(node, self._intake, self.worker, self._inputs)
        follow_changes(node, settings, self._on_settings)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these must run while sim time stands
        node.create_timer(QOS_POLL, self._follow_publishers, clock=steady)
        node.create_timer(1.0, self._on_second, clock=steady)
        backward = JumpThreshold(
            min_forward=None, min_backward=Duration(seconds=-CLOCK_JUMP), on_clock_change=False
        )
        self._jump_handle = node.get_clock().create_jump_callback(
            backward, post_callback=self._on_clock_jump
        )
        topics = ", ".join(source.name for source in self._inputs.values())
        node.get_logger().info(f"Mode {settings.mode}, reading {topics or 'files alone'}.")

    def _on_message(self, topic: str, message: Any) -> None:
        epoch = self._intake.epoch
        job = self._intake.add(topic, message, self._settings.stamp_tolerance)
        if self._intake.epoch != epoch:
            self._after_time_jump()
        if job is not None:
            self.worker.submit(job)

    def _on_second(self) -> None:
        if not self._mode.topics:  # two files: the answer is repeated, for late subscribers
            self.worker.submit(self._intake.job(self.node.get_clock().now().nanoseconds, {}))
        self._health.publish()

    def _on_clock_jump(self, _jump: Any) -> None:
        self._intake.restart()
        self._after_time_jump()

    def _after_time_jump(self) -> None:
        self.worker.clear()
        self.node.get_logger().info("Time jumped back; starting afresh.")

    def _on_settings(self, settings: Settings) -> None:
        self._settings = settings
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
        self._outputs.publish_displays(outcome)

    def _report_failure(self, trace: str) -> None:
        self.node.get_logger().error(f"The worker failed, and goes on.\n{trace}")
