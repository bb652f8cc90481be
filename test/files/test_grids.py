import tracemalloc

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
        {"pixels": b"P5\r\n# saved\r\n3 2\r\n255\r\n" + SHADES.tobytes()},
        {"pixels": b"P5 3 2 255 \r\n" + SHADES.tobytes()},
        {"pixels": b"P5\r3 2\r255\r\n" + SHADES.tobytes()[1:]},  # the first pixel is 10
        {"pixels": b"P3 3 2 255 # 1\n" + " ".join(map(str, SHADES.repeat(3))).encode()},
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
        ({"pixels": b"P5\r\n3 2\r\n255\r\nabcde"}, "cut off"),
        ({"pixels": b"P2 3 2 255\n1 2 3"}, "cut off"),
        ({"pixels": b"II*\0 and so on"}, "is a TIFF image.*save it as PGM or PNG"),
        ({"negate": ""}, "it lacks negate"),
        ({"more": "mode: fuzzy"}, "not a map server's file"),
        ({"negate": "[]"}, "not a map server's file"),
    ],
)
def test_a_bad_map_names_the_cause(saved, form, message):
    with pytest.raises(InputError, match=message):
        read_grid(saved(**form))


def test_an_empty_yaml_file_is_called_empty(tmp_path):
    (tmp_path / "a.yaml").write_text("# nothing\n")
    with pytest.raises(InputError, match="it is empty"):
        read_grid(tmp_path / "a.yaml")


def test_a_grey_on_a_threshold_is_free_or_occupied(saved):
    path = saved(b"P5 4 1 255\n" + bytes([51, 52, 203, 204]), negate=1)
    path.write_text(path.read_text().replace("0.65", "0.8").replace("0.196", "0.2"))
    assert read_grid(path).cells.tolist() == [[0, -1, -1, 100]]


@pytest.mark.parametrize("form", ["1", "L", "LA", "P", "RGB", "RGBA", "I;16", "clear L", "clear P"])
def test_every_form_of_png_is_read_in_strips_and_any_transparency_is_unknown(saved, opencv, form):
    images = pytest.importorskip("PIL.Image", reason="Pillow is not installed")
    choice = np.random.default_rng(0).integers(0, 2 if form == "1" else 3, (301, 403), np.uint8)
    greys, cells = np.array([0, 255, 205], np.uint8)[choice], np.array([100, 0, -1])[choice]
    image, options = images.fromarray(greys), {}
    if form.endswith("P"):
        image = images.fromarray(choice)
        image.putpalette([0] * 3 + [255] * 3 + [205] * 3)
    elif form == "I;16":
        image = images.fromarray(greys.astype(np.uint16) * 257)
    else:
        image = image.convert(form.split()[-1])
    if form.endswith("A"):
        alpha = np.full_like(greys, 255)
        alpha[::2], alpha[::4], cells[::2] = 254, 0, -1
        image.putalpha(images.fromarray(alpha))
    elif form.startswith("clear"):
        options["transparency"], cells[choice == 0] = 0, -1
    path = saved(image="a.png")
    image.save(path.with_suffix(".png"), **options)
    assert np.array_equal(read_grid(path).cells, cells[::-1])
    data = path.with_suffix(".png").read_bytes()
    for damaged in (data[:-900], data[:-900] + bytes(9) + data[-891:]):
        with pytest.raises(InputError, match="cut off"):
            read_grid(saved(damaged, image="a.png"))


@pytest.mark.parametrize("suffix", [".png", ".bmp"])
def test_a_colour_counts_as_its_grey(saved, opencv, suffix):
    blue_green_red = np.eye(3, dtype=np.uint8)[None] * 100
    pixels = opencv.imencode(suffix, blue_green_red)[1].tobytes()
    assert read_grid(saved(pixels, "mode: raw")).cells.tolist() == [[11, 59, 30]]


@pytest.mark.parametrize(
    ("suffix", "channels", "kind"), [(".pgm", 1, "u1"), (".png", 1, "u1"), (".png", 4, "u2")]
)
def test_a_grid_and_its_walls_take_under_four_bytes_a_cell(saved, opencv, suffix, channels, kind):
    pixels = np.full((2000, 2000, channels), np.iinfo(kind).max, kind)
    pixels[7, :, :3] = 0
    path = saved(opencv.imencode(suffix, pixels)[1].tobytes())
    tracemalloc.start()
    try:
        assert len(read_grid(path).walls()) == 2000
        assert tracemalloc.get_traced_memory()[1] < 4 * 2000**2
    finally:
        tracemalloc.stop()
