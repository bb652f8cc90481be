"""A floor of offices, seen by a 2D laser."""

import functools

import numpy as np

from trivoc_ros.mapping.rays import traced_grid
from trivoc_ros.synthetic.lidar import Laser
from trivoc_ros.synthetic.scenes import offices, upright_pose

FLOOR = offices(11)
# Out of a room, and along the corridor.
WALK = [upright_pose(6.5, y, 0, np.pi / 2) for y in np.arange(-4, 0, 0.2)]
WALK += [upright_pose(6.5, 0, 0, yaw) for yaw in np.arange(np.pi / 2, 0, -0.15)]
WALK += [upright_pose(x, 0, 0, 0) for x in np.arange(6.5, 12, 0.2)]


def sweep(pose, world=FLOOR, **laser):
    return Laser(**laser).scan(world, pose, np.random.default_rng(0))


def grid_of(world, places=None):
    places = places or [(x + 1.5, y) for x in range(0, 20, 5) for y in range(-4, 5)]
    poses = [upright_pose(x, y, 0, 0) for x, y in places]
    views = [(pose, np.pad(sweep(pose, world, rays=1440), ((0, 0), (0, 1)))) for pose in poses]
    return traced_grid(lambda: views, 0.05, lambda: None)


@functools.cache
def floor_grid():
    return grid_of(FLOOR)


def assert_in_plane(transform):
    assert transform[2].tolist() == transform[:, 2].tolist() == [0, 0, 1, 0]
