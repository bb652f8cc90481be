"""The `slam` node's end of its map's process: keyframes go there in order, and none is dropped."""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from nav_msgs.msg import Path
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from trivoc_ros.mapping.sighting import Sighting
from trivoc_ros.messages.worker import Worker
from trivoc_ros.modes.slam import SlamMode
from trivoc_ros.ros.map_output import MapOutput
from trivoc_ros.ros.outputs import publisher

LEAST_INTERVAL, REST = 1.0, 2.0  # between drawings: seconds, and times as long as the last took
LONGEST_DELAY = 20.0  # seconds for which waiting keyframes may put a drawing off
ENDED = "The map's process has ended, perhaps for want of memory; restart the node."


class MapKeeper:
    def __init__(self, node: Node, mode: SlamMode, worker: Worker, map_output: MapOutput) -> None:
        self._node, self._mode, self._worker, self._map_output = node, mode, worker, map_output
        self._publishers = {
            Path: publisher(node, Path, "~/path", 1, latched=True),
            MarkerArray: publisher(node, MarkerArray, "~/loop_markers", 1, latched=True),
        }
        # In a group of its own, so that other callbacks run while it waits.
        self._service = node.create_service(
            Trigger, "~/save", self._on_save, callback_group=ReentrantCallbackGroup()
        )
        # Outside the terminal's process group, so that Ctrl-C lets a save finish.
        # It ends with its input.
        self._process = subprocess.Popen(
            [sys.executable, "-m", "trivoc_ros.ros.map_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        self._tasks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._is_drawn, self._due, self._is_open = mode.files.resumed is None, 0.0, True
        self._publishing = threading.Lock()
        self._tasks.put(partial(self._grow, _request("open", mode.options, mode.files.resumed)))
        mode.keep = self._keep
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def waiting(self) -> int:
        return self._tasks.qsize()

    def stop(self) -> None:
        with self._publishing:
            self._is_open = False

    def close(self) -> None:
        self.stop()
        self._node.destroy_service(self._service)

    async def _on_save(self, _request: Any, response: Any) -> Any:
        def begin() -> None:
            self._mode.flush()
            self._tasks.put(partial(self._save, done))

        done = Future(executor=self._node.executor)
        self._worker.command(f"save {id(done)}", begin)
        text, error = await done
        log = self._node.get_logger()
        log.error(error) if error else log.info(text)
        response.success, response.message = not error, error or text
        return response

    def _serve(self) -> None:
        while self._is_open:
            with suppress(queue.Empty):
                self._tasks.get(timeout=0.1)()
            delay = LONGEST_DELAY if self.waiting else 0
            if not self._is_drawn and time.monotonic() > self._due + delay:
                self._draw()
        with suppress(OSError):
            self._process.communicate()

    def _keep(self, sighting: Sighting) -> None:
        """Pickled at once, since the tracker goes on adding to its cloud."""
        self._tasks.put(partial(self._add, _request("add", sighting)))

    def _add(self, request: bytes) -> None:
        fix = self._grow(request)
        if not self._mode.map_fault:
            self._mode.fix, self._is_drawn = fix, False

    def _grow(self, request: bytes) -> Any:
        """Each keyframe hangs on the one before, so after a failure the map stays as it is."""
        if self._mode.map_fault:
            return None
        answer, error = self._ask(request)
        if error:
            self._mode.map_fault = f"The map has stopped growing. {error}"
            self._report(self._mode.map_fault)
        return answer

    def _save(self, done: Future) -> None:
        answer = self._ask(_request("save", self._mode.files))
        with self._publishing:
            if self._is_open:
                done.set_result(answer)

    def _draw(self) -> None:
        start, now = time.monotonic(), self._node.get_clock().now().nanoseconds
        messages, error = self._ask(_request("show", now, self._mode.map_frame))
        try:
            self._publish(messages or [])
        except Exception as failure:  # keyframes and saves wait for this thread
            error = f"{type(failure).__name__}: {failure}"
        if error:
            self._report(f"The map cannot be shown. {error}")
        end = time.monotonic()
        self._is_drawn, self._due = True, end + max(LEAST_INTERVAL, REST * (end - start))

    def _publish(self, messages: list[tuple[Any, bytes]]) -> None:
        with self._publishing:
            for kind, message in messages if self._is_open else ():
                own = self._publishers.get(kind)
                own.publish(message) if own else self._map_output.publish(kind, message)

    def _report(self, text: str) -> None:
        with self._publishing:
            if self._is_open:
                self._node.get_logger().error(text)

    def _ask(self, request: bytes) -> tuple[Any, str]:
        """The answer, or why there is none."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        try:
            requests.write(request)
            requests.flush()
            answer: tuple[Any, str] = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None, ENDED
        return answer


def _request(name: str, *arguments: Any) -> bytes:
    """For the method of that name of `map_process.Server`."""
    return pickle.dumps((name, arguments))
