"""From topics to topics. Callbacks pair and hand over, and the worker solves and publishes."""

from __future__ import annotations

import itertools
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from std_srvs.srv import Empty, Trigger

from trivoc_ros.errors import InputError
from trivoc_ros.messages.decode import IMU, NANOSECONDS, stamp_of
from trivoc_ros.messages.decode.camera import info_topic
from trivoc_ros.messages.outcome import NO_MAP, Outcome
from trivoc_ros.messages.timing.intake import Intake, Job
from trivoc_ros.messages.timing.timeline import TIME_JUMP
from trivoc_ros.messages.worker import Worker
from trivoc_ros.modes.registry import MODE_CLASSES
from trivoc_ros.modes.settings import MOST_QUEUED, Settings
from trivoc_ros.modes.slam import SlamMode
from trivoc_ros.ros.changes import Changes
from trivoc_ros.ros.health import Health
from trivoc_ros.ros.inputs import Input
from trivoc_ros.ros.map_keeper import MapKeeper
from trivoc_ros.ros.map_output import MapOutput
from trivoc_ros.ros.outputs import Outputs
from trivoc_ros.ros.repeater import Repeater
from trivoc_ros.ros.requests import Requests
from trivoc_ros.ros.transforms import Transforms

QOS_POLL = 0.1  # seconds: at most one scan is missed when a best-effort driver appears
LAST_WORDS, IDLE_SPINS = 4.0, 20  # seconds for each step of refusing the last requests
MOST_LANES = 3  # requests that are run at once; more would only wait for the interpreter
CLOCK_JUMP = 0.1  # seconds: a clock that is slewed steps back by less
LEAST_DEPTH, IMU_DEPTH = 10, 2000  # messages that DDS holds while the executor is busy


class Pipeline:
    """Making one loads its files. It hears and says nothing until `start`."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._transforms = transforms = Transforms(node, settings.transform_timeout)
        self._mode = mode = MODE_CLASSES[settings.mode](settings, transforms.lookup)
        mode.tree = transforms.tree
        names = {topic: settings.scan_inputs.get(topic, topic) for topic in mode.topics}
        mode.topic_names = {topic: node.resolve_topic_name(name) for topic, name in names.items()}
        self._intake = Intake(mode.topics, settings.queue_size, mode.gathers)
        self._inputs: dict[str, Input] = {}
        self._timers: list[Any] = []
        others = set(node.publishers)
        self._outputs = Outputs(node, mode)
        self._map_output = MapOutput(node)
        self._repeater = Repeater(node.get_clock(), self._outputs, mode)
        self._requests = requests = Requests(mode, self._publish) if mode.answers_all else None
        capacity, refuse = (
            (requests.capacity, requests.refuse) if requests else (settings.queue_size, None)
        )
        lanes = min(settings.thread_count, MOST_LANES) if requests else 1
        self.worker = Worker(
            self._solve, self._report_failure, capacity, self._is_ready, refuse, lanes
        )
        self._numbers = itertools.count()
        self._background = Worker(self._solve, self._report_failure)  # it gets commands only
        self._changes = Changes(node, mode, self.worker)
        self._health = Health(node, self._intake, self.worker, self._inputs, mode)
        self._map_keeper = None
        if isinstance(mode, SlamMode):
            self._map_keeper = keeper = MapKeeper(node, mode, self.worker, self._map_output)
            self._health.gauges["waiting_keyframes"] = lambda: keeper.waiting
        self._publishers = set(node.publishers) - others
        services = {mode.restart_service: Trigger} if mode.restart_service else {}
        if settings.mode == "localization":
            services["reinitialize_global_localization"] = Empty  # AMCL's
        self._services = [
            node.create_service(kind, f"~/{name}", partial(self._on_restart, name))
            for name, kind in services.items()
        ]

    @property
    def running(self) -> bool:
        return bool(self._timers)

    def start(self) -> None:
        if self._requests is None:  # which have no frames
            self._transforms.listen()
        self._subscribe()
        self._health.start()
        self._start_timers()
        self._show_map()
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
        self.stop_workers()  # they may be publishing
        self._changes.close()
        if self._map_keeper is not None:
            self._map_keeper.close()
        self._map_output.close()
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)
        for service in self._services:
            self._node.destroy_service(service)

    def wind_down(self, spin: Callable[[], None], grace: float) -> None:
        """Before the process ends. `spin` runs a callback if one is ready."""
        self.stop_workers(grace)
        if self._requests is not None:
            self._requests.refuse_all()
            deadline, idle = time.monotonic() + LAST_WORDS, 0
            while idle < IDLE_SPINS and time.monotonic() < deadline:  # DDS may hold more
                before = self._intake.paired
                spin()
                idle = (idle + 1) * (self._intake.paired == before)
            self._outputs.wait_for_receipts(LAST_WORDS)

    def stop_workers(self, timeout: float | None = None) -> None:
        if self._map_keeper is not None:
            self._map_keeper.stop()
        self._background.stop(timeout)
        self.worker.stop(timeout)

    def configure(self, settings: Settings) -> None:
        self._settings, self._transforms.timeout = settings, settings.transform_timeout
        self._changes.accept(settings)

    def _subscribe(self) -> None:
        node, settings = self._node, self._settings
        depth, count_lost = max(settings.queue_size, LEAST_DEPTH), self._health.record_lost
        depth, side_depth = (MOST_QUEUED, IMU_DEPTH) if self._requests else (depth, 1)
        for topic, kind in self._mode.topics.items():
            name, callback = (
                settings.scan_inputs.get(topic, topic),
                partial(self._on_message, topic),
            )
            self._inputs[topic] = Input(
                node, name, kind, callback, settings.reliability, depth, count_lost=count_lost
            )
        if self._mode.imu is not None:
            self._mode.imu.is_live = True
            self._inputs["imu"] = Input(
                node,
                "imu",
                IMU,
                self._on_imu,
                "auto",
                IMU_DEPTH,
                count_lost=self._health.record_lost_samples,
            )
        for topic, kind in self._mode.side_topics.items():
            name, callback = topic, partial(self._on_side_message, topic)
            if topic == "depth_camera_info" and node.resolve_topic_name(topic).endswith(topic):
                beside = info_topic(self._inputs["depth"].name)
                name = topic if beside == self._inputs["camera_info"].name else beside
            self._inputs[topic] = Input(
                node, name, kind, callback, "auto", side_depth, topic == "map"
            )

    def _start_timers(self) -> None:
        settings = self._settings
        periods = {self._follow_publishers: QOS_POLL, self._on_second: 1.0}
        if (
            settings.mode in ("localization", "odometry", "slam") or settings.guess_frame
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
        if self._requests is not None:
            for job in self._intake.request(topic, message):
                self._requests.open(job)
                self.worker.submit(job)
            return
        epoch = self._intake.epoch
        jobs = self._intake.add(topic, message, self._mode.stamp_tolerance, self._now())
        if self._intake.epoch != epoch:
            self._transforms.tree.rewind(stamp_of(message))
            self._drop_work("Time jumped back")
        for job in jobs:
            self._repeater.note_input(job)
            self.worker.submit(job)

    def _on_imu(self, message: Any) -> None:
        assert self._mode.imu is not None
        self._mode.imu.add(message)
        if self._settings.publish_at_imu_rate and (outcome := self._mode.ahead()):
            self._outputs.publish_ahead(outcome)

    def _on_side_message(self, topic: str, message: Any) -> None:
        def hand_over(item: Any) -> None:
            name = f"{topic} {next(self._numbers)}" if self._requests else topic
            self.worker.command(name, partial(self._mode.receive, topic, item))

        if work := self._mode.slow_part(topic, message):
            self._background.command(topic, lambda: hand_over(work()))
        else:
            hand_over(message)

    def _on_second(self) -> None:
        if not self._mode.topics:  # two files: the answer is repeated, for late subscribers
            now = self._now()
            self.worker.submit(self._intake.job(now, {}, now))
        self._health.publish()
        self._show_map()

    def _show_map(self) -> None:
        if shown := self._mode.shown_map():
            self._background.command("show", partial(self._map_output.show, *shown))

    def _on_clock_jump(self, _jump: Any) -> None:
        self._intake.expect_jump()
        self._transforms.tree.rewind(self._now())
        self._repeater.stop()
        self._log("The clock jumped back.")

    def _on_restart(self, service: str, _request: Any, response: Any) -> Any:
        self._intake.restart()
        self._drop_work(f"~/{service} was called")
        if isinstance(response, Trigger.Response):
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

    def _is_ready(self, job: Job) -> bool:
        return not self._mode.awaits_tf(job, time.monotonic() - job.arrival)

    def _solve(self, job: Job) -> None:
        if self._requests is not None:
            self._requests.answer(job, self._mode.run(job))
            return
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
        self._publish(outcome, time.monotonic() - job.arrival)

    def _publish(self, outcome: Outcome, latency: float) -> None:
        self._health.record(outcome, latency)
        self._outputs.publish_result(outcome, latency)
        self._repeater.note_result()
        self._outputs.publish_displays(outcome)

    def _log(self, text: str) -> None:
        self._node.get_logger().info(text)

    def _report_failure(self, error: Exception) -> None:
        trace = "".join(traceback.format_exception(error))
        text = (
            str(error) if isinstance(error, InputError) else f"The worker goes on after:\n{trace}"
        )
        self._node.get_logger().error(text)
