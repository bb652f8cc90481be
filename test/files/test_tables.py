import numpy as np
import pytest

from trivoc_ros import InputError
from trivoc_ros.files.clouds import read_cloud, read_matches

POINTS = np.random.default_rng(0).uniform(-9, 9, (30, 3)).round(4)


def table(template, head="", comma=False):
    """A line for each point, from a template with the fields x, y, z and i."""
    lines = []
    for i, point in enumerate(POINTS):
        x, y, z = (f"{value:.4f}".replace(".", "," if comma else ".") for value in point)
        lines.append(template.format(x=x, y=y, z=z, i=i))
    return head + "\n".join(lines) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "TABLE.CSV"
        path.write_bytes(text.encode(encoding))
        return path

    return save


PLAIN = table("{x},{y},{z}", "x,y,z\n")
CLEAN = {
    "no header": table("{x} {y} {z}"),
    "padded": table("  {x}   {y}\t{z}  "),
    "comma and space": table("{x}, {y}, {z}"),
    "pipes": table("{x}|{y}|{z}"),
    "title": table("{x},{y},{z}", "Survey 12 of 2026, hall 3\n\nX (m),Y (m),Z (m)\n"),
    "units row": table("{z};{y};{x}", "z;y;x\n[m];[m];[m]\n"),
    "point count": table("{x} {y} {z} 7", "30\n"),
    "comments": table("{x} {y} {z} # seen\n# note, 1, 2, 3", "% made by hand\n"),
    "header in a comment": table("{z} {x} {y}", "# z x y\n"),
    "cloudcompare": table("{x},{y},{z},255,0,0", "//X,Y,Z,R,G,B\n"),
    "empty rows": table("{x};{y};{z}\n;;\n", "sep=;\n"),
    "decimal commas": table("{x};{y};{z}", "x;y;z\n", comma=True),
    "decimal commas and spaces": table("{x} {y} {z}", comma=True),
    "quoted decimal commas": table('"{x}","{y}","{z}"', comma=True),
    "any order and case": table("{i},{z},a b,{x},0.5,{y}", "ID,Z,Label,x,nx,pos_y\n"),
    "qualified names": table("{i},7.5,{x},{y},{z}", "id,time,x_lidar,y_lidar,z_lidar\n"),
    "paraview": table("7.5,{x},{y},{z}", "intensity,Points:0,Points:1,Points:2\n"),
    "normals first": table("0,0,1,{x},{y},{z}", "nx,ny,nz,px,py,pz\n"),
    "pandas": table("{i},{x},{y},{z}", ",x,y,z\n"),
    "R": table('"{i}" {x} {y} {z}', '"x" "y" "z"\n'),
    "row numbers": table("{i} {x} {y} {z}"),
    "labels": table("P{i}\t{x}\t{y}\t{z}"),
    "labels with a number": table("GCP {i}\t{x}\t{y}\t{z}", "name\tx\ty\tz\n"),
    "the same with no header": table("GCP {i},{x},{y},{z}"),
    "the same between spaces": table("GCP {i} {x} {y} {z}", "name x y z\n"),
    "a label's number that repeats": table("Station 7 {x} {y} {z}"),
    "labels of any length": table("P{i} {x} {y} {z} tree")
    .replace("P0", "North wall 2")
    .replace("P17", "P 17"),
    "veloview": table(
        "3,{x},{y},{z}", '"laser_id","Points_m_XYZ:0","Points_m_XYZ:1","Points_m_XYZ:2"\n'
    ),
    "total row": table("P{i},{x},{y},{z}", "name,x,y,z\n") + "Total,1.5,2.5,3.5\n",
    "a label that starts like a total": table("P{i},{x},{y},{z}").replace("P29", "Total station"),
    "errors after a short name": table("P,{x},{y},{z},1,2,3", "Name,X,Y,H,sX,sY,sZ\n"),
    "errors by name": table("{x},{y},{z},1,2,3", "X/Easting,Y/Northing,Elev,SD_X,SD_Y,SD_Z\n"),
    "a height beside z": table("2.5,{x},{y},{z}", "Height (m),X (m),Y (m),Z (m)\n"),
    "northing first": table("P{i},{y},{x},{z}", "Point,N,E,Z\n"),
    "two of three names": table("{y},{x},{z}", "Northing,Easting,Level\n"),
    "a name of two words": table("P{i} {x} {y} {z}", "Point ID X Y Z\n"),
    "a label that starts with a number": table("{i} Main St {x} {y} {z}", "name x y z\n"),
    "a label with a fraction": table("GCP 1.{i} {x} {y} {z}"),
    "a label with a hash": table("Target #{i},{x},{y},{z}", "name,x,y,z\n"),
    "a point number twice": table("10{i},{x},{y},{z},TREE").replace("109,", "108,"),
    "pandas with no names": table("{x},{y},{z}", "0,1,2\n"),
    "trailing separator": table("{x},{y},{z},"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "no last newline": PLAIN.rstrip(),
    "typeset minus": PLAIN.replace("-", "\u2212"),
    "header twice": PLAIN.replace(f"\n{POINTS[9, 0]:.4f}", f"\nx,y,z\n{POINTS[9, 0]:.4f}"),
}


@pytest.mark.parametrize("name", CLEAN)
def test_reads_as_a_clean_one(saved, name):
    assert np.array_equal(read_cloud(saved(CLEAN[name])), POINTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    assert np.array_equal(read_cloud(saved("Höhe\n" + PLAIN, encoding)), POINTS)


@pytest.mark.parametrize(
    "row", ["1.234,5;-2.000.000,25;3", "1,234.5;-2,000,000.25;3", "1 234,5;-2 000 000,25;3"]
)
def test_grouped_thousands(saved, row):
    assert read_cloud(saved(row + "\n")).tolist() == [[1234.5, -2000000.25, 3]]


@pytest.mark.parametrize("row", [0, 11])
def test_a_damaged_row_is_unusable_and_keeps_its_number(saved, row):
    lines = table("{x}\t{y}\t{z}", "x\ty\tz\n").split("\n")
    lines[row + 1] = "about " + lines[row + 1]
    with pytest.warns(UserWarning, match=f"line {row + 2}: 'about"):
        points = read_cloud(saved("\n".join(lines)))
    assert np.isnan(points[row, 0])
    assert np.array_equal(np.delete(points, row, 0), np.delete(POINTS, row, 0))


def test_a_last_row_that_was_typed_in_is_not_cut_off(saved):
    assert read_cloud(saved(PLAIN + "1,2,3"))[-1].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["no header", "windows", "decimal commas", "labels", "comments"])
def test_a_long_table_reads_the_same_in_blocks(saved, monkeypatch, name):
    monkeypatch.setattr("trivoc_ros.files.text.BLOCK", 301)
    assert np.array_equal(read_cloud(saved(CLEAN[name])), POINTS)


def test_a_missing_value_keeps_its_row(saved):
    points = read_cloud(saved("1,2,3\n4,,6\nnan,NaN,nan\n#DIV/0!,8,#N/A\n1,2,3\n"))
    assert np.isnan(points).any(axis=1).tolist() == [False, True, True, True, False]


@pytest.mark.parametrize(
    "header",
    [
        "tx,ty,tz,sx,sy,sz",
        "Target X,Target Y,Target Z,Source X,Source Y,Source Z",
        "x2,y2,z2,x1,y1,z1",
        "x1,y1,z1,x0,y0,z0",
        "ref_x,ref_y,ref_z,src_x,src_y,src_z",
        "x,y,z,src_x,src_y,src_z",
    ],
)
def test_matches_by_name(saved, header):
    matches = read_matches(saved(table("1,2,3,{x},{y},{z},0.9", header + ",score\n")))
    assert np.array_equal(matches, np.hstack([POINTS, np.tile([1, 2, 3], (30, 1))]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("{x},{y},{z}", comma=True), "decimal commas"),
        (table("{x},{y},{z}", "x,y,z\n", comma=True), "3 names in its header but 6 values"),
        ("1,234;2,500;12\n", "decimal comma or a thousands separator"),
        (table("{x},{y},7,8", "x,y,intensity,ring\n"), "lacks a column"),
        (table("7.5,{x},{y},{z}", "time,a,b,c\n"), "does not say which columns"),
        (table("{x},{y}"), "at most 2 numbers"),
        ("x,y,z\n", "no numbers"),
        (PLAIN + "1,oops,3\n" * 9, "line 32: 'oops'"),
        (PLAIN + "1,2\n1,2,3\n", "line 32: 2 values"),
        (PLAIN + "1,5,2,3\n", "line 32: 4 values"),
        *((PLAIN[:-cut], "cut off") for cut in (2, 4, 7, 9, 12)),
        ("x,,y,z\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "z as column 4 of its header but 3 values"),
        ("x a b y z\n1.5 2.5 3.5 1\n4.5 5.5 6.5 1\n", "more names in its header than the 4"),
    ],
)
def test_what_is_ambiguous_or_damaged_names_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_cloud(saved(text))


def test_a_grid_whose_x_counts_up_is_not_taken_for_row_numbers(saved):
    rows = [f"{500_000 + x} 5400002 38.{x:03} 10 20 30\n" for x in range(300)]
    assert read_cloud(saved("".join(rows)))[7].tolist() == [500_007, 5_400_002, 38.007]


@pytest.mark.filterwarnings("ignore:.*not a number")
@pytest.mark.parametrize(("row", "line"), [(0, ",,,P"), (0, "-,-,-,P"), (4, "####,1,2,P")])
def test_a_row_that_looks_like_a_title_or_a_comment_keeps_its_number(saved, row, line):
    lines = table("{x},{y},{z},P").splitlines()
    lines[row] = line
    points = read_cloud(saved("\n".join(["x,y,z,name", *lines, ""])))
    assert np.isnan(points[row, 0])
    assert np.array_equal(points[5:], POINTS[5:])


def test_a_labels_number_does_not_stand_in_for_a_lost_coordinate(saved):
    text = table("GCP {i} {x} {y} {z}").replace(f"{POINTS[4, 0]:.4f}", "")
    with pytest.raises(InputError, match="line 5"):
        read_cloud(saved(text))
