import numpy as np
import pytest

from trivoc_ros import InputError, read_grid

NOTES = "image: {image}\nresolution: 0.5\norigin: [1, 2, {yaw}]\nnegate: {negate}\n"
NOTES += "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
SHADES = np.array([[0, 205, 254], [254, 128, 50]], np.uint8)
PGM = b"P5\n# saved\n3 2\n255\n" + SHADES.tobytes()
CELLS = [[0, -1, 100], [100, -1, 0]]  # the image's top row is the last


@pytest.fixture
def saved(tmp_path):
    def save(pixels=PGM, more="", encoding="utf-8", **notes):
        notes = {"image": "a.pgm", "yaw": 0, "negate": 0} | notes
        (tmp_path / notes["image"]).write_bytes(pixels)
        (tmp_path / "a.yaml").write_text(NOTES.format(**notes) + more, encoding)
        return tmp_path / "a.yaml"

    return save


def test_the_forms_of_one_map_read_the_same(saved):
    for form in (
        {},
        {"encoding": "utf-16", "more": "mode: Trinary\r\n"},
        {"pixels": b"P2 3 2 255 0 205 254\n254 128 50\n"},
        {"pixels": b"P5 3 2 65535\n" + (SHADES.astype(int) * 257).astype(">u2").tobytes()},
        {"pixels": b"P6 3 2 255\n" + SHADES.repeat(3).tobytes()},
        {"pixels": b"P5 3 2 255\n" + (255 - SHADES).tobytes(), "negate": "true"},
    ):
        assert read_grid(saved(**form)).cells.tolist() == CELLS, form


def test_modes_transparency_and_the_origin_are_as_nav2_has_them(saved, opencv):
    assert read_grid(saved(more="mode: raw")).cells.tolist() == [[-1, -1, 50], [0, -1, -1]]
    alpha = np.array([[0, 255, 255], [255, 255, 255]], np.uint8)
    png = opencv.imencode(".png", np.dstack([SHADES] * 3 + [alpha]))[1].tobytes()
    assert read_grid(saved(png, "mode: scale", image="a.png")).cells.tolist() == [
        [0, 67, 100],
        [-1, 0, 0],
    ]
    walls = read_grid(saved(yaw=np.pi / 2)).walls()
    assert walls == pytest.approx(np.array([[0.75, 3.25, 0], [0.25, 2.25, 0]]))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"pixels": b"P5 3 2 255\nabc"}, "cut off"),
        ({"pixels": b"P5 90000 90000 255\nabc"}, "the limit is"),
        ({"more": "mode: fuzzy"}, "not a map server's file"),
        ({"negate": "[]"}, "not a map server's file"),
    ],
)
def test_a_bad_map_names_the_cause(saved, form, message):
    with pytest.raises(InputError, match=message):
        read_grid(saved(**form))
