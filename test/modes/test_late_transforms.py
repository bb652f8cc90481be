import pytest
from bags import cloud, tf, write_bag
from support import SECOND, driven, town_scan

from trivoc_ros.messages.recordings import open_recording
from trivoc_ros.modes.replay import Replay
from trivoc_ros.modes.settings import Settings

TENTH = SECOND // 10


@pytest.mark.parametrize(("late", "status"), [(7, "ok"), (30, "missing_transform")])
def test_a_replayed_scan_waits_for_odometry_that_lags_but_not_for_ever(tmp_path, late, status):
    entries = [("/tf", 0, tf(0, "wheels", "lidar", driven(0)))]
    entries += [("/tf", i * TENTH, tf(0, "other", "frame", driven(0))) for i in range(1, 50)]
    for i in range(3):
        stamp = (i + 1) * TENTH
        entries.append(("/scan", stamp, cloud(stamp, "lidar", town_scan(i))))
        entries.append(("/tf", stamp + late * TENTH, tf(stamp, "wheels", "lidar", driven(i))))
    path = write_bag(tmp_path / "drive", sorted(entries, key=lambda entry: entry[1]))
    settings = Settings(mode="odometry", voxel_size=0.5, base_frame="", guess_frame="wheels")
    with open_recording(path, pytest.fail) as bag:
        outcomes = list(Replay(bag, settings, {}).outcomes(pytest.fail))
    assert [outcome.status for outcome in outcomes] == [status] * 3
