"""OBJ, OFF, STL and GLB meshes.

Open3D's readers of the first three drop polygons, round to float32 and take a cut-off file for
whole, and trimesh copies the vertices for each material.
"""

from __future__ import annotations

import array
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trivoc_ros.cloud import COLOURS, NORMALS, Cloud
from trivoc_ros.errors import InputError, require
from trivoc_ros.files.clouds.polygons import triangles_of
from trivoc_ros.files.drafts import temporary_folder
from trivoc_ros.files.records import read_exactly
from trivoc_ros.files.text import cut_off, open_file, text_blocks
from trivoc_ros.geometry import MAX_POINTS, Array, check_point_count

STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("note", "<u2")])
STL_HEADER = 84


def read_obj(path: Path, _whole: bool) -> Cloud:
    """Textures, materials and groups are passed over."""
    vertices, colours, normals = (array.array("d") for _ in range(3))
    polygons, normals_follow = [], True
    for number, (key, *values) in _statements(path):
        try:
            if key == "v":
                x, y, z, *colour = map(float, values)
                vertices.extend((x, y, z))
                colours.extend(colour[:3] if len(colour) >= 3 else ())
            elif key == "vn":
                normals.extend(map(float, values))
            elif key == "f":
                corners = [value.split("/") for value in values]
                rows = [int(corner[0]) for corner in corners]
                if len(rows) < 3:
                    raise ValueError
                polygons.append([row - 1 if row >= 0 else row + len(vertices) // 3 for row in rows])
                normals_follow &= all(len(c) < 3 or c[2] == c[0] for c in corners)
        except ValueError:
            raise InputError(
                f"{path} is cut off or damaged at line {number}; export it again."
            ) from None
    points = np.array(vertices).reshape(-1, 3)
    fields: dict[str, Array] = {}
    for names, numbers in ((COLOURS, colours), (NORMALS, normals * normals_follow)):
        if len(numbers) == len(vertices):
            fields |= dict(zip(names, np.array(numbers).reshape(-1, 3).T, strict=True))
    unread = ("the normals of the faces",) * bool(normals and NORMALS[0] not in fields)
    return Cloud(points, fields, triangles_of(polygons, points, path), unread=unread)


def read_off(path: Path, _whole: bool) -> Cloud:
    rows = (words for _, words in _statements(path))
    try:
        kind, mark, counts = " ".join(next(rows)).partition("OFF")
        if not mark or kind.strip("CNST"):
            raise ValueError("it does not start with OFF")
        count, faces = map(int, (counts.split() or next(rows))[:2])
        check_point_count(count, str(path))
        table = np.array([np.array(next(rows), float) for _ in range(count)]).reshape(count, -1)
        polygons, coloured = [], False
        for _ in range(faces):
            words = next(rows)
            coloured |= len(words) > 1 + int(words[0])
            polygons.append([int(words[1 + corner]) for corner in range(int(words[0]))])
        points = table[:, [0, 1, 2]]
    except InputError:
        raise
    except (IndexError, StopIteration, ValueError) as error:
        raise InputError(f"{path} is cut off or is not an OFF mesh; export it again.") from error
    names = NORMALS * ("N" in kind) + (*COLOURS, "alpha") * ("C" in kind)
    fields, unread = dict(zip(names, table.T[3:], strict=False)), ("the colours of the faces",)
    return Cloud(points, fields, triangles_of(polygons, points, path), unread=unread * coloured)


def read_stl(path: Path, _whole: bool) -> Cloud:
    """Each triangle has vertices of its own, as in the file."""
    with open_file(path) as file:
        head = file.read(STL_HEADER)
        count = int.from_bytes(head[80:], "little")
        # Some binary files start with that word too.
        is_text = b"solid" in head.lower().replace(b"\0", b"")[:40]
        spare = path.stat().st_size - STL_HEADER - count * STL_FACET.itemsize
        if not is_text or 0 <= spare < STL_HEADER:
            if spare >= 0:
                check_point_count(3 * count, str(path))
            facets = np.frombuffer(read_exactly(file, count * STL_FACET.itemsize, path), STL_FACET)
            return _loose_triangles(facets["corners"].reshape(-1, 3))
    values, key = array.array("d"), ""
    for number, (key, *words) in _statements(path):
        if key.lower() == "vertex":
            try:
                x, y, z = map(float, words)
            except ValueError:
                raise InputError(
                    f"{path} is cut off or damaged at line {number}; export it again."
                ) from None
            values.extend((x, y, z))
    if (
        not key.lower().startswith("end")
        or key.lower() in ("endloop", "endfacet")
        or len(values) % 9
    ):
        raise cut_off(path, "its triangles end early")
    return _loose_triangles(np.array(values).reshape(-1, 3))


def read_glb(path: Path, _whole: bool) -> Cloud:
    """Through Open3D. The format holds only float32."""
    o3d = require("open3d", f"Reading the mesh {path}")
    # Open3D prints its warnings on standard output, and knows only lower-case extensions.
    quiet = o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error)
    with quiet, temporary_folder() as folder:
        copy = shutil.copy(path, folder / "mesh.glb")
        try:
            mesh = o3d.io.read_triangle_mesh(str(copy))
        except (IndexError, RuntimeError, ValueError):
            mesh = o3d.geometry.TriangleMesh()
    points = np.array(mesh.vertices)
    fields: dict[str, Array] = {}
    if not len(mesh.triangles):
        raise InputError(f"{path} holds no whole mesh: it is cut off, or is another format.")
    for names, values in ((COLOURS, mesh.vertex_colors), (NORMALS, mesh.vertex_normals)):
        if len(values):
            fields |= dict(zip(names, np.array(values).T, strict=True))
    return Cloud(points, fields, triangles_of(np.array(mesh.triangles), points, path))


def write_obj(file: BinaryIO, cloud: Cloud) -> None:
    colours, normals = cloud.colours, cloud.stacked(NORMALS)
    table = cloud.points if colours is None else np.hstack([cloud.points, colours / 255])
    np.savetxt(file, table, "v" + " %.15g" * 3 + " %.4g" * (table.shape[1] - 3))
    if normals is not None:
        np.savetxt(file, normals, "vn %.7g %.7g %.7g")
    if cloud.faces is not None:
        corner, uses = (" %d", 1) if normals is None else (" %d//%d", 2)
        np.savetxt(file, cloud.faces.repeat(uses, axis=1) + 1, "f" + corner * 3)


def write_off(file: BinaryIO, cloud: Cloud) -> None:
    colours, normals = cloud.colours, cloud.stacked(NORMALS)
    faces = np.empty((0, 3), int) if cloud.faces is None else cloud.faces
    parts = [cloud.points, *([] if normals is None else [normals])]
    parts += [] if colours is None else [colours, np.full((len(colours), 1), 255)]
    kind = "C" * (colours is not None) + "N" * (normals is not None)
    file.write(f"{kind}OFF\n{len(cloud.points)} {len(faces)} 0\n".encode())
    np.savetxt(file, np.hstack(parts), "%.15g")
    np.savetxt(file, faces, "3 %d %d %d")


def write_stl(file: BinaryIO, cloud: Cloud, precise: bool) -> None:
    """Only the text form can hold more than float32."""
    corners = cloud.points[cloud.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    if precise:
        form = "facet normal %g %g %g\nouter loop\n" + "vertex %.15g %.15g %.15g\n" * 3
        table = np.hstack([normals, corners.reshape(-1, 9)])
        np.savetxt(
            file, table, form + "endloop\nendfacet", header="solid", footer="endsolid", comments=""
        )
        return
    facets = np.zeros(len(corners), STL_FACET)
    facets["normal"], facets["corners"] = normals, corners
    file.write(bytes(80) + len(facets).to_bytes(4, "little") + facets.tobytes())


def _loose_triangles(points: Array) -> Cloud:
    return Cloud(points.copy(), faces=np.arange(len(points)).reshape(-1, 3))


def _statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any."""
    number = 0
    for text in text_blocks(path):
        for line in text.replace("\\\n", " ").removesuffix("\n").split("\n"):
            number += 1
            if words := line.partition("#")[0].split():
                yield number, words
        if number > 4 * MAX_POINTS:
            check_point_count(number, str(path))


MESH_READERS = {".stl": read_stl, ".obj": read_obj, ".off": read_off, ".glb": read_glb}
