"""Mapping beside KISS-SLAM, and stitching."""

from __future__ import annotations

import contextlib
import io
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.report import in_fresh_process, megabytes, parser, print_machine, print_table
from benchmarks.sequences import trajectory_error
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Localizer, Mapper, prepare, read_cloud
from trivoc_ros.cli.main import main as trivoc
from trivoc_ros.clouds.vertical import Z, plumb
from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import town, upright_pose

RIGHT = datasets.Tolerance(5, 1.0)
CAR = Lidar(rings=64, columns=1024, elevations=(-24.8, 2.0))
Drive = tuple[Sequence[Path], Sequence[float], Sequence[Array]]


def generated(folder: Path, route: Array, lidar: Lidar) -> Drive:
    world, rng = town(1, route[:, :2, 3]), np.random.default_rng(0)
    files = [folder / f"{index}.npy" for index in range(len(route))]
    for file, pose in zip(files, route, strict=True):
        np.save(file, lidar.scan(world, pose, rng))
    return files, np.arange(len(route)) / 10, route


def clover(length: float) -> Array:
    """From a standstill to 10 m/s, on a road that crosses itself and ends where it began."""
    angles = np.linspace(0, 2 * np.pi, 20_000)
    curve = np.exp(2j * angles) + 0.55 * np.exp(-3j * angles) + 0.3 * np.exp(1j * angles)
    travelled = np.append(0, np.cumsum(np.abs(np.diff(curve))))
    steps = np.cumsum(np.minimum(np.arange(round(length) + 25) / 50, 1))
    marks = steps / steps[-1] * travelled[-1]
    places = np.interp(marks, travelled, curve) * length / travelled[-1]
    headings = np.angle(np.gradient(places))
    return np.array(
        [upright_pose(p.real, p.imag, 1.8, h) for p, h in zip(places, headings, strict=True)]
    )


class Feed:
    """Gives a drive's scans, and keeps the time that reading them takes out of the result."""

    def __init__(self, drive: Drive) -> None:
        self._drive, self._start, self._before = drive, time.perf_counter(), megabytes()

    def __iter__(self) -> Iterator[tuple[Array, float]]:
        for file, stamp in zip(*self._drive[:2], strict=True):
            start, scan = time.perf_counter(), read_cloud(file).astype(np.float64)
            self._start += time.perf_counter() - start
            yield scan, stamp

    def cost(self) -> list[int]:
        """Seconds and megabytes."""
        return [round(time.perf_counter() - self._start), round(megabytes("VmHWM") - self._before)]


def ours(name: str, drive: Drive) -> Callable[[], list[object]]:
    mapper = Mapper()

    @blind_to(name)
    def work() -> list[object]:
        feed, truths = Feed(drive), drive[2]
        for scan, stamp in feed:
            mapper.add(scan, stamp)
        poses, cost, points = mapper.poses(), feed.cost(), mapper.points()
        wrong = sum(
            not RIGHT.accepts(invert(poses[a]) @ poses[b], invert(truths[a]) @ truths[b])
            for a, b in mapper.loops()
        )
        loops = f"{len(mapper.loops())}, {wrong or 'none'} wrong"
        row = [*_errors(poses, truths), loops, *cost]
        if name == "nclt":
            localise(points, drive, poses, mapper.keyframes())
        return row

    return work


def kiss_slam(_name: str, drive: Drive) -> Callable[[], list[object]]:
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    config = load_config(None)
    config.odometry.preprocessing.deskew = False  # these scans carry no point times
    slam = KissSLAM(config)

    def work() -> list[object]:
        feed = Feed(drive)
        with contextlib.redirect_stdout(io.StringIO()):
            for scan, _ in feed:
                slam.process_scan(scan, np.empty(0))
            slam.generate_new_node()  # as its own pipeline ends
            slam.local_map_graph.erase_last_local_map()
            poses = np.array(slam.fine_grained_optimization()[0][1:])
        return [*_errors(poses, drive[2]), len(slam.closures), *feed.cost()]

    return work


def _errors(poses: Array, truths: Sequence[Array]) -> list[float]:
    rows = np.flatnonzero(np.isfinite(poses[:, 0, 0]))
    first, last = rows[[0, -1]]
    end = pose_error(invert(poses[first]) @ poses[last], invert(truths[first]) @ truths[last])[1]
    return [trajectory_error(poses[rows], np.array(truths)[rows]), end]


def localise(points: Array, drive: Drive, poses: Array, keyframes: list[int]) -> None:
    files, stamps, truths = drive
    others = sorted(set(range(len(files))) - set(keyframes))
    localizer, rng, located = Localizer(points), np.random.default_rng(0), []
    for row in np.array(others)[np.linspace(0, len(others) - 1, 40).astype(int)]:
        scan, pose = datasets.random_heading(read_cloud(files[row]), poses[row], rng)
        localizer.reset()
        result = localizer.locate(scan)
        located += [RIGHT.accepts(result.transform, pose)] * result.ok
    localizer.reset()
    results = [
        (localizer.locate(read_cloud(files[row]), stamps[row]), poses[row]) for row in others
    ]
    followed = sum(result.ok and RIGHT.accepts(result.transform, pose) for result, pose in results)
    cells = [f"{sum(located)} of 40", located.count(False), f"{followed} of {len(others)}"]
    normals = [
        prepare(read_cloud(files[row]), 0.5).surface.patches(300)[:, 3:] for row in keyframes
    ]
    for laid in (poses, truths):
        turned = [n @ laid[row][:3, :3].T for n, row in zip(normals, keyframes, strict=True)]
        ups = np.array(
            [plumb(np.vstack(turned[i : i + 8]), Z) for i in range(0, len(turned) - 8, 8)]
        )
        leans = np.degrees(np.linalg.norm(ups - ups.mean(axis=0), axis=1))
        cells.append(f"{leans.max():.1f}")
    header = ["Located", "Wrong and `ok`", "Followed", "Lean: these poses", "Lean: the reference"]
    print_table("mapping.located", header, [cells])


def race(data: Path, folder: Path) -> None:
    names = [name for name in ("nclt", "livox_yard") if (data / "sequences" / name).is_dir()]
    drives = {name: datasets.sequence(data / "sequences" / name) for name in names}
    drives["generated"] = generated(folder, clover(2000), CAR)
    rows = []
    for name, drive in drives.items():
        for library, run in (("trivoc", ours), ("KISS-SLAM", kiss_slam)):
            cells = in_fresh_process(run, name, drive)[0]
            errors = (f"{error:.{2 if error < 10 else 0}f}" for error in cells[:2])
            rows.append([name, library, *errors, *cells[2:5]])
    header = ["Drive", "Library", "Trajectory error, m", "End error, m", "Loops", "Seconds"]
    print_table("mapping.race", [*header, "Added MB"], rows)


def stitched(folder: Path, site: str) -> dict[str, Array]:
    with contextlib.redirect_stdout(io.StringIO()) as out, blind_to(site):
        trivoc(["stitch", str(folder), "--json"])
    poses = json.loads(out.getvalue())["poses"]
    return {name: np.array(pose) for name, pose in poses.items()}


def stitching(data: Path, _folder: Path) -> None:
    """Errors are against the first frame, and for the bunny over its pairs with a reference."""
    survey, kitchen = data / "sequences/survey_facade", data / "rgbd_redkitchen"
    files, _, poses = datasets.sequence(survey)
    frames = {
        file.name.partition(".")[0]: datasets.pose(file)
        for file in sorted(kitchen.glob("*.pose.txt"))
    }
    bunny = datasets.listed_pairs(data / "stanford/pairs_bunny.csv")
    first = next(iter(frames))
    sets = {
        survey: [
            (files[0].name, f.name, invert(poses[0]) @ p) for f, p in zip(files, poses, strict=True)
        ][1:],
        bunny[0].source.parent: [
            (pair.target.name, pair.source.name, pair.truth) for pair in bunny
        ],
        kitchen: [(first, name, invert(frames[first]) @ pose) for name, pose in frames.items()][1:],
    }
    rows = []
    for folder, pairs in sets.items():
        is_bunny = "bunny" in folder.name
        found = stitched(folder, "stanford" if is_bunny else folder.name)
        errors = [
            pose_error(invert(found[a]) @ found[b], T)
            for a, b, T in pairs
            if {a, b} <= found.keys()
        ]
        names = {name for pair in pairs for name in pair[:2]}
        form = "{:.2f}, {:.4f}" if is_bunny else "{:.2f}, {:.3f}"
        summary = (form.format(*of(errors, axis=0)) for of in (np.median, np.max))
        rows.append([folder.name, f"{len(found)} of {len(names)}", *summary])
    print_table("mapping.stitching", ["Set", "Joined", "Median", "Worst"], rows)


def main() -> None:
    tables = {run.__name__: run for run in (race, stitching)}
    given = parser(__doc__, list(tables)).parse_args()
    print_machine()
    for name in given.tables:
        with tempfile.TemporaryDirectory() as folder:
            tables[name](given.data, Path(folder))


if __name__ == "__main__":
    main()
