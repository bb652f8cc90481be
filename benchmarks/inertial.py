"""Odometry with an IMU and without, beside RKO-LIO and SE3-LIO, on rides with known paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from rko_lio.config import LIOConfig
from rko_lio.lio import LIO
from se3_lio import SE3LIO, SE3LIOConfig

from benchmarks import rides
from benchmarks.report import parser, print_machine, print_table, timed
from benchmarks.rides import Ride
from benchmarks.sequences import trajectory_error
from trivoc_ros import Odometry
from trivoc_ros.geometry import Array, invert, pose_error

BRIDGE_TIME = 10
SETTLED = 4  # attitudes are taken relative to the pose with this index
EPOCH = 1000.0  # seconds added to the peers' stamps, to keep them all positive
SEEDS, RECORDING_SEEDS = 5, 2
PEER_VOXELS = 2.5  # the peers' resolution, in the ride's voxels

# From a sweep's stamp, points, times and new IMU rows, to a moment and T_odom_scan at it.
Step = Callable[[float, Array, Array, Array], tuple[float, Array] | None]


@dataclass(frozen=True)
class Contestant:
    start: Callable[[Ride], Step]
    lookahead: float = 0.0  # seconds of IMU that it gets beyond the end of a sweep


@dataclass(frozen=True)
class Score:
    metres: float
    degrees: float
    milliseconds: float
    missing: int  # scans with no pose


def trivoc(ride: Ride, with_imu: bool) -> Step:
    odometry = Odometry(ride.voxel, bridge_time=BRIDGE_TIME)

    def step(stamp: float, points: Array, times: Array, imu: Array) -> tuple[float, Array] | None:
        for row in imu if with_imu else ():
            odometry.add_imu(row[0], row[1:4], row[4:], mounting=ride.mounting)
        pose = odometry.add(points, stamp, times=times)
        return (stamp, pose.transform) if pose.has_pose else None

    return step


def rko_lio(ride: Ride) -> Step:
    """Its base is the IMU, and its pose is of the sweep's last point."""
    config = LIOConfig(voxel_size=PEER_VOXELS * ride.voxel, min_range=0.3)
    odometry, T_imu_scan = LIO(config), invert(ride.mounting)

    def step(stamp: float, points: Array, times: Array, imu: Array) -> tuple[float, Array]:
        for row in imu:
            odometry.add_imu_measurement(row[4:], row[1:4], round(1e9 * (EPOCH + row[0])))
        odometry.register_scan(points, 1e9 * (EPOCH + stamp + times), T_imu_scan)
        return stamp + times[-1], odometry.pose() @ T_imu_scan

    return step


def se3_lio(ride: Ride) -> Step:
    """Its pose is the IMU's, at the moment that it names."""
    config = SE3LIOConfig(
        downsample_resolution=PEER_VOXELS * ride.voxel, lidar_range_noise=rides.INDOOR_LIDAR.noise
    )
    T_imu_scan = invert(ride.mounting)
    odometry = SE3LIO(config, T_imu_scan)

    def step(stamp: float, points: Array, times: Array, imu: Array) -> tuple[float, Array]:
        rows = np.column_stack([EPOCH + imu[:, 0], imu[:, 4:], imu[:, 1:4]])
        if stamp == ride.stamps[0] and not ride.starts_at_rest:
            # It takes the first sweep's means for the gyro's bias and gravity, and can be lost.
            rows[:, 1:4] = rides.GRAVITY * (ride.poses[1] @ ride.mounting)[2, :3]
            rows[:, 4:] = 0
        state, _ = odometry.register_frame(points, times, rows, EPOCH + stamp)
        return state.stamp - EPOCH, state.pose @ T_imu_scan

    return step


PLAIN, OURS, RKO_LIO, SE3_LIO = "trivoc, no IMU", "trivoc", "RKO-LIO", "SE3-LIO"
CONTESTANTS = {
    PLAIN: Contestant(partial(trivoc, with_imu=False)),
    OURS: Contestant(partial(trivoc, with_imu=True), lookahead=rides.IMU_MARGIN),
    RKO_LIO: Contestant(rko_lio),
    SE3_LIO: Contestant(se3_lio),
}


def sweeps(ride: Ride, lookahead: float) -> Iterator[tuple[float, Array, Array, Array]]:
    """The arguments of each step. Every IMU row is given once."""
    ends = np.searchsorted(ride.imu[:, 0], ride.stamps + rides.SWEEP + lookahead, side="right")
    batches = np.split(ride.imu, ends)[:-1]
    return zip(ride.stamps.tolist(), ride.scans, ride.times, batches, strict=True)


def score(contestant: Contestant, ride: Ride) -> Score:
    step = contestant.start(ride)
    runs = [timed(step, *sweep) for sweep in sweeps(ride, contestant.lookahead)]
    milliseconds = float(np.mean([spent for _, spent in runs]))
    given = [answer for answer, _ in runs if answer and np.isfinite(answer[1]).all()]
    missing = len(runs) - len(given)
    if len(given) <= SETTLED:
        return Score(math.inf, math.inf, milliseconds, missing)
    moments, poses = zip(*given, strict=True)
    truths = list(ride.truth(np.array(moments)))
    T_world_odom = truths[SETTLED] @ invert(poses[SETTLED])
    degrees = max(
        pose_error(T_world_odom @ pose, truth)[0]
        for pose, truth in zip(poses[SETTLED:], truths[SETTLED:], strict=True)
    )
    return Score(trajectory_error(poses, truths), degrees, milliseconds, missing)


def race(name: str, seeds: int, data: Path) -> dict[str, Score]:
    """Each contestant's mean over the seeds, and its total of missing poses."""
    scores: dict[str, list[Score]] = {who: [] for who in CONTESTANTS}
    for seed in range(seeds):
        ride = rides.ride(name, seed, data)
        for who, contestant in CONTESTANTS.items():
            scores[who].append(score(contestant, ride))
    return {who: _combined(each) for who, each in scores.items()}


def _combined(scores: list[Score]) -> Score:
    means = np.mean([(s.metres, s.degrees, s.milliseconds) for s in scores], axis=0)
    return Score(*means.tolist(), missing=sum(s.missing for s in scores))


def _error_cell(result: Score) -> str:
    gaps = f", {result.missing} with no pose" if result.missing else ""
    return f"{result.metres:.4f}, {result.degrees:.1f}{gaps}"


def print_tables(results: dict[str, dict[str, Score]]) -> None:
    errors, times = [], []
    for name, scores in results.items():
        best = min(scores[RKO_LIO].metres, scores[SE3_LIO].metres)
        errors.append([name, *map(_error_cell, scores.values()), scores[OURS].metres / best])
        ms = {who: result.milliseconds for who, result in scores.items()}
        times.append([name, *ms.values(), ms[OURS] / ms[SE3_LIO], ms[OURS] / ms[PLAIN]])
    header = ["Ride", *CONTESTANTS]
    print_table("tracking.inertial", [*header, "trivoc / better peer"], errors)
    ratios = ["trivoc / SE3-LIO", "With / without the IMU"]
    print_table("tracking.inertial_time", [*header, *ratios], times)


def main() -> None:
    names = (*rides.GENERATED, *rides.RECORDED)
    arguments = parser(__doc__)
    arguments.add_argument("--rides", nargs="+", choices=names, default=names, help="only these")
    arguments.add_argument(
        "--seeds",
        type=int,
        default=SEEDS,
        help=f"for each ride; a recording has at most {RECORDING_SEEDS}",
    )
    given = arguments.parse_args()
    if given.seeds < 1:
        arguments.error("--seeds must be at least 1")
    print_machine()
    results = {}
    for name in given.rides:
        if name in rides.GENERATED:
            results[name] = race(name, given.seeds, given.data)
        elif rides.recording(name, given.data).exists():
            results[name] = race(name, min(given.seeds, RECORDING_SEEDS), given.data)
        else:
            print(f"Skipped {name}: there is no {rides.recording(name, given.data)}.")
    print_tables(results)


if __name__ == "__main__":
    main()
