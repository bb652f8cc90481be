"""Coverage-guided fuzzing, by `make fuzz`: any bytes must give points or an InputError."""

import sys
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import atheris
import numpy as np

with atheris.instrument_imports(include=["trivoc_ros"]):
    from trivoc_ros import InputError
    from trivoc_ros.files.clouds import read_cloud, read_matches
    from trivoc_ros.files.writing import write_cloud
    from trivoc_ros.messages.compressed import decompress_depth
    from trivoc_ros.messages.decode import decode_cloud

TEXT_SEEDS = [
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


TARGETS = {
    "pointcloud2": point_cloud2,
    "compressed": compressed_depth,
    "tables": file_target(("a.csv", read_cloud, 3), ("a.csv", read_matches, 6)),
    "pcd": file_target(("a.pcd", read_cloud, 3)),
    "ply": file_target(("a.ply", read_cloud, 3)),
}


def main():
    target, seconds = TARGETS[sys.argv[1]], sys.argv[2]
    warnings.simplefilter("error")
    folder = Path(tempfile.mkdtemp(prefix="trivoc-fuzz-"))
    corpus = folder / "corpus"
    corpus.mkdir()
    for index, text in enumerate(TEXT_SEEDS):
        (corpus / str(index)).write_text(text)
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
