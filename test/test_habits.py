"""What a Python user takes for granted."""

import json
import pickle

import numpy as np
import pytest
from lasers import WALK, floor_grid, sweep
from support import assert_pose, room_frame, room_views, town_map, town_scan

from trivoc_ros import Localizer, Odometry, RgbdOdometry, prepare, register, solve
from trivoc_ros.clouds.options import RegisterOptions
from trivoc_ros.modes.settings import Settings
from trivoc_ros.synthetic.camera import INTRINSICS

SOURCE, TARGET, TRUTH = room_views(0)


def test_open3d_clouds_are_accepted(open3d):
    legacy = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(SOURCE))
    tensor = open3d.t.geometry.PointCloud(open3d.core.Tensor(TARGET))
    assert np.array_equal(register(legacy, tensor).transform, register(SOURCE, TARGET).transform)


def test_a_result_has_a_json_form():
    record = json.loads(register(SOURCE, TARGET, 0.08).to_json())
    assert (record["status"], record["format_version"]) == ("ok", 1)
    assert_pose(np.array(record["transform"]), TRUTH, 0.5, 0.02)
    refused = Odometry(0.5).add(np.ones((3, 3))).to_dict()
    assert json.loads(json.dumps(refused, allow_nan=False))["bridged"] is False


def test_a_refused_result_warns_when_taken_for_true():
    with pytest.warns(UserWarning, match=r"result\.ok"):
        assert solve(SOURCE[:2], TARGET[:2], 0.1)


def test_none_is_unset_for_every_option():
    assert Settings.of(dict.fromkeys(Settings.specs())) == Settings()
    assert register(SOURCE, TARGET, **dict.fromkeys(RegisterOptions.specs())).ok


def test_a_prepared_cloud_pickles():
    prepared = prepare(TARGET, 0.08)
    again = pickle.loads(pickle.dumps(prepared))
    assert np.array_equal(register(SOURCE, again).transform, register(SOURCE, prepared).transform)


TRACKERS = {
    "odometry": (lambda: Odometry(0.5), lambda t, i: t.add(town_scan(i))),
    "localizer": (lambda: Localizer(town_map(), 0.5), lambda t, i: t.locate(town_scan(i))),
    "laser": (lambda: Localizer(floor_grid()), lambda t, i: t.locate(sweep(WALK[i]))),
    "rgbd": (RgbdOdometry, lambda t, i: t.add(*room_frame(i), INTRINSICS)),
}


@pytest.mark.parametrize("name", TRACKERS)
def test_a_pickled_tracker_goes_on_as_the_original_does(request, name):
    if name == "rgbd":
        request.getfixturevalue("opencv")
    tracker, step = TRACKERS[name][0](), TRACKERS[name][1]
    for index in range(3):
        step(tracker, index)
    again = pickle.loads(pickle.dumps(tracker))
    result = step(again, 3)
    assert result.ok
    assert np.array_equal(result.transform, step(tracker, 3).transform)
