import numpy as np
import pytest

from trivoc_ros import InputError
from trivoc_ros.files.clouds import read_cloud, read_surface
from trivoc_ros.files.writing import CLOUD_SUFFIXES, write_cloud
from trivoc_ros.synthetic.matches import knot

POINTS = knot(300).round(2)
REAL_COUNTS = {
    "ascii_multi_count.pcd": 8,
    "ascii_with_underscore.pcd": 213,
    "binary_compressed_organized.pcd": 8,
    "bun0.pcd": 397,
    "bun000.ply": 40256,
    "horse.ply": 48485,
    "milk_color.pcd": 13704,
    "office1.pcd": 307200,
    "samp11-utm.pcd": 38010,
}


def assert_refused_when_cut(path, read):
    whole = path.read_bytes()
    for size in (3, 40, len(whole) // 3, len(whole) // 2, len(whole) - 30):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=path.name):
            read(path)


@pytest.mark.parametrize("name", REAL_COUNTS)
def test_real_files_read_as_open3d_reads_them(data, open3d, name):
    points = read_cloud(data / "files" / name)
    expected = np.asarray(open3d.io.read_point_cloud(str(data / "files" / name)).points)
    assert len(points) == REAL_COUNTS[name]
    assert np.allclose(points, expected, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("a.pcd", {"write_ascii": True}),
        ("a.pcd", {}),
        ("a.pcd", {"compressed": True}),
        ("a.ply", {"write_ascii": True}),
        ("a.ply", {}),
    ],
)
def test_open3ds_files_are_read_whole_or_refused(open3d, tmp_path, name, form):
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(POINTS))
    cloud.paint_uniform_color([1, 0.5, 0])
    open3d.io.write_point_cloud(str(tmp_path / name), cloud, **form)
    assert read_cloud(tmp_path / name) == pytest.approx(POINTS, abs=1e-6)
    assert_refused_when_cut(tmp_path / name, read_cloud)


@pytest.mark.parametrize("name", ["a.stl", "a.obj", "a.off", "a.ply"])
def test_a_mesh_gives_points_on_its_faces(open3d, tmp_path, capfd, name):
    box = open3d.geometry.TriangleMesh.create_box(1, 2, 4).compute_triangle_normals()
    open3d.io.write_triangle_mesh(str(tmp_path / name), box)
    path = (tmp_path / name).rename(tmp_path / name.upper())
    capfd.readouterr()
    points = read_surface(path)
    on_face = np.isclose(points, 0) | np.isclose(points, [1, 2, 4])
    assert on_face.mean(axis=0) == pytest.approx(np.array([8, 4, 2]) / 14, abs=0.01)
    assert len(np.unique(read_cloud(path), axis=0)) == 8
    if name != "a.obj":  # it has no counts, so only an unfinished line shows
        assert_refused_when_cut(path, read_surface)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", CLOUD_SUFFIXES)
@pytest.mark.parametrize("offset", [0, 5e6])
def test_what_is_written_reads_back(tmp_path, suffix, offset):
    colours = np.full((len(POINTS), 3), 200, np.uint8)
    write_cloud(tmp_path / f"a{suffix}", POINTS + offset, colours)
    assert read_cloud(tmp_path / f"a{suffix}") == pytest.approx(POINTS + offset, abs=1e-6, rel=0)


@pytest.mark.parametrize("suffix", [".ply", ".pcd"])
def test_open3d_reads_what_is_written(open3d, tmp_path, suffix):
    write_cloud(tmp_path / f"a{suffix}", POINTS, np.tile(np.uint8([255, 51, 0]), (len(POINTS), 1)))
    cloud = open3d.io.read_point_cloud(str(tmp_path / f"a{suffix}"))
    assert np.asarray(cloud.points) == pytest.approx(POINTS, abs=1e-6)
    assert np.asarray(cloud.colors)[7] == pytest.approx([1, 0.2, 0])


def test_kitti_and_numpy_files(tmp_path):
    wide = np.hstack([POINTS, np.ones((len(POINTS), 1))]).astype("<f4")
    wide.tofile(tmp_path / "a.bin")
    np.save(tmp_path / "a.npy", wide)
    np.save(tmp_path / "b.npy", np.rec.fromarrays(wide.T[::-1], names="i,Z,Y,X"))
    for name in ("a.bin", "a.npy", "b.npy"):
        assert np.array_equal(read_cloud(tmp_path / name), wide[:, :3])
    assert_refused_when_cut(tmp_path / "a.npy", read_cloud)
    (tmp_path / "a.bin").write_bytes(wide.tobytes()[:-6])
    np.save(tmp_path / "a.npy", POINTS.T)
    for name, message in (("a.bin", "cut off"), ("a.npy", "transpose")):
        with pytest.raises(InputError, match=message):
            read_cloud(tmp_path / name)


@pytest.mark.parametrize("suffix", [".pcd", ".npy", ".bin", ".csv", ".stl"])
def test_a_wrong_extension_is_refused(tmp_path, suffix):
    write_cloud(tmp_path / "a.ply", POINTS)
    with pytest.raises(InputError, match=f"a{suffix}"):
        read_cloud((tmp_path / "a.ply").rename(tmp_path / f"a{suffix}"))


def test_a_header_that_promises_too_much_is_refused_at_once(tmp_path):
    path = tmp_path / "a.pcd"
    path.write_text("FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 9000000000\nDATA binary\n")
    with pytest.raises(InputError, match="the limit is"):
        read_cloud(path)


def test_a_short_pts_and_a_bin_of_another_layout_are_refused(tmp_path):
    np.savetxt(tmp_path / "a.pts", POINTS, header="600", comments="")
    POINTS.astype("<f4").tofile(tmp_path / "a.bin")
    for name, message in (("a.pts", "300 of its 600"), ("a.bin", "not float32 x, y, z, intensity")):
        with pytest.raises(InputError, match=message):
            read_cloud(tmp_path / name)


@pytest.mark.parametrize("name", ["site.las", "site.laz", "SITE.LAZ"])
@pytest.mark.parametrize(("version", "form"), [("1.2", 3), ("1.4", 6)])
def test_las_keeps_millimetres_in_utm_and_is_refused_when_cut(tmp_path, name, version, form):
    laspy = pytest.importorskip("laspy", reason="laspy is not installed")
    points = POINTS + np.array([456_000.001, 5_428_000.002, 110.003])
    las = laspy.LasData(laspy.LasHeader(version=version, point_format=form))
    las.header.scales, las.header.offsets = [0.001] * 3, points[0].round()
    las.x, las.y, las.z = points.T
    las.write(tmp_path / name)
    assert np.abs(read_cloud(tmp_path / name) - points).max() < 1e-6
    assert_refused_when_cut(tmp_path / name, read_cloud)
