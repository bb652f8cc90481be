"""Scans that are searched for together are held to what each of them saw."""

import numpy as np
import pytest
from worlds import at, hall, map_of, scans_along

from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.geometry import invert

VOXEL, SETTINGS = 0.1, CloudOptions(threads=1)
HALL, ROUTE = hall(-10, 10, 0), [at(x, z=1, yaw=x / 2) for x in (-1, 0, 1)]
PARTITION = [((3, -2, 0), (3.1, 2, 2.7))]


def violations(mapped):
    """Of the last scan and of all three, on a map of the boxes `mapped`."""
    survey = map_of(mapped, [at(x, z=1) for x in (-5, 0, 5)])
    target = Map(PreparedCloud.build_map(survey, VOXEL, SETTINGS))
    views = [
        (PreparedCloud.build(scan, VOXEL, np.zeros(3), SETTINGS), invert(ROUTE[-1]) @ pose)
        for scan, pose in zip(scans_along(HALL, ROUTE), ROUTE, strict=True)
    ]
    for cloud in (views[-1][0], PreparedCloud.joined(views, SETTINGS)):
        alignment = ScanAlignment(cloud, target, 1)
        yield alignment.free_space_violation(alignment.to_local(ROUTE[-1]))


def test_joined_scans_see_through_a_wall_that_only_a_look_alike_has():
    single, joined = violations(HALL + PARTITION)
    assert single > 0.02
    assert joined == pytest.approx(single, rel=0.5)


def test_joined_scans_see_through_nothing_where_they_were_taken():
    assert max(violations(HALL)) < 0.005
