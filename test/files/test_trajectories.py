import numpy as np
import pytest
from worlds import at

from trivoc_ros import InputError
from trivoc_ros.files.tables.trajectories import read_trajectory
from trivoc_ros.geometry import quaternion_of, rigid, rotation_by

POSES = np.array([at(i, 2, -0.5, 0.3 * i) @ rigid(rotation_by([0.1, 0.2, 0])) for i in range(6)])
SECONDS = 1_700_000_000.25 + np.arange(6) / 8
TUM = np.array([[t, *p[:3, 3], *quaternion_of(p)] for t, p in zip(SECONDS, POSES, strict=True)])
KITTI = POSES[:, :3].reshape(-1, 12)
W_FIRST = TUM[:, [0, 1, 2, 3, 7, 4, 5, 6]]
ROSTOPIC = ",".join(
    ["%time", "field.header.seq", "field.header.stamp"]
    + [f"field.pose.position.{axis}" for axis in "xyz"]
    + [f"field.pose.orientation.{axis}" for axis in "xyzw"]
)


def lines(rows, separator=" "):
    return "".join(separator.join(f"{value:.9f}" for value in row) + "\n" for row in rows)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "poses.txt").write_bytes(text.encode(encoding))
    return read_trajectory(tmp_path / "poses.txt")


@pytest.mark.parametrize(
    "text",
    [
        lines(TUM),
        "# ground truth\n# timestamp tx ty tz qx qy qz qw\n" + lines(TUM) + "\n\n",
        lines(TUM).replace("\n", "\r\n"),
        (lines(TUM[:-1]) + "\u3000\n" + lines(TUM[-1:])).rstrip(),
        "# " + lines(TUM[:1]) + lines(TUM),
        "Drive 3\n\ntime;x;y;z;qx;qy;qz;qw\n" + lines(TUM, ";").replace(".", ","),
        "t,x,y,z,qw,qx,qy,qz\n" + lines(W_FIRST, ","),
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],"
        "q_RS_z [],v_RS_R_x [m s^-1]\n" + lines(np.c_[W_FIRST * [1e9, *[1] * 7], np.ones(6)], ","),
        ROSTOPIC + "\n" + lines(np.c_[SECONDS * 1e9 + 5e7, range(6), TUM * [1e9, *[1] * 7]], ","),
        "time,x (mm),y (mm),z (mm),qx,qy,qz,qw\n"
        + lines(TUM * [1, 1e3, 1e3, 1e3, 1, 1, 1, 1], ","),
        "".join(f"{n}\t{line}\n" for n, line in enumerate(lines(TUM, "\t").splitlines())),
        lines(TUM[:2]) + "1700000000.4 nan nan nan nan nan nan nan\n" + lines(TUM[2:]),
        lines(np.c_[SECONDS, KITTI]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_stamped_files_as_people_save_them_read_the_same(tmp_path, text, encoding):
    seconds, poses = read(tmp_path, text, encoding)
    assert seconds == pytest.approx(SECONDS, abs=1e-6)
    assert poses == pytest.approx(POSES, abs=1e-8)


@pytest.mark.parametrize("rows", [KITTI, POSES.reshape(-1, 16)])
def test_matrices_have_no_stamps_and_a_missing_one_keeps_its_row(tmp_path, rows):
    rows = rows.copy()
    rows[2] = np.nan
    seconds, poses = read(tmp_path, lines(rows))
    assert seconds is None
    assert np.isnan(poses[2]).all()
    assert np.delete(poses, 2, 0) == pytest.approx(np.delete(POSES, 2, 0), abs=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no poses"),
        (lines(TUM[:, :7]), "7 numbers on a line"),
        (lines(TUM)[:-30], "cut off"),
        (lines(TUM[:3]) + lines(TUM[3:4, :6]) + lines(TUM[4:]), "line 4: 6 values"),
        (lines(TUM).replace("3.000000000", "3.0O0"), "line 4: '3.0O0' is not a number"),
        (lines(np.roll(TUM, -1, 1)), "line 1: that is no rigid pose"),
        (lines(2 * KITTI), "no rigid pose"),
        ("x,y,z,qx,qy,qz,qw,when\n" + lines(np.roll(TUM, -1, 1), ","), "lacks time"),
    ],
)
def test_a_file_that_cannot_be_understood_is_refused_by_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
