import json

import numpy as np
import pytest

from trivoc_ros import InputError
from trivoc_ros.files.tables.matrices import read_intrinsics, read_transform
from trivoc_ros.geometry import quaternion_of, rigid, rotation_by

T = rigid(rotation_by([0.3, -1, 0.5]), (1200.5, -2, 0.25))
K = [[585, 0, 320], [0, 586, 240], [0, 0, 1]]


def rows(matrix, between=" ", end="\n"):
    return end.join(between.join(f"{value:.8f}" for value in row) for row in matrix)


PLACE = dict(zip("xyz", T[:3, 3].tolist(), strict=True))
TURN = dict(zip("xyzw", quaternion_of(T).tolist(), strict=True))
POSES = {
    "print.txt": str(T),
    "repr.txt": f"T1 = {T!r}".replace("]])", "]], dtype=float64)"),
    "matlab.txt": f"T =\n\n   1.0e+03 *\n\n{rows(T / 1000, '   ')}\n\n",
    "wrapped.txt": f" Columns 1 through 3\n\n{rows(T[:, :3])}\n\n Column 4\n\n{rows(T[:, 3:])}",
    "ipython.txt": f"In [3]: T\nOut[3]: {T!r}",
    "tf2_echo.txt": f"At time 1.0\n- Translation: [1, 2, 3]\n- Matrix:\n{rows(T)}\n",
    "tf.yaml": json.dumps(
        {"transforms": [{"transform": {"translation": PLACE, "rotation": TURN}}]}
    ),
    "literal.txt": f"T = [{rows(T, ', ', '; ')}];",
    "by_columns.txt": rows(T.T),
    "kitti.txt": "Tr: " + rows(T[:3], end=" "),
    "bare.json": json.dumps(T.tolist()),
    "flat.json": json.dumps({"T_target_source": T.ravel().tolist(), "fitness": 1}),
    "named.json": json.dumps({"pose": {"position": PLACE, "orientation": TURN}}),
    "opencv.yaml": f"%YAML:1.0\n---\nT: !!opencv-matrix\n  data: [{rows(T, ', ', ', ')}]\n",
}
CAMERAS = {
    "header.csv": "cx,cy,fx,fy\n320,240,585,586\n",
    "wide.csv": "width;height;fy;fx;cx;cy\n640;480;586;585,0;320;240\n",
    "comment.txt": "# fx cx fy cy\n585 320 586 240\n",
    "lines.txt": "width 640\nfx 585\ncx 320\nfy 586\ncy 240\n",
    "one_line.txt": "cx=320, cy=240, fx=585, fy=586\n",
    "colons.txt": "Cam.fx: 585.0\nCam.cx: 320\nCam.k1: 0.1\nCam.fy: 586\nCam.cy: 240\n",
    "suffixes.txt": "fx_d = 585\ncx_d = 320\nfy_d = 586\ncy_d = 240\nCoeffs: 0 0 0\n",
    "unpacked.txt": "[cx, cy, fx, fy] = [320, 240, 585, 586]",
    "plain.txt": "585 586 320 240\n",
    "print.txt": str(np.array(K, float)),
    "matlab.txt": "K =\n" + rows(np.transpose(K)),
    "open3d.json": json.dumps({"width": 640, "intrinsic_matrix": np.ravel(K, "F").tolist()}),
    "realsense.json": json.dumps({"fx": 585, "ppx": 320, "fy": 586, "ppy": 240, "coeffs": [0] * 5}),
    "ros.yaml": f"camera_matrix:\n  data: {np.ravel(K).tolist()}\n"
    f"rectification_matrix:\n  data: {np.eye(3).ravel().tolist()}\n",
    "echo.yaml": f"k: {[1, 0, 2, 0, 1, 2, 0, 0, 1]}\n"
    f"p: {np.pad(K, ((0, 0), (0, 1))).ravel().tolist()}\n---\n",
}


@pytest.mark.parametrize("name", POSES)
def test_a_pose_as_people_write_it(tmp_path, name):
    (tmp_path / name).write_text(POSES[name])
    assert read_transform(tmp_path / name) == pytest.approx(T, abs=1e-4)


@pytest.mark.parametrize("name", CAMERAS)
def test_intrinsics_as_people_write_them(tmp_path, name):
    (tmp_path / name).write_text(CAMERAS[name])
    assert read_intrinsics(tmp_path / name).tolist() == [585, 586, 320, 240]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", str(T)[:-12], "cut off"),
        (
            "a.json",
            json.dumps({"translation": [1, 2, 3], "rotation": [0, 0, 0, 1]}),
            "no 'transform'",
        ),
    ],
)
def test_a_pose_that_is_cut_or_could_be_read_two_ways_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_transform(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "principal: [320 240]\nfocal: [585 586]\n", "neither fx"),
        ("a.json", json.dumps({"color": {"k": K}, "depth": {"k": K[::-1]}}), "several values"),
    ],
)
def test_intrinsics_with_unknown_names_or_two_cameras_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_intrinsics(tmp_path / name)
