"""Each file is far past a limit, and is read by a process that could not hold it."""

import struct
import sys

import pytest
from support import run_python

from trivoc_ros.geometry import MAX_POINTS

COUNT = MAX_POINTS + 1
NPY = f"{{'descr': '<f8', 'fortran_order': False, 'shape': ({COUNT}, 3)}}".ljust(117) + "\n"
HEADS = {
    "a.pcd": f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS {COUNT}\nDATA binary\n".encode(),
    "a.ply": f"ply\nformat ascii 1.0\nelement vertex {COUNT}\nend_header\n".encode(),
    "a.npy": b"\x93NUMPY\1\0" + struct.pack("<H", len(NPY)) + NPY.encode(),
    "a.bin": b"",
    "a.stl": bytes(80) + struct.pack("<I", COUNT // 2),
    "a.off": f"OFF\n{COUNT} 0 0\n".encode(),
    "a.ptx": f"{COUNT}\n1\n".encode() + b"1 0 0 0\n" * 8,
    "a.xyz": None,
    "a.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 30_000, 30_000) + b"IEND",
}
CAPPED = """
import os, pathlib, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its threads would start under the cap, and crash
from trivoc_ros import InputError, read_cloud
from trivoc_ros.files.frames import read_image
{preload}
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 100_000_000
resource.setrlimit(resource.RLIMIT_AS, (size, size))
path = pathlib.Path({path!r})
try:
    (read_image if path.suffix == ".png" else read_cloud)(path)
except InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize("name", HEADS)
def test_input_past_the_limit_is_refused_before_memory_is_taken(tmp_path, request, name):
    path, is_image = tmp_path / name, name == "a.png"
    if is_image:
        request.getfixturevalue("opencv")
    with path.open("wb") as file:
        if HEADS[name] is None:
            file.writelines(b"1\n" * 1_000_001 for _ in range(100))
        else:
            file.write(HEADS[name] + b"\n" * (3 << 20) * (name in ("a.off", "a.ptx")))
            file.truncate(
                None if is_image or name == "a.ptx" else 26 * COUNT
            )  # a hole takes no disk
    said = run_python(CAPPED.format(path=str(path), preload="import cv2" * is_image))
    path.unlink()
    assert "the limit is" in said
