import struct
import warnings

import numpy as np
import pytest

from trivoc_ros import Grid, read_cloud
from trivoc_ros.files.clouds import read_surface
from trivoc_ros.files.grids import save_grid
from trivoc_ros.files.tiles import read_map
from trivoc_ros.geometry import shift

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = np.array([[1.5, 2.5, 3.5], [4.5, 5.5, 6.25]])
GLOBE = 'GEOGCS["NAD83",DATUM["d",SPHEROID["s",6378137,298.3]],UNIT["degree",0.01745]]'
IN_FEET = f'PROJCS["zone 3 (ftUS)",{GLOBE},UNIT["US survey foot",0.304800609601219]]'
IN_METRES = f'PROJCS["UTM",{GLOBE},UNIT["metre",1,AUTHORITY["EPSG","9001"]]]'
HEIGHT_IN_FEET = 'VERT_CS["NAVD88",UNIT["foot",0.3048]]'
WKT_2 = (
    'PROJCRS["a",CONVERSION["c",PARAMETER["False easting",9,LENGTHUNIT["metre",1]]],'
    'CS[Cartesian,2],AXIS["easting (X)",east,LENGTHUNIT["foot",0.3048]]]'
)


def geo_keys(*keys):
    entries = (struct.pack("<4H", key, 0, 1, value) for key, value in keys)
    return {34735: struct.pack("<4H", 1, 1, 0, len(keys)) + b"".join(entries)}


def said_on_reading(path, read=read_cloud):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        read(path)
    return [str(warning.message) for warning in said]


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ({2112: IN_FEET.encode()}, "US survey feet. For metres, give --source-scale 0.3048006096"),
        ({2112: WKT_2.encode()}, "is in feet"),
        ({2112: f'COMPD_CS["c",{IN_FEET},{HEIGHT_IN_FEET}]'.encode()}, "is in US survey feet"),
        ({2112: f'COMPD_CS["c",{IN_METRES},{HEIGHT_IN_FEET}]'.encode()}, "z in feet, which no"),
        ({2112: GLOBE.encode()}, "x in degrees"),
        ({2112: IN_METRES.encode()}, None),
        ({2112: b"]]UNIT["}, None),
        (geo_keys((1024, 1), (3076, 9002)), "--source-scale 0.3048 "),
        (geo_keys((3076, 9001), (4099, 9003)), "z in US survey feet"),
        (geo_keys((3076, 32767), (3077, 0)) | {34736: struct.pack("<d", 0.2)}, "scale 0.2 "),
        (geo_keys((3072, 2227)) | {34737: b"NAD83 / zone 3 (ftUS)|"}, "US survey feet"),
        (geo_keys((3076, 9001), (4099, 9001)), None),
    ],
)
def test_a_las_file_declares_its_units(tmp_path, records, words):
    laspy = pytest.importorskip("laspy", reason="laspy is not installed")
    data = laspy.create(point_format=3)
    data.vlrs.extend(laspy.VLR("LASF_Projection", key, "", text) for key, text in records.items())
    data.x, data.y, data.z = POINTS.T
    data.write(tmp_path / "a.las")
    assert [words in text for text in said_on_reading(tmp_path / "a.las")] == [True] * bool(words)


@pytest.mark.parametrize(
    ("head", "separator", "words"),
    [
        ("x,y,z\nmm,mm,mm", ",", "millimetres (mm). For metres, give --source-scale 0.001 "),
        ("x;y;z\n[in];[in];[in]", ";", "0.0254"),
        ("X (ft),Y (ft),Z (ft)", ",", "is in feet"),
        ("X [cm] Y [cm] Z [cm]", " ", "centimetres"),
        ("X\uff08ft\uff09,Y\uff08ft\uff09,Z\uff08ft\uff09", ",", "is in feet"),
        ("x_mm,y_mm,z_mm", ",", "millimetres"),
        ("# Units: US survey feet", " ", "US survey feet"),
        ("x,y,z\nm,m,mm", ",", "z in millimetres"),
        ("x,y,z\nm,m,m", ",", None),
        ("# Scanned in March", " ", None),
    ],
)
def test_a_table_declares_its_units(tmp_path, head, separator, words):
    np.savetxt(
        tmp_path / "a.txt", POINTS, "%g", separator, header=head, comments="", encoding="utf-8"
    )
    assert [words in text for text in said_on_reading(tmp_path / "a.txt")] == [True] * bool(words)


def test_only_the_right_scale_ends_the_warning(tmp_path):
    np.savetxt(tmp_path / "a.csv", POINTS, "%g", ",", header="x,y,z\nmm,mm,mm", comments="")
    assert read_surface(tmp_path / "a.csv", 0.001) == pytest.approx(POINTS / 1000)
    with pytest.warns(UserWarning, match="but is multiplied by 0.01"):
        read_surface(tmp_path / "a.csv", 0.01)


def test_a_map_of_any_kind_is_scaled_and_its_tiles_warn_once(tmp_path):
    for name, row in zip("ab", POINTS, strict=True):
        np.savetxt(tmp_path / f"{name}.csv", [row], "%g", ",", header="x_ft,y_ft,z_ft", comments="")
    [text] = said_on_reading(tmp_path, read_map)
    assert "--target-scale 0.3048 " in text
    assert read_map(tmp_path, scale=0.3048) == pytest.approx(POINTS * 0.3048)
    assert read_map(tmp_path / "a.csv", scale=0.3048) == pytest.approx(POINTS[:1] * 0.3048)
    grid = Grid(np.array([[0, 100]]), 2, shift([10, 20, 0]))
    save_grid(tmp_path / "a.yaml", grid)
    assert read_map(tmp_path / "a.yaml", scale=0.5).walls() == pytest.approx(grid.walls() / 2)
