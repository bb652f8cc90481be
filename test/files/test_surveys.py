import numpy as np
import pytest

from trivoc_ros import InputError, read_cloud
from trivoc_ros.files.clouds import read_file

POINTS = np.array([[1.0, 2, 3], [4, 5, 6]])
BOTH = [[1, 2, 3], [4, 5, 6], [500_000 - 2, 1, 3], [500_000 - 5, 4, 6]]  # the second is turned


def ptx(rows):
    head = f"3\n1\n{rows[3][:-2]}\n" + "".join(f"{row[:-2]}\n" for row in rows[:3])
    return head + "\n".join(rows) + "\n1 2 3 0.25 9 8 7\n0 0 0 0.5\n4 5 6 0.75 1 2 3\n"


def test_ptx_scans_are_joined_by_their_poses(tmp_path):
    text = ptx(["1 0 0 0", "0 1 0 0", "0 0 1 0", "0 0 0 1"]) + ptx(
        ["0 1 0 0", "-1 0 0 0", "0 0 1 0", "500000 0 0 1"]
    )
    (tmp_path / "a.ptx").write_text(text)
    cloud = read_file(tmp_path / "a.ptx")
    assert cloud.points[[0, 2, 3, 5]] == pytest.approx(np.array(BOTH))
    assert np.isnan(read_cloud(tmp_path / "a.ptx")[[1, 4]]).all()
    assert (cloud.intensity[5], cloud.colours[3].tolist()) == (0.75, [9, 8, 7])
    (tmp_path / "a.ptx").write_text(text[:-20])
    with pytest.raises(InputError, match="cut off"):
        read_cloud(tmp_path / "a.ptx")


def test_e57_scans_are_joined_by_their_poses(tmp_path):
    pye57 = pytest.importorskip("pye57", reason="pye57 is not installed")
    data = {f"cartesian{axis}": POINTS[:, i].copy() for i, axis in enumerate("XYZ")}
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        file.write_scan_raw(data | {"intensity": np.array([0.25, 0.5])})
        file.write_scan_raw(
            data, rotation=np.sqrt([0.5, 0, 0, 0.5]), translation=np.array([5e5, 0, 0])
        )
    cloud = read_file(tmp_path / "a.e57")
    assert cloud.points == pytest.approx(np.array(BOTH))
    assert cloud.intensity.tolist() == [0.25, 0.5, 0, 0]
    (tmp_path / "a.e57").write_bytes((tmp_path / "a.e57").read_bytes()[:2000])
    with pytest.raises(InputError, match="cut off"):
        read_cloud(tmp_path / "a.e57")


def test_pts_may_hold_several_scans(tmp_path):
    (tmp_path / "a.pts").write_text("2\n1 2 3 -100 9 8 7\n4 5 6 -90 1 2 3\n1\n7 8 9 -80 4 5 6\n")
    cloud = read_file(tmp_path / "a.pts")
    assert (cloud.points[2].tolist(), cloud.intensity[2], cloud.colours[2].tolist()) == (
        [7, 8, 9],
        -80,
        [4, 5, 6],
    )


@pytest.mark.parametrize(
    ("name", "hint"),
    [("a.rcp", "E57"), ("a.step", "STL"), ("a.mcap", "replay"), ("a.vtk", "CloudCompare")],
)
def test_an_unknown_format_gets_a_hint(tmp_path, name, hint):
    (tmp_path / name).write_text("x")
    with pytest.raises(InputError, match=hint):
        read_cloud(tmp_path / name)
