"""2D lasers: finding, following, odometry and mapping on real logs, with the defaults."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import sites, starts
from benchmarks.datasets import stretches
from benchmarks.laser.logs import RIGHT, Exhaustive, Log, log, names
from benchmarks.report import parser, print_machine, print_table, share, timed
from benchmarks.sequences import trajectory_error
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Localizer, Odometry
from trivoc_ros.cli.main import main as trivoc
from trivoc_ros.geometry import Array, from_quaternion, invert, pose_error

Row = list[object]
STRETCH, TO_FIND_AGAIN, CARRIED = 20.0, 2.0, 6.0  # metres
NODE_RATE, NODE_SCANS = 40, 1_200


def one_scan(drive: Log, _out: Path) -> Iterator[Row]:
    yield [
        "Right",
        "Right and `ok`",
        "Wrong and `ok`",
        "Of those, worst m",
        "ms",
        "Exhaustive: right",
        "ms",
    ]
    localizer, results = Localizer(drive.grid), {}
    for row in drive.held_out[:: len(drive.held_out) // 800 + 1]:
        localizer.reset()
        results[row] = localizer.locate(drive.scans[row])
    right = {row for row, r in results.items() if RIGHT.accepts(r.transform, drive.reference[row])}
    ok = {row for row, result in results.items() if result.ok}
    worst = max(
        (pose_error(results[r].transform, drive.reference[r])[1] for r in ok - right), default=""
    )
    search, some = Exhaustive(drive.grid), list(results)[:: len(results) // 10]
    poses, times = zip(*(timed(search.locate, drive.scans[row]) for row in some), strict=True)
    found = sum(
        RIGHT.accepts(pose, drive.reference[r]) for pose, r in zip(poses, some, strict=True)
    )
    own = 1000 * float(np.mean([result.timings["total"] for result in results.values()]))
    counts = share(len(right), len(results)), share(len(right & ok), len(results)), len(ok - right)
    yield [*counts, worst, own, f"{found} of {len(some)}", float(np.mean(times))]


def following(drive: Log, _out: Path) -> Iterator[Row]:
    yield [
        "Reference scans with a right pose",
        "`ok` and over 1 m off",
        "Carried, and found within 2 m of driving",
        "No wheels: `ok` and wrong",
    ]
    localizer, scored, right, gross = Localizer(drive.grid), set(drive.held_out), 0, 0
    for row, scan in enumerate(drive.scans):
        result = localizer.locate(scan, drive.stamps[row], drive.wheels[row])
        if row in scored:
            right += result.has_pose and RIGHT.accepts(result.transform, drive.reference[row])
            gross += result.ok and pose_error(result.transform, drive.reference[row])[1] > 1
    rng = np.random.default_rng(0)
    found = sum(is_found_again(drive, localizer, rng) for _ in range(20))
    yield [share(right, len(scored)), gross, f"{found} of 20", wrong_without_wheels(drive)]


def wrong_without_wheels(drive: Log) -> str:
    """Of every scan, by the poses and the tolerance that the starts are judged by."""
    site, localizer = sites.of_log(drive), Localizer(drive.grid)
    results = (
        localizer.locate(site.as_given(site.scan(row)), site.stamps[row])
        for row in range(len(site.truth))
    )
    pairs = zip(results, site.truth, strict=True)
    judged = [starts.RIGHT[True].accepts(r.transform, truth) for r, truth in pairs if r.ok]
    return f"{len(judged) - sum(judged)} of {len(judged)}"


def is_found_again(drive: Log, localizer: Localizer, rng: np.random.Generator) -> bool:
    """The scans jump to another part of the log, and the wheels go on as if they had not."""
    rows = [row for row in drive.held_out if 10 < row < len(drive.scans) - 200]
    before, after = rng.choice(rows, 2)
    if pose_error(drive.reference[before], drive.reference[after])[1] < CARRIED:
        return is_found_again(drive, localizer, rng)
    localizer.set_initial_pose(
        drive.reference[before] @ invert(drive.wheels[before]) @ drive.wheels[before - 10]
    )
    for row in range(before - 10, before + 1):
        localizer.locate(drive.scans[row], odometry=drive.wheels[row])
    unaware, driven, is_back = drive.wheels[before] @ invert(drive.wheels[after]), 0.0, False
    for row in range(after, len(drive.scans)):
        result = localizer.locate(drive.scans[row], odometry=unaware @ drive.wheels[row])
        driven += pose_error(drive.wheels[row], drive.wheels[row - 1])[1]
        is_back |= result.ok and driven <= TO_FIND_AGAIN
        if is_back and row in drive.reference:
            return RIGHT.accepts(result.transform, drive.reference[row])
        if driven > TO_FIND_AGAIN and not is_back:
            break
    return False


def odometry(drive: Log, _out: Path) -> Iterator[Row]:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    yield ["With the wheels", "Without", "The wheels alone", "KISS-ICP"]
    runs = []
    for wheels in (drive.wheels, [None] * len(drive.scans)):
        tracker = Odometry(bridge_time=30)
        steps = (
            tracker.add(s, t, odometry=w)
            for s, t, w in zip(drive.scans, drive.stamps, wheels, strict=True)
        )
        runs.append([step.transform for step in steps])
    config = KISSConfig()
    config.data.deskew, config.mapping.voxel_size = False, 0.1
    peer, poses = KissICP(config), []
    for scan in drive.scans:
        peer.register_frame(np.pad(scan, ((0, 0), (0, 1))), np.empty(0))
        poses.append(np.array(peer.last_pose))
    yield [stretch_error(drive, np.array(run)) for run in (*runs, drive.wheels, poses)]


def stretch_error(drive: Log, poses: Array) -> str:
    """The mean over every 20 m of the reference, in metres and degrees."""
    rows, truths = list(drive.reference), np.array(list(drive.reference.values()))
    errors = [
        pose_error(invert(poses[rows[i]]) @ poses[rows[j]], invert(truths[i]) @ truths[j])
        for i, j in stretches(truths, STRETCH)
    ]
    return "{1:.2f}, {0:.1f}".format(*np.mean(errors, axis=0))


def mapping(drive: Log, out: Path) -> Iterator[Row]:
    yield ["Trajectory error", "The wheels'", "Scans with a pose", "Seconds"]
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        files = {"trajectory": Path(folder, "a.tum"), "output": out / f"{drive.folder.name}.yaml"}
        _, milliseconds = timed(
            trivoc, ["map", str(drive.folder / "drive"), *(f"--{k}={v}" for k, v in files.items())]
        )
        table = np.loadtxt(files["trajectory"])
    rows = np.searchsorted(drive.stamps, table[:, 0] - 1e-3)
    poses = {
        r: from_quaternion(v[4:], v[1:4])
        for r, v in zip(rows, table, strict=True)
        if r in drive.reference
    }
    truths = [drive.reference[row] for row in poses]
    errors = (
        trajectory_error(run, truths) for run in (list(poses.values()), drive.wheels[list(poses)])
    )
    yield [*errors, share(len(table), len(drive.scans)), milliseconds / 1000]


def node(drive: Log, _out: Path) -> Iterator[Row]:
    """The node's processor time, with the wheels on TF at the scans' rate."""
    from tf2_msgs.msg import TFMessage

    from trivoc_ros.files.bags import open_bag
    from trivoc_ros.messages.outcome import Link
    from trivoc_ros.ros.demo.harness import Harness
    from trivoc_ros.ros.encoder import encode
    from trivoc_ros.ros.messages import laser_message

    yield ["Sent at 40 Hz", "Solved", "Share of one core"]
    with open_bag(drive.folder / "drive") as bag:
        sweeps = [
            m for (_, _, m), _ in zip(bag.messages(["/scan"]), range(2 * NODE_SCANS), strict=False)
        ]
    angles = sweeps[0].angle_min + sweeps[0].angle_increment * np.arange(len(sweeps[0].ranges))
    settings = {
        "mode": "localization",
        "map_file": str(drive.folder / "map.yaml"),
        "base_frame": "laser",
    }
    with Harness(settings) as peer:
        wheels = peer.publisher("/tf", TFMessage)
        scans = peer.publisher("scan", type(laser_message(0, "", angles, angles)))
        stat = Path(f"/proc/{peer.process.pid}/stat")
        before, start = sum(map(int, stat.read_text().split()[13:15])), time.perf_counter()
        for count, row in enumerate(range(NODE_SCANS, 2 * NODE_SCANS), 1):
            stamp, ranges = (
                time.time_ns(),
                np.where(sweeps[row].ranges < sweeps[row].range_max, sweeps[row].ranges, np.inf),
            )
            wheels.publish(
                TFMessage(
                    transforms=[encode.transform(stamp, Link("odom", "laser", drive.wheels[row]))]
                )
            )
            scans.publish(laser_message(stamp, "laser", angles, ranges))
            peer.spin(start + count / NODE_RATE - time.perf_counter())
        used = (sum(map(int, stat.read_text().split()[13:15])) - before) / os.sysconf("SC_CLK_TCK")
        load, health = used / (time.perf_counter() - start), peer.health()
    yield [NODE_SCANS, NODE_SCANS - int(health["dropped"]) - int(health["lost_messages"]), load]


def main() -> None:
    tables = {run.__name__: run for run in (one_scan, following, odometry, mapping, node)}
    arguments = parser(__doc__, list(tables))
    given = arguments.parse_args()
    if not names(given.data):
        arguments.error(f"no laser logs under {given.data}; docs/benchmarks.md gives the layout")
    print_machine()
    for title in given.tables:
        rows = []
        for name in names(given.data):
            with blind_to(name):
                header, row = tables[title](log(given.data, name), given.out)
            rows.append([name, *row])
        print_table(f"laser.{title}", ["Log", *header], rows)
