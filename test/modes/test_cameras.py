"""Images as drivers publish them."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    SECOND,
    assert_pose,
    camera_at,
    panned,
    plain_header,
    plain_transform,
    room_frame,
)

from trivoc_ros import InputError
from trivoc_ros.clouds.rgbd_frame import in_metres
from trivoc_ros.geometry import rigid, rotation_by
from trivoc_ros.messages.decode.camera import Camera
from trivoc_ros.messages.decode.compressed import decompress_color, decompress_depth
from trivoc_ros.messages.decode.rectification import Rectification
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.timing.intake import Job
from trivoc_ros.modes.rgbd import RgbdMode
from trivoc_ros.modes.settings import Settings
from trivoc_ros.synthetic.camera import INTRINSICS, render
from trivoc_ros.synthetic.scenes import room

cv2 = pytest.importorskip("cv2", reason="OpenCV is not installed")
LENS = np.array([[300.0, 0, 150], [0, 300, 125], [0, 0, 1]])
BARREL = (-0.35, 0.1, 0.002, -0.001, 0)
BESIDE = rigid(rotation_by([0.01, -0.02, 0]), (0.05, 0, 0.004))  # T_color_depth


def info(k, p=None, d=(), model="plumb_bob", size=(0, 0), binning=0, region=(0, 0, 0, 0)):
    roi = dict(zip(("x_offset", "y_offset", "width", "height"), region, strict=True))
    return SimpleNamespace(
        width=size[0],
        height=size[1],
        k=k.ravel(),
        p=np.column_stack([k if p is None else p, np.zeros(3)]).ravel(),
        r=np.eye(3).ravel(),
        d=d,
        distortion_model=model,
        binning_x=binning,
        binning_y=binning,
        roi=SimpleNamespace(**roi),
    )


def image(pixels, frame="color"):
    height, width = pixels.shape[:2]
    return SimpleNamespace(
        header=plain_header(SECOND, frame),
        height=height,
        width=width,
        encoding="rgb8" if pixels.ndim == 3 else "16UC1",
        is_bigendian=False,
        step=pixels.nbytes // height,
        data=pixels.tobytes(),
    )


def through(pixels, k, d=(0,) * 4, fisheye=False, shape=(240, 320)):
    """A rendered image as another lens would give it."""
    grid = np.indices(shape)[::-1].reshape(2, -1).T[:, None].astype(float)
    undistort = cv2.fisheye.undistortPoints if fisheye else cv2.undistortPoints
    sources = undistort(grid, k, np.array(d, float), P=INTRINSICS).astype("f4").reshape(*shape, 2)
    return cv2.remap(pixels, sources, None, cv2.INTER_NEAREST)


def track(frames_at, infos, names=("color", "depth"), tree=None, **settings):
    mode = RgbdMode(Settings(mode="rgbd", **settings), (tree or FrameTree()).lookup)
    mode.topic_names = dict(zip(("color", "depth"), names, strict=True))
    for topic, message in zip(mode.side_topics, infos, strict=False):
        mode.receive(topic, message)
    for step in range(3):
        color, depth = frames_at(step)
        outcome = mode.run(Job(SECOND + step * SECOND // 10, {"color": color, "depth": depth}))
    return outcome


def assert_right(outcome):
    assert outcome.trusted, outcome.reason
    assert_pose(outcome.pose.transform, panned(2), 0.25, 0.012)


@pytest.mark.parametrize("names", [("c/image_rect_color", "d/image_rect_raw"), ("color", "depth")])
def test_rectified_images_go_with_p(names):
    camera = info(LENS, INTRINSICS, BARREL)
    assert_right(track(lambda step: map(image, room_frame(step)), [camera], names))


@pytest.mark.parametrize(
    ("model", "d", "names", "settings"),
    [
        ("plumb_bob", BARREL, ("c/image_raw/compressed", "aligned/image_raw"), {}),
        ("equidistant", (0.05, -0.02, 0, 0), ("color", "depth"), {"rectified": "off"}),
        ("plumb_bob", BARREL, ("c/image", "d/image"), {}),
        ("equidistant", (0.05, -0.02, 0, 0), ("color", "depth"), {}),
    ],
)
def test_raw_images_are_undistorted(model, d, names, settings):
    def frames(step):
        return [image(through(p, LENS, d, model == "equidistant")) for p in room_frame(step)]

    assert_right(track(frames, [info(LENS, INTRINSICS, d, model)], names, **settings))


def test_what_unnamed_images_are_taken_for_is_said_once_and_can_change():
    mode = RgbdMode(Settings(mode="rgbd"), FrameTree().lookup)
    mode.receive("camera_info", info(LENS, INTRINSICS, BARREL))
    color, depth = (through(pixels, LENS, BARREL) for pixels in room_frame(0))
    wall = np.full_like(depth, 2000)  # seen head-on, it is flat through any lens
    outcomes = [
        mode.run(Job(SECOND * (1 + step), {"color": image(color), "depth": image(pixels)}))
        for step, pixels in enumerate([wall] * 2 + [0 * wall] + [depth] * 5)
    ]
    unsure, raw = (outcome.warning for outcome in outcomes if outcome.warning)
    assert "set rectified to off" in unsure
    assert "the images are raw, so" in raw


@pytest.mark.parametrize(("d", "matters"), [(BARREL, True), ((0.01, 0, 0, 0), False), ((), False)])
def test_the_depth_is_asked_only_where_the_distortion_matters(d, matters):
    rectification = Rectification(Camera.of(info(INTRINSICS, d=d), "info", (240, 320), raw=True))
    rectification.observe(in_metres(room_frame(0)[1], None))
    assert (rectification.matters, rectification.is_raw) == (matters, False if matters else None)


def test_raw_colour_with_rectified_depth():
    def frames(step):
        color, depth = room_frame(step)
        return image(through(color, LENS, BARREL)), image(depth)

    assert_right(track(frames, [info(LENS, INTRINSICS, BARREL)], ("image_raw", "image_rect")))


def test_binning_and_a_region_of_interest():
    whole = np.diag([2, 2, 1]) @ INTRINSICS
    camera = info(whole, size=(640, 480), binning=2, region=(80, 40, 540, 400))

    def frames(step):
        return [image(pixels[20:220, 40:310]) for pixels in room_frame(step)]

    assert_right(track(frames, [camera]))
    refused = track(lambda step: map(image, room_frame(step)), [camera])
    assert "is for 270 x 200 pixels" in refused.reason


@pytest.mark.parametrize("shape", [(240, 320), (120, 160)])
def test_depth_from_another_camera_is_registered_or_refused_by_name(shape):
    k = np.diag([shape[0] / 240] * 2 + [1]) @ LENS

    def frames(step):
        depth = render(room(0), camera_at(step) @ BESIDE)[1]
        return image(room_frame(step)[0]), image(through(depth, k, shape=shape), "depth")

    infos, tree = [info(INTRINSICS), info(k)], FrameTree()
    for given, status in ((infos[:1], "invalid_input"), (infos, "missing_transform")):
        refused = track(frames, given)
        assert (refused.status, "not aligned" in refused.reason) == (status, True)
    tree.add(plain_transform("color", "depth", BESIDE), static=True)
    assert_right(track(frames, infos, tree=tree))


def test_an_unknown_lens_is_refused():
    camera = info(LENS, d=(0.1,) * 6, model="omni")
    refused = track(lambda step: map(image, room_frame(step)), [camera], rectified="off")
    assert "'omni'" in refused.reason


def packed(form, data):
    return SimpleNamespace(format=form, data=bytes(data))


def rvl(depth):
    numbers, previous, values = [], 0, depth.ravel().tolist()
    while values:
        zeros = next((i for i, value in enumerate(values) if value), len(values))
        values = values[zeros:]
        count = [*values, 0].index(0)
        numbers += [zeros, count]
        for value in values[:count]:
            step, previous = value - previous, value
            numbers.append(2 * abs(step) - (step < 0))
        values = values[count:]
    digits = [[int(digit) for digit in f"{number:o}"[::-1]] for number in numbers]
    text = "".join(f"{d + 8 * (i < len(ds) - 1):x}" for ds in digits for i, d in enumerate(ds))
    words = [int(text[at : at + 8].ljust(8, "0"), 16) for at in range(0, len(text), 8)]
    return struct.pack(f"<II{len(words)}I", *depth.shape[::-1], *words)


DEPTH = (np.random.default_rng(0).integers(-20_000, 65_000, (6, 9)).clip(0)).astype("u2")
DEPTH_PNG = cv2.imencode(".png", DEPTH)[1].tobytes()
DEPTH_MESSAGES = [
    packed("16UC1; compressedDepth png", bytes(12) + DEPTH_PNG),
    packed("16UC1; compressedDepth", bytes(12) + DEPTH_PNG),
    packed("16UC1; compressedDepth rvl", bytes(12) + rvl(DEPTH)),
    packed("16UC1; png compressed ", DEPTH_PNG),
]


@pytest.mark.parametrize("message", DEPTH_MESSAGES, ids=lambda message: message.format)
def test_compressed_depth_is_exact_and_damage_is_refused(message):
    assert np.array_equal(decompress_depth(message), DEPTH)
    for length in range(0, len(message.data) - 16, 3):
        with pytest.raises(InputError, match="cut off"):
            decompress_depth(packed(message.format, message.data[:length]))


def test_float_depth_is_stored_inverted():
    message = packed("32FC1; compressedDepth png", struct.pack("<iff", 0, 10100, -1009) + DEPTH_PNG)
    expected = np.where(DEPTH > 0, 10100 / (DEPTH + 1009.0), np.nan)
    assert decompress_depth(message) == pytest.approx(expected, nan_ok=True)


def test_compressed_colour_is_rgb_and_lossy_or_huge_depth_is_refused():
    red = np.full((16, 16, 3), (250, 0, 0), "u1")
    jpeg = cv2.imencode(".jpg", red[..., ::-1])[1]
    for form in ("rgb8; jpeg compressed bgr8", "jpeg"):
        assert decompress_color(packed(form, jpeg)) == pytest.approx(red, abs=5)
    with pytest.raises(InputError, match="16 bits"):
        decompress_depth(packed("16UC1; jpeg compressed ", jpeg))
    with pytest.raises(InputError, match="the limit"):
        decompress_depth(packed("png", DEPTH_PNG[:16] + struct.pack(">II", 30_000, 30_000)))
