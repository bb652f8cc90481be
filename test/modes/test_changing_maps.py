import numpy as np
import pytest
from support import SECOND, plain_cloud, town_map, town_scan

from trivoc_ros import InputError, PreparedCloud
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.localization import LocalizationMode
from trivoc_ros.modes.settings import Settings

SETTINGS = Settings(mode="localization", voxel_size=0.5, base_frame="", use_odometry=False)


def locate(mode, index):
    return mode.run(Job(SECOND + index, {"scan": plain_cloud(town_scan(index))}))


def test_the_slow_part_of_a_new_map_leaves_the_scans_thread_nothing_to_describe(monkeypatch):
    mode, shifted = (
        LocalizationMode(SETTINGS, FrameTree().lookup),
        town_map() + np.array([0.2, 0, 0]),
    )
    mode.receive("map", plain_cloud(town_map(), frame="map"))
    described = mode.slow_part("map", plain_cloud(shifted, frame="map"))()
    monkeypatch.setattr(PreparedCloud, "build_map", lambda *_: pytest.fail("described again"))
    before = locate(mode, 0).pose.transform
    mode.receive("map", described)
    mode.restart()
    assert locate(mode, 0).pose.transform[0, 3] - before[0, 3] == pytest.approx(0.2, abs=0.03)


def test_a_map_that_the_parameters_did_not_suit_is_used_once_they_do():
    mode = LocalizationMode(SETTINGS.changed({"voxel_size": 500.0}), FrameTree().lookup)
    with pytest.raises(InputError, match="voxel_size"):
        mode.receive("map", plain_cloud(town_map(), frame="map"))
    assert locate(mode, 0).status == "no_map"
    mode.configure(SETTINGS)
    assert locate(mode, 1).status == "ok"
