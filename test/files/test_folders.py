import numpy as np
import pytest

from trivoc_ros import InputError
from trivoc_ros.cloud import Cloud
from trivoc_ros.files.clouds.saving import save_cloud
from trivoc_ros.files.sequences import list_scans
from trivoc_ros.files.tiles import read_map

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = np.random.default_rng(0).uniform(1, 9, (200, 3))


def save(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        save_cloud(folder / name, Cloud(POINTS))


def test_no_tile_is_skipped_for_its_name_or_its_link(tmp_path):
    names = ["calibration.npy", "Times_Square/0.pcd", "poses/1.ply", "poses_hall.npy", "readme.xyz"]
    save(tmp_path / "map", *names, "../wing/2.pcd", ".trivoc-draft/3.pcd", "._hall.npy")
    (tmp_path / "map/wing").symlink_to(tmp_path / "wing")
    (tmp_path / "map/again").symlink_to(tmp_path / "map")
    assert len(read_map(tmp_path / "map")) == (len(names) + 1) * len(POINTS)
    (tmp_path / "map/gone.pcd").symlink_to("nowhere.pcd")
    with pytest.raises(InputError, match=r"gone\.pcd does not exist"):
        read_map(tmp_path / "map")


def test_a_table_beside_the_tiles_is_named_as_left_out(tmp_path):
    save(tmp_path, "a.pcd", "index.csv")
    with pytest.warns(UserWarning, match=r"not read as clouds: .*index\.csv"):
        assert len(read_map(tmp_path)) == len(POINTS)


def test_notes_among_scans_are_told_by_what_they_hold(tmp_path):
    save(tmp_path, "calibration_lab.txt", "times_square.txt", "poses.pcd")
    np.savetxt(tmp_path / "times.txt", np.arange(200))
    np.savetxt(tmp_path / "calib.txt", np.eye(4) + 0.5)
    np.savetxt(tmp_path / "poses_true.txt", np.tile(POINTS, 4))
    said = []
    scans = list_scans(tmp_path, said.append)
    assert [scan.stem for scan in scans] == ["calibration_lab", "times_square"]
    assert ["poses_true.txt" in text for text in said] == [True]
