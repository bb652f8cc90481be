"""Meshes, through Open3D, and points on their faces."""

from __future__ import annotations

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from trivoc_ros.errors import InputError, require
from trivoc_ros.files.text import cut_off, read_bytes
from trivoc_ros.geometry import Array

MESH_SUFFIXES = (".stl", ".obj", ".off", ".glb")
SURFACE_POINTS = 100_000  # twenty for each voxel of a size chosen from the data


def read_mesh(path: Path) -> tuple[Array, Array]:
    """The vertices and the triangles."""
    _check_whole(path, read_bytes(path))
    o3d = require("open3d", f"Reading the mesh {path}")
    # Open3D prints its warnings on standard output, and knows only lower-case extensions.
    quiet = o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error)
    with quiet, tempfile.TemporaryDirectory() as folder:
        copy = shutil.copy(path, Path(folder, f"mesh{path.suffix.lower()}"))
        try:
            mesh = o3d.io.read_triangle_mesh(str(copy))
        except (IndexError, RuntimeError, ValueError):
            mesh = o3d.geometry.TriangleMesh()
    vertices, triangles = np.array(mesh.vertices), np.array(mesh.triangles)
    if not len(triangles) or triangles.min() < 0 or triangles.max() >= len(vertices):
        raise InputError(f"{path} holds no whole mesh: it is cut off, or is another format.")
    return vertices, triangles


def sample_faces(vertices: Array, triangles: Array) -> Array:
    """Points spread evenly over the faces, the same on every call."""
    corner, *others = vertices[triangles].transpose(1, 0, 2)
    first, second = (other - corner for other in others)
    areas = np.cumsum(np.nan_to_num(np.linalg.norm(np.cross(first, second), axis=1), posinf=0))
    faces = np.searchsorted(areas, (np.arange(SURFACE_POINTS) + 0.5) / SURFACE_POINTS * areas[-1])
    shares = np.random.default_rng(0).random((2, SURFACE_POINTS, 1))
    shares = np.where(shares.sum(axis=0) > 1, 1 - shares, shares)
    points: Array = corner[faces] + shares[0] * first[faces] + shares[1] * second[faces]
    return points


def _check_whole(path: Path, data: bytes) -> None:
    """Open3D reads as much of a cut-off mesh as there is."""
    suffix = path.suffix.lower()
    if suffix == ".stl":
        binary_size = 84 + 50 * int.from_bytes(data[80:84], "little")
        if len(data) < binary_size and b"endsolid" not in data[-1000:].lower():
            raise cut_off(path, "its triangles end early")
    elif suffix == ".off":
        counts = re.search(rb"(?m)^\D*?(\d+)\s+(\d+)", re.sub(rb"#.*", b"", data[:4096]))
        rows = [line for line in data.splitlines() if line.strip()[:1] not in b"#"]
        if counts and len(rows) < 1 + int(counts[1]) + int(counts[2]) + (not rows[0].split()[1:]):
            raise cut_off(path, "its vertices or faces end early")
    if suffix in (".obj", ".off"):
        lines = [line.split() for line in data.splitlines()[-2:]]
        if not data.endswith(b"\n") and len(lines[-1]) < min(len(lines[0]), 4):
            raise cut_off(path, "its last line is unfinished")
