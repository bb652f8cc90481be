"""The live `slam` node against the offline mapper, and maps that are made in two halves."""

from __future__ import annotations

import gc
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets, sites
from benchmarks.laser import logs
from benchmarks.mapping import CAR, clover, generated
from benchmarks.report import in_fresh_process, megabytes, parser, print_machine, print_table, share
from benchmarks.sequences import trajectory_error
from trivoc_ros import Mapper, read_cloud
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import NANOSECONDS, decode_transform, stamp_of
from trivoc_ros.messages.outcome import Link
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town

RATES = {"intel": 50, "livox_yard": 10, "generated": 10}  # scans a second
SAVE_EVERY = 10.0  # seconds


@dataclass
class Drive:
    scan: Callable[[int], Array]
    stamps: Array
    truths: Sequence[Array]
    wheels: Sequence[Array] | None = None

    def mapped(self, mapper: Mapper, rows: Iterable[int]) -> Mapper:
        for row in rows:
            wheels = None if self.wheels is None else self.wheels[row]
            mapper.add(self.scan(row), self.stamps[row], odometry=wheels)
        return mapper

    def error(self, poses: Array, rows: Sequence[int]) -> float:
        known = np.isfinite(poses[:, 0, 0])
        return trajectory_error(poses[known], np.array(self.truths)[rows][known])


def drive_of(data: Path, name: str, folder: Path) -> Drive:
    if name in logs.names(data):
        log = logs.log(data, name)
        site = sites.of_log(log)
        rows = range(min(log.reference), min(log.reference) + len(site.truth))
        scans = [log.scans[row] for row in rows]
        return Drive(scans.__getitem__, log.stamps[rows], site.truth, log.wheels[rows])
    if name == "generated":
        files, stamps, truths = generated(folder, clover(2000), CAR)
    else:
        files, stamps, truths = datasets.sequence(data / "sequences" / name)
    return Drive(lambda row: read_cloud(files[row]), np.array(stamps), truths)


@contextmanager
def steady_player() -> Iterator[None]:
    """Collecting among all that it has heard stalls this process, which then sends a burst."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@steady_player()
def played(
    drive: Drive, rate: float, parameters: dict[str, Any]
) -> tuple[list[dict[str, str]], Any]:
    """Each scan's status, and in slam mode the last path. The map is saved all along."""
    from nav_msgs.msg import Path as PathMessage
    from sensor_msgs.msg import PointCloud2
    from std_srvs.srv import Trigger
    from tf2_msgs.msg import TFMessage

    from trivoc_ros.ros.demo.harness import Harness, values_of
    from trivoc_ros.ros.encoder import encode
    from trivoc_ros.ros.messages import cloud_message

    is_slam, paths, saving = parameters["mode"] == "slam", [], None
    with Harness(parameters | {"base_frame": "sensor", "queue_size": 10}) as node:
        scans, wheels = node.publisher("scan", PointCloud2), node.publisher("/tf", TFMessage)
        saver, start = node.node.create_client(Trigger, "trivoc/save"), time.monotonic()
        for row in range(len(drive.stamps)):
            stamp, points = _stamp(drive, row), drive.scan(row)
            message = cloud_message(
                stamp, "sensor", np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
            )
            node.spin(max(start + row / rate - time.monotonic(), 1e-4))
            if drive.wheels is not None:
                link = encode.transform(stamp, Link("odom", "sensor", drive.wheels[row]))
                wheels.publish(TFMessage(transforms=[link]))
            scans.publish(message)
            if (
                is_slam
                and (row + 1) % round(SAVE_EVERY * rate) == 0
                and (not saving or saving.done())
            ):
                saving = saver.call_async(Trigger.Request())
        node.status(stamp)
        if is_slam:
            saving = saver.call_async(Trigger.Request())
            node.wait(saving.done, "the last save", 900)
            paths = node.listen("trivoc/path", PathMessage, latched=True)
            node.wait(lambda: paths and stamp_of(paths[-1].poses[-1]) == stamp, "the path", 300)
        return [values_of(m) for m in node.heard["trivoc/status"]], paths[-1] if paths else None


def _stamp(drive: Drive, row: int) -> int:
    return NANOSECONDS + round((drive.stamps[row] - drive.stamps[0]) * NANOSECONDS)


def live(data: Path, folder: Path, names: Sequence[str], given_rate: float | None = None) -> None:
    table = []
    for name in (name for name in RATES if name in names):
        drive, rate = drive_of(data, name, folder), given_rate or RATES[name]
        count, suffix = len(drive.stamps), "pcd" if drive.wheels is None else "yaml"
        files = {"output": str(folder / f"site.{suffix}"), "save_graph": str(folder / "site.graph")}
        statuses, path = played(drive, rate, {"mode": "slam", **files})
        odometry = {"mode": "odometry", "odom_frame": "scan_odom", "bridge_time": 30.0}
        alone = played(drive, rate, odometry)[0]
        row_of = {_stamp(drive, row): row for row in range(count)}
        rows = [row_of[stamp_of(pose)] for pose in path.poses]
        error = drive.error(np.array([decode_transform(pose.pose) for pose in path.poses]), rows)
        offline = drive.error(drive.mapped(Mapper(), range(count)).poses()[rows], rows)
        placed = sum(s["message"] == "ok" or s.get("bridged") == "True" for s in statuses)
        latencies = (
            1000 * float(np.percentile([float(s["latency_seconds"]) for s in run], 99))
            for run in (statuses, alone)
        )
        table.append([name, rate, share(placed, count), error, offline, *latencies])
    header = ["Drive", "Scans a second", "Placed", "Error, m", "Offline", "99th percentile ms"]
    print_table("mapping.live", [*header, "Odometry alone"], table)


def halves(data: Path, folder: Path, names: Sequence[str]) -> None:
    """The first half keeps the poses that it had when it was saved."""
    table, graph = [], folder / "half.graph"
    for name in (name for name in ("livox_yard", "fr079") if name in names):
        drive = drive_of(data, name, folder)
        rows = list(range(len(drive.stamps)))
        first = drive.mapped(Mapper(), rows[: len(rows) // 2])
        first.save(graph)
        second = drive.mapped(Mapper.load(graph), rows[len(rows) // 2 :])
        poses, whole = (
            np.vstack([first.poses(), second.poses()]),
            drive.mapped(Mapper(), rows).poses(),
        )
        placed = share(int(np.isfinite(poses[:, 0, 0]).sum()), len(rows))
        between = sum(old < 0 for old, _ in second.loops())
        table.append([name, placed, between, drive.error(poses, rows), drive.error(whole, rows)])
    header = ["Drive", "Placed", "Loops between the halves", "Error, m", "In one run"]
    print_table("mapping.halves", header, table)


def _lapping(folder: Path) -> Callable[[], list[list[Any]]]:
    route, rows = loop(400, 1), []

    def work() -> list[list[Any]]:
        mapper, rng = Mapper(), np.random.default_rng(0)
        for lap in range(11):
            # Each lap takes its own line, and its own noise.
            truths = route[:-1].copy()
            truths[:, :2, 3] += np.sin(np.linspace(0, np.pi, len(truths)))[:, None] * rng.uniform(
                -1, 1, 2
            )
            for pose in truths:
                mapper.add(Lidar(32, 600).scan(world, pose, rng))
            if lap in (0, 10):
                mapper.save(folder / "laps.graph")
                error = trajectory_error(mapper.poses()[-len(truths) :], truths)
                size = (folder / "laps.graph").stat().st_size / 2**20
                rows.append([lap + 1, error, len(mapper.keyframes()), size, megabytes()])
        return rows

    world = town(1, route[:, :2, 3])
    return work


def laps(_data: Path, folder: Path, _names: Sequence[str]) -> None:
    header = ["Laps", "Error of the last, m", "Keyframes", "Graph, MB", "Process, MB"]
    print_table("mapping.laps", header, in_fresh_process(_lapping, folder)[0])


def main() -> None:
    tables = {run.__name__: run for run in (live, halves, laps)}
    arguments = parser(__doc__, list(tables))
    arguments.add_argument("--drives", nargs="+", default=[*RATES, "fr079"], help="only these")
    arguments.add_argument("--rate", type=float, help="scans a second, for the live table")
    given = arguments.parse_args()
    tables["live"] = partial(live, given_rate=given.rate)
    print_machine()
    for name in given.tables:
        with tempfile.TemporaryDirectory() as folder:
            tables[name](given.data, Path(folder), given.drives)


if __name__ == "__main__":
    main()
