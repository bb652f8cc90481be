import re

import pytest
from support import driven, room_views, town_scan

from benchmarks import datasets
from trivoc_ros import prepare, register


def named_factor(result):
    found = re.search(r"differ in scale.* source (\S+) times", result.reason)
    return float(found[1]) if found else None


@pytest.mark.parametrize("scale", [0.9, 1.12, 0.5, 3.28, 1000, 0.001])
def test_a_wrong_scale_is_refused_and_its_factor_named(scale):
    result = register(town_scan(2) * scale, town_scan(0))
    assert not result.ok
    assert named_factor(result) == pytest.approx(1 / scale, rel=0.03)
    cured = register(town_scan(2) * scale * named_factor(result), town_scan(0))
    assert cured.ok
    assert datasets.OUTDOOR.accepts(cured.transform, driven(2))


def test_the_factor_is_the_sources_whichever_cloud_is_prepared_or_in_the_wrong_unit():
    source, target = town_scan(2), town_scan(0)
    for clouds, voxel_size, factor in (
        ((prepare(source, 0.5), target[::2] * 0.9), None, 0.9),
        ((source[::2], prepare(target * 0.9, 0.5)), None, 0.9),
        ((source, target * 1000), 0.5, 1000),
    ):
        assert named_factor(register(*clouds, voxel_size)) == pytest.approx(factor, rel=0.03)


def test_scale_is_not_blamed_for_other_refusals_or_for_an_error_of_one_percent():
    source, target, _ = room_views(0)
    assert register(source * 1.01, target).ok
    for other in (room_views(1)[1], room_views(2)[1] * 2):
        assert named_factor(register(source, other)) is None


def test_a_real_pair_at_the_wrong_scale(data):
    pair = datasets.lidar_pairs(data)[0]
    result = register(datasets.cloud(pair.source) * 0.9, datasets.cloud(pair.target))
    assert not result.ok
    assert named_factor(result) == pytest.approx(1 / 0.9, rel=0.02)


@pytest.mark.parametrize("scale", [0.97, 0.98, 1, 1.02, 1.03])
def test_an_error_of_two_or_three_percent_is_named(scale):
    result = register(town_scan(2) * scale, town_scan(0))
    named = re.search(r"scale.* source (\S+) times", result.reason)
    assert (named is None) == (scale == 1)
    assert named is None or float(named[1]) == pytest.approx(1 / scale, abs=0.005)
