"""Odometry against KISS-ICP and GenZ-ICP, localisation, and the node's latency at 10 Hz."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.report import in_fresh_process, parser, print_machine, print_table, timed
from benchmarks.sequences import kiss_odometry, sequence_tables
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Localizer, Odometry
from trivoc_ros.geometry import Array, apply, invert, pose_error
from trivoc_ros.messages.decode import NANOSECONDS, stamp_of
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town

VOXEL = 0.5
LOCATED, LOCATED_IN_NCLT = datasets.Tolerance(2, 0.3), datasets.Tolerance(5, 1.0)
DENSE = Lidar(rings=64, columns=1950, elevations=(-24.8, 2.0))  # about 120,000 returns


def trivoc_odometry() -> Callable[[Array], Array]:
    odometry = Odometry(VOXEL)
    return lambda scan: odometry.add(scan).transform


def odometry_row(name: str, scans: Sequence[Array], truth: Array) -> list[str | float]:
    row: list[str | float] = [name]
    for start in (trivoc_odometry, kiss_odometry):
        add = start()
        runs = [timed(add, scan) for scan in scans]
        row.append("{:.2f}, {:.3f}".format(*pose_error(runs[-1][0], truth)))
        row.append(float(np.mean([milliseconds for _, milliseconds in runs])))
    return row


def odometry_table(data: Path, dense_drive: list[Array], route: Array, world: Array) -> None:
    scans, poses = datasets.kitti_drive(data)
    runs = datasets.drive_variants(scans, poses) if scans else {}
    rows = [odometry_row(f"KITTI, {name}", *run) for name, run in runs.items()]
    rows.append(odometry_row("Simulated 300 m loop", dense_drive, invert(route[0]) @ route[-1]))
    rng = np.random.default_rng(0)
    still = [Lidar(noise=0.03).scan(world, route[0], rng) for _ in range(1000)]
    rows.append(odometry_row("Simulated, still for 1,000 scans", still, np.eye(4)))
    header = ["Run", "trivoc", "ms", "KISS-ICP", "ms"]
    print_table("tracking.odometry", header, rows)


def localise(
    map_cloud: Array, scans: list[Array], poses: list[Array], site: str
) -> Callable[[], list[object]]:
    tolerance = LOCATED_IN_NCLT if site == "nclt" else LOCATED

    @blind_to(site)
    def work() -> list[object]:
        localizer, describing = timed(Localizer, map_cloud, VOXEL)
        rng, right, wrong, searching, following = np.random.default_rng(0), 0, 0, [], []
        for scan, truth in zip(scans, poses, strict=True):
            scan, truth = datasets.random_heading(scan, truth, rng)
            localizer.reset()
            result, milliseconds = timed(localizer.locate, scan)
            searching.append(milliseconds)
            if result.ok:
                good = tolerance.accepts(result.transform, truth)
                right, wrong = right + good, wrong + (not good)
                following.append(timed(localizer.locate, scan)[1])
        times = (describing, float(np.median(searching)), float(np.median(following)))
        return [len(map_cloud), f"{right} of {len(scans)}", wrong, *times]

    return work


def localisation_table(data: Path) -> None:
    cases = {}
    scans, poses = datasets.kitti_drive(data)
    if scans:
        cases["KITTI, even scans"] = (
            datasets.stitched(scans[::2], poses[::2]),
            scans[1::2],
            poses[1::2],
            "kitti00",
        )
    if (data / "sequences/nclt").is_dir():
        files, _, poses = datasets.sequence(data / "sequences/nclt")
        campus = datasets.stitched([datasets.cloud(file) for file in files[::4]], poses[::4])
        rows = np.linspace(0, len(files) // 4 - 1, 40).astype(int) * 4 + 2
        views = [datasets.cloud(files[row]) for row in rows]
        cases["nclt, every fourth scan"] = campus, views, [poses[row] for row in rows], "nclt"
    route, rng = loop(1500, 2), np.random.default_rng(0)
    world = town(0, route[:, :2, 3])
    places = route[:-1:2]
    seen = [apply(pose, Lidar(64, 1000).scan(world, pose, rng)) for pose in places]
    for count in (8, 37, 160, len(places)):
        asked = list(route[1 : 2 * count : 2][np.linspace(0, count - 1, 15).astype(int)])
        views = [DENSE.scan(world, pose, rng) for pose in asked]
        cases[f"Simulated, {4 * count} m of road"] = (
            np.vstack(seen[:count]).astype("f4"),
            views,
            asked,
            "generated",
        )
    rows = []
    for name, case in cases.items():
        cells, _, added = in_fresh_process(localise, *case)
        voxels = len(np.unique(np.floor(case[0] / VOXEL).astype(np.int64) @ [1, 2**20, 2**40]))
        rows.append([name, voxels, *cells, added])
    header = ["Map", "Voxels", "Points", "Located", "Wrong and `ok`", "Describe ms", "Search ms"]
    print_table("tracking.localisation", [*header, "Follow ms", "Added MB"], rows)


def node_latency(scans: list[Array]) -> None:
    """From just before publishing a scan to hearing its transform, in another process."""
    from tf2_msgs.msg import TFMessage

    from trivoc_ros.ros.demo.harness import Harness
    from trivoc_ros.ros.messages import cloud_message

    sent: dict[int, float] = {}
    latencies: list[float] = []

    def on_tf(message: TFMessage) -> None:
        latencies.append(1000 * (time.perf_counter() - sent[stamp_of(message.transforms[0])]))

    with Harness({"mode": "odometry", "voxel_size": VOXEL, "base_frame": "lidar"}) as node:
        node.node.create_subscription(TFMessage, "/tf", on_tf, 100)
        messages = [
            cloud_message((i + 1) * NANOSECONDS // 10, "lidar", s) for i, s in enumerate(scans)
        ]
        publisher = node.publisher("scan", type(messages[0]))
        start = time.perf_counter()
        for index, message in enumerate(messages):
            sent[stamp_of(message)] = time.perf_counter()
            publisher.publish(message)
            node.spin(start + (index + 1) / 10 - time.perf_counter())
        dropped = node.health()["dropped"]
    points = round(np.mean([len(scan) for scan in scans]))
    row = [
        points,
        len(scans),
        len(latencies),
        dropped,
        *np.percentile(latencies, [50, 99]).tolist(),
    ]
    header = ["Points", "Sent", "On TF", "Dropped", "Median ms", "99th percentile ms"]
    print_table("tracking.node", header, [row])


def main() -> None:
    tables = ("sequences", "odometry", "localisation", "node")
    given = parser(__doc__, tables).parse_args()
    print_machine()
    route, rng = loop(300, 1), np.random.default_rng(0)
    world = town(0, route[:, :2, 3])
    drive = [DENSE.scan(world, pose, rng) for pose in route]
    runs = (
        partial(sequence_tables, given.data),
        partial(odometry_table, given.data, drive, route, world),
        partial(localisation_table, given.data),
        partial(node_latency, drive),
    )
    for name in given.tables:
        runs[tables.index(name)]()


if __name__ == "__main__":
    main()
