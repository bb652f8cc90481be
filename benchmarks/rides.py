"""Seeded rides of a spinning LiDAR and an IMU, with their true paths. The world has z up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import open3d as o3d
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from benchmarks.datasets import DEFAULT_DATA
from trivoc_ros.geometry import Array, apply, invert, pose_error, rigid
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import town, upright_pose

GRAVITY = 9.80665
SWEEP, IMU_PERIOD = 0.1, 0.005  # seconds
IMU_MARGIN = 0.05  # seconds of samples before the first sweep and after the last
GYRO_SIGMAS, ACCELEROMETER_SIGMAS = (0.0035, 0.005), (0.025, 0.05)  # of a sample, and of the bias
INDOOR_LIDAR = Lidar(elevations=(-25.0, 15.0), reach=60.0)
CAR_LIDAR = Lidar(elevations=(-25.0, 15.0), reach=25.0)
TUNNEL_START, TUNNEL_END = 25.0, 98.0  # along x

T_BODY_SCAN = rigid(Rotation.from_euler("zy", [170, -3], degrees=True).as_matrix(), (0.1, 0, 0.2))
T_BODY_IMU = rigid(
    Rotation.from_euler("xyz", [178, 2, -88], degrees=True).as_matrix(), (0.03, 0.06, 0.07)
)

_TICK = 0.005
_CLOCK = np.arange(-1, 21, _TICK)  # the moments at which a generated motion is drawn


@dataclass(frozen=True)
class Trajectory:
    """The poses in the world of something mounted on a moving body."""

    spline: BSpline  # the body's position and quaternion, by time
    mounting: Array

    def __call__(self, stamps: Array) -> Array:
        values = self.spline(stamps)
        poses = np.tile(np.eye(4), (len(values), 1, 1))
        poses[:, :3, 3] = values[:, :3]
        poses[:, :3, :3] = Rotation.from_quat(values[:, 3:]).as_matrix()
        return poses @ self.mounting


@dataclass(frozen=True)
class Ride:
    name: str
    voxel: float  # the size that suits its world
    stamps: Array  # seconds, at the start of each sweep
    scans: list[Array]  # (N, 3) float32, each point in the LiDAR's frame of its own moment
    times: list[Array]  # (N,) seconds after the stamp
    imu: Array  # (M, 7): stamp, angular velocity, and linear acceleration, which is up at rest
    mounting: Array  # T_scan_imu
    biases: Array  # (2, 3): the gyro's and the accelerometer's
    truth: Trajectory  # T_world_scan at any moments

    @property
    def poses(self) -> Array:
        """T_world_scan at the stamps."""
        return self.truth(self.stamps)

    @property
    def starts_at_rest(self) -> bool:
        degrees, metres = pose_error(*self.truth(self.stamps[:2]))
        return degrees < 0.2 and metres < 0.005


def _keyed(moments: Sequence[float], values: Sequence[float]) -> Array:
    """Straight lines between the values, with their corners rounded over half a second."""
    return gaussian_filter1d(np.interp(_CLOCK, moments, values), 0.12 / _TICK, mode="nearest")


def _sway(rng: np.random.Generator, *tones: tuple[float, float]) -> Array:
    """Sines of these amplitudes and about these frequencies, after a still first second."""
    amplitudes, hertz = np.transpose(tones)
    phases = np.outer(_CLOCK, rng.normal(hertz, 0.03 * hertz)) + rng.random(len(tones))
    return _keyed([1.4, 2.4], [0, 1]) * (np.sin(2 * np.pi * phases) @ amplitudes)


def _body(speed: Array, course: Array, height: Array, attitude: Sequence[Array]) -> BSpline:
    """`course` is where it goes, and `attitude` its roll, pitch and yaw, all in degrees."""
    ground = np.cumsum(speed * np.exp(1j * np.radians(course))) * _TICK
    turns = Rotation.from_euler("xyz", np.transpose(attitude), degrees=True).as_quat()
    return make_interp_spline(_CLOCK, np.column_stack([ground.real, ground.imag, height, turns]), 5)


def _trolley(rng: np.random.Generator) -> BSpline:
    course = _sway(rng, (12, 0.15))
    attitude = _sway(rng, (0.5, 0.3)), _sway(rng, (0.5, 0.45)), course
    return _body(_keyed([1.4, 2.8], [0, 0.8]), course, np.full_like(course, 0.8), attitude)


def _hand(rng: np.random.Generator) -> BSpline:
    """A walker who swings the unit from side to side, at up to about 200 degrees a second."""
    yaw, pitch = _sway(rng, (48, 0.5), (8, 1.2)), _sway(rng, (18, 0.7))
    height = 1.3 - 0.006 * pitch + _sway(rng, (0.025, 1.8))
    course = np.gradient(yaw, _TICK) / 4  # the arm carries it towards where it is turning
    return _body(_keyed([1.4, 2.4], [0, 1.2]), course, height, (_sway(rng, (12, 0.9)), pitch, yaw))


def _legs(rng: np.random.Generator) -> BSpline:
    """A zigzag at a trot, with the jolt of each footfall."""
    corners = np.add.outer(np.arange(2.4, 20, 2), [0, 0.7]).ravel()
    course = _keyed(corners, [0, *(45 * (-1) ** (i // 2) for i in range(len(corners) - 1))])
    height = 0.45 + _sway(rng, (0.02, 2.5), (0.001, 7.5))
    roll, pitch = _sway(rng, (3, 1.25)), _sway(rng, (4, 2.5), (0.5, 7.5))
    attitude = roll, pitch, course + _sway(rng, (1.5, 1.25))
    return _body(_keyed([1.4, 2.0], [0, 1]), course, height, attitude)


def _car(rng: np.random.Generator) -> BSpline:
    """It halves its speed and regains it while the LiDAR reaches neither end of the tunnel."""
    speed = _keyed([1.4, 4.6, 9.6, 10.8, 11.5, 12.7], [0, 8, 8, 4, 4, 8])
    course = _sway(rng, (1, 0.2))
    pitch = _sway(rng, (0.2, 1.1)) - 0.3 * np.gradient(speed, _TICK)
    attitude = _sway(rng, (0.3, 0.8)), pitch, course
    return _body(speed, course, 1.6 + _sway(rng, (0.01, 1.3)), attitude)


def _block(low: Sequence[float], high: Sequence[float]) -> Array:
    """A row of a world, as in `trivoc_ros.synthetic.scenes`, from two opposite corners."""
    return np.concatenate([np.add(low, high) / 2, np.abs(np.subtract(high, low)) / 2, [0]])


def _rooms(route: Array, rng: np.random.Generator) -> Array:
    """Furnished rooms of 10 m in a row, with doorways wherever the (N, 2) `route` needs them."""
    low, high = route.min(axis=0) - 5, route.max(axis=0) + 5
    things = [
        _block((x, y, 0), (x + 0.1, y + 0.5, 3))
        for x in np.arange(low[0] + 11, high[0] - 2, 10)
        for y in np.arange(low[1], high[1], 0.5)
    ]
    for _ in range(round(float(np.prod(high - low)) / 4)):
        half = rng.uniform((0.2, 0.15, 0.3), (0.7, 0.45, 1.0))
        things.append(np.array([*rng.uniform(low, high), half[2], *half, rng.uniform(0, np.pi)]))
    boxes = np.array(things)
    gaps = np.linalg.norm(boxes[:, None, :2] - route, axis=2).min(axis=1)
    clear = gaps > 0.9 + np.hypot(boxes[:, 3], boxes[:, 4])
    return np.vstack([_block((*low, 0), (*high, 3)), boxes[clear]])  # the first is seen from inside


def _tunnel(route: Array, rng: np.random.Generator) -> Array:
    """A town at each end of a bore 9 m by 5 m, whose walls tell nothing of the way along it."""
    boxes = town(int(rng.integers(2**31)), route)
    radii = np.hypot(boxes[:, 3], boxes[:, 4])
    outside = (boxes[:, 0] + radii < TUNNEL_START) | (boxes[:, 0] - radii > TUNNEL_END)
    hill = [_block((TUNNEL_START, y, 0), (TUNNEL_END, 3 * y, 7)) for y in (-4.5, 4.5)]
    hill.append(_block((TUNNEL_START, -4.5, 5), (TUNNEL_END, 4.5, 7)))
    return np.vstack([boxes[outside], hill, _block((-100, -100, -1), (250, 100, 0))])


@dataclass(frozen=True)
class _Plan:
    motion: Callable[[np.random.Generator], BSpline]
    start: float = 0.0
    end: float = 15.0
    world: Callable[[Array, np.random.Generator], Array] = _rooms
    lidar: Lidar = INDOOR_LIDAR
    voxel: float = 0.2


_PLANS = {
    "gentle": _Plan(_trolley),
    "swung": _Plan(_hand),
    "swung_moving": _Plan(_hand, start=5.0, end=17.0),
    "legged": _Plan(_legs),
    "tunnel": _Plan(_car, end=19.0, world=_tunnel, lidar=CAR_LIDAR, voxel=0.5),
}
GENERATED = tuple(_PLANS)
RECORDED = ("drone_takeoff", "hand_swinging")


def recording(name: str, data: Path) -> Path:
    return data / "imu" / f"{name}.npz"


def _sweeps(
    world: Array, truth: Trajectory, stamps: Array, lidar: Lidar, rng: np.random.Generator
) -> tuple[list[Array], list[Array]]:
    """Each sweep's points and their times. Every column is cast from the pose of its moment."""
    scene, cube = o3d.t.geometry.RaycastingScene(), o3d.geometry.TriangleMesh.create_box()
    for box in world:
        corners = apply(
            upright_pose(*box[:3], box[6]), (2 * np.array(cube.vertices) - 1) * box[3:6]
        )
        scene.add_triangles(corners.astype(np.float32), np.array(cube.triangles, np.uint32))
    shares = np.arange(lidar.columns) / lidar.columns
    elevations = np.radians(np.linspace(*lidar.elevations, lidar.rings))
    level = np.outer(np.exp(2j * np.pi * shares), np.cos(elevations))
    beams = np.stack(np.broadcast_arrays(level.real, level.imag, np.sin(elevations)), axis=2)
    rays, scans, times = np.empty((*level.shape, 6), np.float32), [], []
    for stamp in stamps:
        poses = truth(stamp + SWEEP * shares)
        rays[..., :3] = poses[:, None, :3, 3]
        rays[..., 3:] = beams @ poses[:, :3, :3].swapaxes(1, 2)
        ranges = scene.cast_rays(rays)["t_hit"].numpy() + rng.normal(0, lidar.noise, level.shape)
        seen = ranges < lidar.reach
        scans.append((beams[seen] * ranges[seen, None]).astype(np.float32))
        times.append(SWEEP * shares[np.nonzero(seen)[0]])
    return scans, times


def _readings(truth: Trajectory, stamps: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows of an IMU that follows `truth`, and its biases."""
    delta = 5e-4
    early, poses, late = truth(stamps - delta), truth(stamps), truth(stamps + delta)
    turns = [Rotation.from_matrix(each[:, :3, :3]) for each in (early, poses, late)]
    rates = (turns[0].inv() * turns[2]).as_rotvec() / (2 * delta)
    accelerations = (early + late - 2 * poses)[:, :3, 3] / delta**2
    forces = turns[1].inv().apply(accelerations + np.array([0, 0, GRAVITY]))
    noise, spread = np.repeat([GYRO_SIGMAS, ACCELEROMETER_SIGMAS], 3, axis=0).T
    biases = rng.normal(0, spread)
    values = rng.normal(np.hstack([rates, forces]) + biases, noise)
    return np.column_stack([stamps, values]), biases.reshape(2, 3)


def ride(name: str, seed: int = 0, data: Path = DEFAULT_DATA) -> Ride:
    """One of GENERATED or RECORDED. A recording's seed changes only the room and the ranges."""
    rng = np.random.default_rng(seed)
    if name in _PLANS:
        plan = _PLANS[name]
        body = plan.motion(rng)
        truth = Trajectory(body, T_BODY_SCAN)
        mounting = invert(T_BODY_SCAN) @ T_BODY_IMU
        moments = np.arange(plan.start - IMU_MARGIN, plan.end + IMU_MARGIN, IMU_PERIOD)
        moments += IMU_PERIOD * rng.random()  # the two sensors share a clock, but no trigger
        imu, biases = _readings(Trajectory(body, T_BODY_IMU), moments, rng)
    else:
        with np.load(recording(name, data)) as file:
            imu, biases = file["imu"][:, [0, 4, 5, 6, 1, 2, 3]], file["biases"]
            mounting, captured = invert(T_BODY_SCAN) @ file["mount"], file["truth"]
        body = make_interp_spline(captured[:, 0], captured[:, 1:])  # the body is the IMU itself
        truth = Trajectory(body, invert(mounting))
        plan = _Plan(lambda _: body, end=float(np.floor(imu[-1, 0])))
    stamps = plan.start + SWEEP * np.arange(round((plan.end - plan.start) / SWEEP))
    world = plan.world(truth(stamps)[:, :2, 3], rng)
    scans, times = _sweeps(world, truth, stamps, plan.lidar, rng)
    return Ride(name, plan.voxel, stamps, scans, times, imu, mounting, biases, truth)
