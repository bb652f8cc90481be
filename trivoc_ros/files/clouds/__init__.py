"""Reading point clouds and matches from files of any supported format."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds.las import LAS_SUFFIXES, read_las
from trivoc_ros.files.clouds.meshes import MESH_READERS
from trivoc_ros.files.clouds.pcd import read_pcd
from trivoc_ros.files.clouds.ply import read_ply
from trivoc_ros.files.clouds.polygons import sample_faces
from trivoc_ros.files.clouds.surveys import read_e57, read_ptx
from trivoc_ros.files.tables import read_table
from trivoc_ros.files.tables.arrays import load_array, read_bin, read_npy
from trivoc_ros.files.tables.matrices import read_transform as read_transform
from trivoc_ros.files.text import existing_file
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import MAX_POINTS, Array

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".xyzi", ".xyzn", ".xyzrgb", ".asc", ".pts")
MOST_FILE_BYTES = 64 * MAX_POINTS
# Each reader takes a path, and whether the fields beside x, y and z are wanted.
READERS: dict[str, Callable[[Path, bool], Cloud]] = {
    ".pcd": read_pcd,
    ".ply": read_ply,
    ".bin": read_bin,
    ".npy": read_npy,
    **dict.fromkeys(LAS_SUFFIXES, read_las),
    ".e57": read_e57,
    ".ptx": read_ptx,
    **dict.fromkeys(TABLE_SUFFIXES, lambda path, whole: read_table(path, 3, whole)),
    **MESH_READERS,
}
CONVERSIONS = {
    ".bag .mcap .db3": "It is a bag: use trivoc replay or trivoc map",
    ".rcp .rcs .fls .fws .lgs .lgsx .zfs .rxp .rdbx .ptg .pod": (
        "Export it as E57 or LAS from the scanner's software"
    ),
    ".step .stp .iges .igs .ifc .dwg .dxf .sldprt .3dm": "Export it from CAD as STL or OBJ",
    ".fbx .dae .gltf .3ds .3mf .usd .usdz .blend": "Export it from Blender as PLY or OBJ",
    ".xlsx .xls .ods .numbers": "Save it as CSV",
    ".npz .mat .h5 .hdf5 .pt .pth .pkl .parquet": "Load it in Python, and np.save its (N, 3) array",
    ".zip .gz .bz2 .xz .7z .zst .tar": "Unpack it first",
    ".png .jpg .jpeg .tif .tiff": "It is an image: for a folder of RGB-D frames use trivoc stitch",
}


def read_cloud(path: str | Path) -> Array:
    """Every point of a file as (N, 3), non-finite ones included. For a mesh, its vertices."""
    return read_file(path, whole=False).points


def read_file(
    path: str | Path, whole: bool = True, may_be_empty: bool = False, scale: Scale | float = 1.0
) -> Cloud:
    """The points with their faces, and if `whole` with every other field."""
    path = _checked(path, READERS)
    cloud = READERS[path.suffix.lower()](path, whole)
    if not len(cloud.points) and not may_be_empty:
        raise InputError(f"{path} holds no points; export it again.")
    return (scale if isinstance(scale, Scale) else Scale(scale)).applied(cloud, path)


def read_surface(path: str | Path, scale: Scale | float = 1.0, may_be_empty: bool = False) -> Array:
    return surface_of(read_file(path, False, may_be_empty, scale))


def surface_of(cloud: Cloud) -> Array:
    """Its points, or for a mesh points on its faces: a flat face has no vertices."""
    return cloud.points if cloud.faces is None else sample_faces(cloud.points, cloud.faces)


def read_matches(path: str | Path) -> Array:
    """(N, 6): source x, y, z, then target x, y, z."""
    return _read_match_file(path, whole=False).points


def read_match_sides(path: Path, whole: bool, scales: tuple[Scale, Scale]) -> tuple[Cloud, Array]:
    """The sources with a table's other columns, and the targets."""
    matches = _read_match_file(path, whole)
    source, target = (
        scale.applied(
            replace(matches, points=matches.points[:, side], units=matches.units[side]), path
        )
        for scale, side in zip(scales, (slice(3), slice(3, 6)), strict=True)
    )
    return source, target.points


def _read_match_file(path: str | Path, whole: bool) -> Cloud:
    """Its points are (N, 6), and its fields are a table's other columns."""
    path = _checked(path, (".npy", *TABLE_SUFFIXES))
    if path.suffix.lower() != ".npy":
        return read_table(path, 6, whole)
    matches = load_array(path)
    if matches.ndim != 2 or matches.shape[1] != 6 or matches.dtype.kind not in "fiu":
        raise InputError(f"{path} has shape {matches.shape}; give (N, 6) numbers, or two files.")
    if not len(matches):
        raise InputError(f"{path} holds no points; export it again.")
    return Cloud(matches)


def _checked(path: str | Path, suffixes: Collection[str]) -> Path:
    path = existing_file(path)
    if (suffix := path.suffix.lower()) not in suffixes:
        hints = (hint for kinds, hint in CONVERSIONS.items() if suffix in kinds.split())
        hint = next(hints, "Convert it, as with CloudCompare or 'pdal translate'")
        raise InputError(
            f"{path} has an unknown extension. {hint}, or use one of {' '.join(suffixes)}."
        )
    size = path.stat().st_size
    if not size:
        raise InputError(f"{path} is empty; export it again.")
    if size > MOST_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {MOST_FILE_BYTES / 1e9:g} GB; thin it first."
        )
    return path
