import numpy as np

from trivoc_ros.grid import FREE, OCCUPIED, UNKNOWN
from trivoc_ros.mapping.rays import traced_grid

ANGLES = np.linspace(0.5, 1.0, 200)
FAN = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])
FAR_ECHO = np.array([[-8.0, 0, 0]])


def cells_along_the_fan(echoes, empty, distances):
    """Of a laser that stands still, with some scans of each kind."""
    views = [(np.eye(4), np.vstack([points, FAR_ECHO])) for points in echoes]
    grid = traced_grid(lambda: views, 0.1, lambda: None, lambda: [(np.eye(4), e) for e in empty])
    spots = np.outer(distances, FAN[100, :2]) - grid.origin[:2, 3]
    columns, rows = (spots / 0.1).astype(int).T
    return np.pad(grid.cells, (0, 100), constant_values=UNKNOWN)[rows, columns].tolist()


def test_empty_rays_free_the_floor_as_far_as_the_laser_has_ever_seen():
    assert cells_along_the_fan([FAN[:0]], [1e4 * FAN], [1, 7.5, 9]) == [FREE, FREE, UNKNOWN]


def test_lost_echoes_neither_erase_a_wall_nor_free_what_is_behind_it():
    empty = [8 * FAN] * 4 + [-8 * FAN] * 50
    assert cells_along_the_fan([2 * FAN], empty, [1, 2, 3]) == [FREE, OCCUPIED, UNKNOWN]


def test_a_laser_that_often_loses_echoes_is_believed_only_that_far():
    assert cells_along_the_fan([-3 * FAN], [8 * FAN, -8 * FAN], [2, 4]) == [FREE, UNKNOWN]
