import csv

import numpy as np
import pytest

from trivoc_ros import InputError, read_cloud
from trivoc_ros.cloud import NORMALS, Cloud
from trivoc_ros.files.clouds import read_file
from trivoc_ros.files.clouds.saving import CLOUD_SUFFIXES, save_cloud
from trivoc_ros.synthetic.scenes import upright_pose

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-9, 9, (40, 3)).round(3) + np.array([456_000, 5_428_000, 100])
FIELDS = {name: RNG.integers(0, 256, 40, np.uint8) for name in ("red", "green", "blue")}
FIELDS |= {"intensity": RNG.random(40, np.float32), "ring": RNG.integers(0, 64, 40, np.uint16)}
FIELDS |= dict(zip(NORMALS, np.tile(np.float32([1, 0, 0]), (40, 1)).T, strict=True))
L_SHAPE = "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 1 1 0\nv 1 2 0\nv 0 2 0\n"


def area(cloud):
    a, b, c = cloud.points[cloud.faces].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("suffix", sorted(set(CLOUD_SUFFIXES) - {".npy"}))
def test_every_field_comes_back_and_the_normals_are_turned(tmp_path, suffix):
    moved = Cloud(POINTS, FIELDS).moved(upright_pose(0, 0, 0, np.pi / 2))
    assert save_cloud(tmp_path / f"a{suffix}", moved) == []
    read = read_file(tmp_path / f"a{suffix}")
    assert read.points == pytest.approx(moved.points, abs=1e-4, rel=0)
    assert np.array_equal(read.colours, moved.colours)
    assert np.array_equal(read.fields["ring"], FIELDS["ring"])
    assert read.fields.get("exact_intensity", read.intensity) == pytest.approx(FIELDS["intensity"])
    assert read.stacked(NORMALS)[3] == pytest.approx([0, 1, 0], abs=1e-6)


def test_missing_returns_stay_as_they_are_or_are_said_to_be_left_out(tmp_path):
    points = np.array([[1.0, 2, 3], [0, 0, 0], [0, 0, 0], [np.nan] * 3])
    moved = Cloud(points, height=2).moved(upright_pose(5, 0, 0, 0))
    assert save_cloud(tmp_path / "a.pcd", moved) == []
    read = read_file(tmp_path / "a.pcd")
    assert np.array_equal(read.points, [[6, 2, 3], *points[1:]], equal_nan=True)
    assert read.height == 2
    assert save_cloud(tmp_path / "a.las", moved) == ["1 rows that have no finite point"]


def test_labels_stay_text(tmp_path):
    (tmp_path / "in.csv").write_text("name,code,x,y,z\nGCP 1,007,1,2,3\n=A1+B1,12,4,5,6\n")
    cloud = read_file(tmp_path / "in.csv")
    assert save_cloud(tmp_path / "a.ply", cloud) == ["the field name", "the field code"]
    save_cloud(tmp_path / "a.csv", cloud)
    with (tmp_path / "a.csv").open() as file:
        assert [row[3:] for row in csv.reader(file)] == [
            ["name", "code"],
            ["GCP 1", "007"],
            ["'=A1+B1", "12"],
        ]


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".off", ".stl"])
def test_a_mesh_keeps_its_polygons_and_its_millimetres(tmp_path, suffix):
    (tmp_path / "in.obj").write_text(
        L_SHAPE + "f 3 4 5 6 1 2\nv 0 0 1\nv 2 0 1\nf 1/1 2/1 -1/1 -2/1\n"
    )
    mesh = read_file(tmp_path / "in.obj").moved(upright_pose(500_000.111, 5_400_000.222, 0, 0))
    assert save_cloud(tmp_path / f"a{suffix}", mesh) == []
    read = read_file(tmp_path / f"a{suffix}")
    assert area(read) == pytest.approx(5)
    assert read.points.min(axis=0) == pytest.approx(
        [500_000.111, 5_400_000.222, 0], abs=1e-6, rel=0
    )
    assert save_cloud(tmp_path / "a.pcd", mesh) == ["6 faces"]


def test_a_binary_ply_may_mix_triangles_and_quads(tmp_path):
    head = "ply\nformat binary_big_endian 1.0\nelement vertex 4\n" + "".join(
        f"property float {a}\n" for a in "xyz"
    )
    head += (
        "element face 2\nproperty uchar kind\nproperty list uchar int vertex_index\nend_header\n"
    )
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], ">f4").tobytes()
    faces = (
        b"\7\3"
        + np.arange(3, dtype=">i4").tobytes()
        + b"\7\4"
        + np.arange(4, dtype=">i4").tobytes()
    )
    (tmp_path / "a.ply").write_bytes(head.encode() + corners + faces)
    assert area(read_file(tmp_path / "a.ply")) == pytest.approx(1.5)


def test_an_obj_of_points_is_a_cloud_and_no_stl(tmp_path):
    (tmp_path / "a.obj").write_text(L_SHAPE)
    assert len(read_cloud(tmp_path / "a.obj")) == 6
    with pytest.raises(InputError, match="only triangles"):
        save_cloud(tmp_path / "a.stl", read_file(tmp_path / "a.obj"))


@pytest.mark.parametrize("suffix", [".txt", ".ply", ".csv"])
def test_odd_names_empty_text_and_long_stamps_survive_or_are_named(tmp_path, suffix):
    rows = [f"{i}.5,2,3,4,5,{'a' * (i % 2)},{1_700_000_000_123_456_789 + i}" for i in range(4)]
    (tmp_path / "in.csv").write_text("\n".join(["x,y,z,名前,備考,note,stamp", *rows, ""]), "utf-8")
    lost = save_cloud(tmp_path / f"out{suffix}", read_file(tmp_path / "in.csv"))
    first, second, *_, stamps = read_file(tmp_path / f"out{suffix}").fields.values()
    assert (first[0], second[0]) == (4, 5)
    if suffix == ".ply":
        assert lost == ["the field note", "the last digits of stamp"]
    else:
        assert int(stamps[1]) == 1_700_000_000_123_456_790


def test_what_a_mesh_says_of_its_faces_is_named_as_left_out(tmp_path):
    (tmp_path / "in.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2 255 0 0\n")
    mesh = read_file(tmp_path / "in.off").moved(np.eye(4))
    assert save_cloud(tmp_path / "out.off", mesh) == ["the colours of the faces"]


def test_a_las_file_has_the_wkt_bit_that_its_point_format_demands(tmp_path):
    pytest.importorskip("laspy", reason="laspy is not installed")
    save_cloud(tmp_path / "a.las", Cloud(np.eye(3)))
    data = (tmp_path / "a.las").read_bytes()
    assert (data[104], data[6] & 16) == (6, 16)  # the point format, and the global encoding
