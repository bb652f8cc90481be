import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from support import plain_cloud

from trivoc_ros import InputError
from trivoc_ros.messages.decode import (
    COLOR_ENCODINGS,
    DEPTH_ENCODINGS,
    FIELD_TYPES,
    decode_cloud,
    decode_image,
    decode_times,
)

POINTS = np.arange(12.0).reshape(4, 3)


def field(name, offset, datatype=7):
    return SimpleNamespace(name=name, offset=offset, datatype=datatype, count=1)


@pytest.mark.parametrize("seed", range(60))
def test_any_valid_layout_decodes_to_its_points(seed):
    rng = np.random.default_rng(seed)
    height, width, big = rng.integers(1, 5), rng.integers(1, 9), bool(rng.integers(2))
    fields, offset = [], 0
    for name in rng.permutation(["x", "y", "z", "intensity", "ring"]):
        offset += rng.integers(4)
        fields.append(field(str(name), int(offset), int(rng.integers(1, 9))))
        offset += np.dtype(FIELD_TYPES[fields[-1].datatype]).itemsize
    point_step = offset + rng.integers(5)
    row_step = width * point_step + rng.integers(7)
    data = bytearray(rng.bytes(height * row_step))
    expected = rng.integers(0, 127, (height * width, 3))
    for row, point in enumerate(expected):
        for item in (item for item in fields if item.name in "xyz"):
            kind = "<>"[big] + FIELD_TYPES[item.datatype]
            value = np.array(point["xyz".index(item.name)], kind).tobytes()
            start = row // width * row_step + row % width * point_step + item.offset
            data[start : start + len(value)] = value
    layout = {"height": height, "width": width, "point_step": point_step, "row_step": row_step}
    message = plain_cloud([], fields=fields, is_bigendian=big, data=bytes(data), **layout)
    assert np.array_equal(decode_cloud(message, "scan"), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": bytes(47)}, "47 bytes"),
        ({"data": bytes(96)}, "96 bytes"),
        ({"width": 50_000_000, "row_step": 600_000_000}, "48 bytes"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "limit"),
        ({"height": 20_000_000, "row_step": 0}, "row_step 0"),
        ({"height": 0}, "48 bytes"),
        ({"row_step": 40}, "row_step 40"),
        ({"point_step": 0, "width": 50_000_000}, "past point_step"),
        ({"fields": [field("x", 0), field("y", 4)]}, "needs one field 'z'"),
        ({"fields": [field("x", 0), field("y", 4), field("z", 9)]}, "past point_step"),
        ({"fields": [field("x", 0), field("y", 4), field("z", 8, 99)]}, "datatype 99"),
    ],
)
def test_an_invalid_layout_is_refused_before_memory_is_taken(changes, message):
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        decode_cloud(plain_cloud(POINTS, **changes), "scan")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_an_empty_cloud_has_no_points():
    assert decode_cloud(plain_cloud([], fields=[]), "scan").shape == (0, 3)


@pytest.mark.parametrize(
    ("encoding", "kind", "stored", "expected"),
    [
        ("rgb8", "u1", [1, 2, 3], [1, 2, 3]),
        ("bgra8", "u1", [1, 2, 3, 4], [3, 2, 1]),
        ("mono8", "u1", [7], 7),
        ("16UC1", ">u2", [1000], 1000),
        ("32FC1", "<f4", [1.5], 1.5),
    ],
)
def test_images_with_padded_rows(encoding, kind, stored, expected):
    row = np.array(stored * 5, kind).tobytes() + b"pad"
    image = SimpleNamespace(
        encoding=encoding, height=2, width=5, step=len(row), data=row * 2, is_bigendian=">" in kind
    )
    known = COLOR_ENCODINGS | DEPTH_ENCODINGS
    assert decode_image(image, "image", known).tolist() == [[expected] * 5] * 2
    for change in ({"width": 9}, {"data": row}, {"encoding": "yuv422"}):
        with pytest.raises(InputError, match="image has"):
            decode_image(SimpleNamespace(**vars(image) | change), "image", known)


@pytest.mark.parametrize("seconds", [0.5, 1_700_000_000])
@pytest.mark.parametrize(
    ("name", "datatype", "unit", "absolute", "start"),
    [
        ("t", 6, 1e9, False, 0),  # Ouster
        ("time", 7, 1, False, -0.1),  # Velodyne, stamped at the last packet
        ("timestamp", 8, 1, True, 0),  # Hesai and RoboSense
        ("timestamp", 8, 1e9, True, 0),  # Livox
        ("offset_time", 6, 1e9, False, 0),
    ],
)
def test_each_drivers_times_are_seconds_after_the_stamp(
    seconds, name, datatype, unit, absolute, start
):
    times = start + np.linspace(0, 0.1, 9)
    records = np.zeros(10, [("xyz", "<f4", 3), ("time", "<" + FIELD_TYPES[datatype])])
    records["xyz"][1:], records["time"][1:] = 1, (times + absolute * seconds) * unit
    size = records.itemsize
    message = plain_cloud(
        records["xyz"],
        int(seconds * 1e9),
        point_step=size,
        row_step=10 * size,
        data=records.tobytes(),
    )
    points = decode_cloud(message, "scan")
    assert decode_times(message, points, "scan") is None
    message.fields.append(SimpleNamespace(name=name, offset=12, datatype=datatype))
    assert decode_times(message, points, "scan")[1:] == pytest.approx(times, abs=1e-6)
