from pathlib import Path

import numpy as np
import pytest
from support import assert_pose, camera_at, panned, room_frame

from trivoc_ros.files.clouds import read_cloud
from trivoc_ros.geometry import apply
from trivoc_ros.synthetic.camera import INTRINSICS


@pytest.fixture
def save(opencv, trivoc):
    pytest.importorskip("tqdm", reason="tqdm is not installed")

    def save_frame(color_name, depth_name, frame):
        for name, image in ((color_name, frame[0][..., ::-1]), (depth_name, frame[1])):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            opencv.imwrite(name, image)

    return save_frame


def test_joins_frames_in_any_order_and_names_those_left_out(trivoc, save):
    pytest.importorskip("matplotlib", reason="Matplotlib is not installed")
    rng = np.random.default_rng(0)
    junk = (
        rng.integers(0, 255, (240, 320, 3), np.uint8),
        rng.integers(900, 1900, (240, 320), np.uint16),
    )
    frames = {1: junk, 2: room_frame(0), 3: room_frame(6), 10: room_frame(3), 11: room_frame(4)}
    for number, frame in frames.items():
        save(f"in/f{number}.color.png", f"in/f{number}.depth.png", frame)
    cut = Path("in/f11.depth.png")
    cut.write_bytes(cut.read_bytes()[:999])
    np.savetxt("in/camera-intrinsics.txt", INTRINSICS)

    done = trivoc(
        "stitch", "in", "--output", "room.csv", "--resolution", 0.03, "--picture", "a.png", "--json"
    )
    [record] = done.records
    assert (done.status, list(record["poses"]), sorted(record["unplaced"])) == (
        0,
        ["f2", "f3", "f10"],
        ["f1", "f11"],
    )
    assert "cut off" in record["unplaced"]["f11"]
    assert_pose(np.array(record["poses"]["f3"]), panned(6), 0.2, 0.01)
    assert apply(camera_at(0), read_cloud("room.csv"))[:, 2].min() == pytest.approx(-1.2, abs=0.02)
    assert np.loadtxt("room.csv", delimiter=",", skiprows=1)[:, 3:].std() > 30
    assert Path("a.png").stat().st_size > 10_000


def test_folders_of_images_named_by_time(trivoc, save):
    for step in (0, 2):
        save(f"in/rgb/13{step}.100.png", f"in/depth/13{step}.108.png", room_frame(step))
    assert "--intrinsics" in trivoc("stitch", "in").err
    assert "2 of 2 frames" in trivoc("stitch", "in", "--intrinsics", 260, 260, 159.5, 119.5).out
    assert (
        "is an input"
        in trivoc("stitch", "in", "--intrinsics", 1, 1, 1, 1, "--picture", "in/rgb/130.100.png").err
    )
    assert "no RGB-D frames" in trivoc("stitch", ".").err
