"""Coverage-guided fuzzing, by `make fuzz`: any bytes must give points or an InputError."""

import sys
import tempfile
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace

import atheris
import numpy as np

with atheris.instrument_imports(include=["trivoc_ros"]):
    from trivoc_ros import InputError
    from trivoc_ros.files.bags.livox import decode_livox
    from trivoc_ros.files.bags.salvage import MCAP, ROS1, salvage
    from trivoc_ros.files.clouds import read_cloud, read_file, read_matches
    from trivoc_ros.files.graphs import read_heading
    from trivoc_ros.files.grids import read_grid
    from trivoc_ros.files.tables.matrices import read_intrinsics, read_transform
    from trivoc_ros.files.tables.trajectories import read_trajectory
    from trivoc_ros.files.writing import write_cloud
    from trivoc_ros.messages.decode import decode_cloud
    from trivoc_ros.messages.decode.compressed import decompress_depth

GRID = "image: a.pgm\nresolution: 1\norigin: [0,0,0]\nnegate: 0\n"
GRID += "occupied_thresh: 0.6\nfree_thresh: 0.2\n"
TEXT_SEEDS = [
    GRID,
    "P2 2 1 255 0 9\n",
    "P5 2 1 255\nab",
    "v 0 0 0 1 1 1\nv 2 0 0\nv 1 1 0\nv 2 2 0\nv 0 2 0\nvn 0 0 1\nf 1 2/1 3//1 4 -1\n",
    "COFF\n3 1 0\n0 0 0 1 2 3 4\n1 0 0 1 2 3 4\n0 1 0 1 2 3 4\n3 0 1 2\n",
    "solid\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendsolid\n",
    "1\n1\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n1 2 3 0.5\n",
    "[[1 0 0 0]\n[0 1 0 0]\n[0 0 1 0]]",
    '{"position": [1, 2, 3], "rotation": {"x": 0, "y": 0, "z": 0, "w": 1}, "k": [1, 1, 1, 1]}',
    "fx=1 fy: 2\ncx 3\ncy 4\n",
    "\4\22" + "\0" * 7 + "\1\0\1\0\3\0\0\0abc\3\0\0\0cdr\5\26" + "\0" * 7 + "\1" + "\0" * 21,
    "title\nx;y;z;id\n1,5;2;3;a\n\n# note\n4;5,25;-6e1;b\n",
    'sx,sy,sz,tx,ty,tz\n"1",2.0,3,4,5,6\n7,8,9,1,2,n/a\n',
    "0 1.5 2.5 3.5\n1 4.5 5.5 6.5\n",
    "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 1\nPOINTS 1\nDATA ascii\n1 2 3\n",
    "FIELDS x y z\nSIZE 1 1 1\nTYPE U U U\nPOINTS 2\nDATA binary_compressed\n"
    "\6\0\0\0\6\0\0\0\2abc \2",
    "ply\nformat ascii 1.0\nelement vertex 1\nproperty int x\nproperty int y\nproperty int z\n"
    "element face 1\nproperty list uchar int i\nend_header\n1 2 3\n3 0 0 0\n",
]


def point_cloud2(data, _folder):
    source = atheris.FuzzedDataProvider(data)

    def size(small):
        return (
            source.ConsumeIntInRange(0, small)
            if source.ConsumeIntInRange(0, 9)
            else source.ConsumeUInt(4)
        )

    names = [source.PickValueInList(list("xyzXi")) for _ in range(source.ConsumeIntInRange(0, 5))]
    fields = [SimpleNamespace(name=name, offset=size(16), datatype=size(9) % 256) for name in names]
    layout = {"height": size(3), "width": size(4), "point_step": size(20), "row_step": size(80)}
    message = SimpleNamespace(fields=fields, is_bigendian=source.ConsumeBool(), **layout)
    message.data = source.ConsumeBytes(len(data))
    points = decode_cloud(message, "scan")
    assert points.shape == (message.height * message.width, 3)
    assert len(points) <= len(message.data)


def compressed_depth(data, _folder):
    form = ("16UC1; compressedDepth rvl", "32FC1; compressedDepth png", "jpeg")[len(data) % 3]
    assert decompress_depth(SimpleNamespace(format=form, data=data)).ndim == 2


def file_target(*readers):
    def target(data, folder):
        name, read, width = readers[len(data) % len(readers)]
        (folder / name).write_bytes(data)
        assert read(folder / name).shape[1] == width

    return target


def whole(path):
    return read_file(path).points


def matrices(data, folder):
    path = folder / ("a.txt", "a.json", "a.yaml")[len(data) % 3]
    path.write_bytes(data)
    assert (
        read_transform(path).shape == (4, 4) if len(data) % 2 else len(read_intrinsics(path)) == 4
    )


def grids(data, folder):
    (folder / "a.pgm").write_bytes(data)
    (folder / "a.yaml").write_bytes(data if data.startswith(b"image") else GRID.encode())
    assert read_grid(folder / "a.yaml").cells.max() <= 100


def bags(data, folder):
    (folder / "a.bag").write_bytes((MCAP, ROS1)[len(data) % 2] + data)
    assert all(isinstance(topic, str) for topic, *_ in salvage(folder / "a.bag"))
    assert decode_cloud(decode_livox(data, len(data) % 2), "scan").shape[1] == 3


def graphs(data, folder):
    """Any bytes, as the file or as one part of a sound one."""
    sound, path = Path(__file__).parents[1] / "released/graphs/version_1.graph", folder / "a.graph"
    with zipfile.ZipFile(sound) as old, zipfile.ZipFile(path, "w") as new:
        for index, name in enumerate(old.namelist()):
            part = old.read(name)
            start = int.from_bytes(data[:2], "little") % len(part)
            changed = part[:start] + data[2:] + part[start + len(data[2:]) :]
            new.writestr(name, changed if index == len(data) % 5 else part)
    if len(data) % 7 == 0:
        path.write_bytes(b"PK" + data)
    assert read_heading(path).voxel_size > 0


def trajectories(data, folder):
    (folder / "a.tum").write_bytes(data if len(data) % 2 else b"0 1 2 3 0 0 0 1\n" + data)
    seconds, poses = read_trajectory(folder / "a.tum")
    assert poses.shape == (len(poses if seconds is None else seconds), 4, 4)


TARGETS = {
    "trajectories": trajectories,
    "graphs": graphs,
    "meshes": file_target(*((f"a.{kind}", whole, 3) for kind in ("obj", "off", "stl"))),
    "surveys": file_target(("a.ptx", whole, 3), ("a.ptx", read_cloud, 3), ("a.pts", whole, 3)),
    "matrices": matrices,
    "grids": grids,
    "bags": bags,
    "pointcloud2": point_cloud2,
    "compressed": compressed_depth,
    "tables": file_target(
        ("a.csv", read_cloud, 3), ("a.csv", whole, 3), ("a.csv", read_matches, 6)
    ),
    "pcd": file_target(("a.pcd", read_cloud, 3), ("a.pcd", whole, 3)),
    "ply": file_target(("a.ply", read_cloud, 3), ("a.ply", whole, 3)),
}


def main():
    target, seconds = TARGETS[sys.argv[1]], sys.argv[2]
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".*Such rows")
    folder = Path(tempfile.mkdtemp(prefix="trivoc-fuzz-"))
    corpus = folder / "corpus"
    corpus.mkdir()
    for index, text in enumerate(TEXT_SEEDS):
        for padding in range(6):  # the length picks the reader
            (corpus / f"{index}-{padding}").write_text(text + "\n" * padding)
    for name in ("seed.pcd", "seed.ply"):
        write_cloud(corpus / name, np.eye(3))

    def one_input(data):
        try:
            target(data, folder)
        except InputError as error:
            assert str(error)  # noqa: PT017

    flags = [
        f"-max_total_time={seconds}",
        "-max_len=600",
        "-timeout=5",
        f"-artifact_prefix={folder}/",
    ]
    atheris.Setup(
        [sys.argv[0], str(corpus), *flags, "-verbosity=0", "-print_final_stats=1"], one_input
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
