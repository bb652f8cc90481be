"""Helpers that several test files share."""

import functools
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from trivoc_ros.geometry import apply, invert, pose_error, quaternion_of, rigid, rotation_by
from trivoc_ros.synthetic.camera import OPTICAL, render
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.matches import random_pose
from trivoc_ros.synthetic.scenes import loop, room, surface_points, town, upright_pose

ROOT = Path(__file__).resolve().parents[1]
SECOND = 10**9


def assert_pose(estimate, truth, degrees, distance):
    error = pose_error(estimate, truth)
    assert error[0] < degrees, error
    assert error[1] < distance, error


def room_views(seed, noise=0.005):
    """Two overlapping, separately sampled parts of a room, and T_target_source."""
    rng = np.random.default_rng(seed)
    first, second = (surface_points(room(seed), 0.03, rng) for _ in range(2))
    first, second = first[first[:, 0] < 1], second[second[:, 0] > -1]
    truth = random_pose(rng, 0.5)
    clouds = apply(invert(truth), first), second
    return *(points + rng.normal(0, noise, points.shape) for points in clouds), truth


ROUTE = loop(300, 1.0)
TOWN = town(0, ROUTE[:, :2, 3])


@functools.cache
def town_scan(index):
    """The scan at ROUTE[index]."""
    return Lidar().scan(TOWN, ROUTE[index], np.random.default_rng(index))


@functools.cache
def town_map():
    return np.vstack([apply(ROUTE[i], town_scan(i)) for i in range(0, 60, 4)])


def driven(index, start=0):
    return invert(ROUTE[start]) @ ROUTE[index]


def camera_at(step):
    """A pose of a camera that pans and sidles through room 0, looking a little down."""
    return (
        upright_pose(-1.6, 0.08 * step - 0.5, 0.5, 0.1 * step - 0.4)
        @ rigid(rotation_by([0, 0.45, 0]))
        @ OPTICAL
    )


@functools.cache
def room_frame(step, seed=0, textured=True):
    return render(room(seed), camera_at(step), textured)


def panned(step, start=0):
    return invert(camera_at(start)) @ camera_at(step)


def hall_scan(pose):
    """A scan, at sensor height 1 m, of a square hall that only its furniture tells apart."""
    rng = np.random.default_rng(0)
    walls = [[0, s, 1, 5.1, 0.1, 1, 0] for s in (-5, 5)] + [
        [s, 0, 1, 0.1, 5.1, 1, 0] for s in (-5, 5)
    ]
    places = [(3, 2), (-2, 3.5), (-3.5, -1), (1, -3), (3.8, -3.5), (-1.5, -4)]
    furniture = [[*place, 0.6, 0.4, 0.3, 0.6, rng.uniform(0, 3)] for place in places]
    return Lidar().scan(np.array(walls + furniture), upright_pose(0, 0, 1, 0) @ pose, rng)


def run_python(code, **environment):
    """The output of `code` in a new interpreter."""
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def plain_header(stamp, frame):
    time = SimpleNamespace(sec=stamp // SECOND, nanosec=stamp % SECOND)
    return SimpleNamespace(stamp=time, frame_id=frame)


def plain_cloud(points, stamp=SECOND, frame="lidar", **changes):
    """An object with a PointCloud2's fields, as a bag reader gives it."""
    fields = [
        SimpleNamespace(name=name, offset=4 * index, datatype=7, count=1)
        for index, name in enumerate("xyz")
    ]
    layout = {
        "header": plain_header(stamp, frame),
        "height": 1,
        "width": len(points),
        "fields": fields,
        "is_bigendian": False,
        "point_step": 12,
        "row_step": 12 * len(points),
        "data": np.asarray(points, "<f4").tobytes(),
    }
    return SimpleNamespace(**layout | changes)


def plain_transform(parent, child, pose, stamp=0):
    transform = SimpleNamespace(
        translation=SimpleNamespace(**dict(zip("xyz", pose[:3, 3], strict=True))),
        rotation=SimpleNamespace(**dict(zip("xyzw", quaternion_of(pose), strict=True))),
    )
    return SimpleNamespace(
        header=plain_header(stamp, parent), child_frame_id=child, transform=transform
    )
