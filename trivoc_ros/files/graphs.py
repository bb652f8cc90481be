"""A saved graph: a ZIP of one JSON file and NumPy arrays. docs/files.md describes it."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trivoc_ros.cloud import COLOURS, INTENSITY, Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.drafts import whole_file
from trivoc_ros.geometry import MAX_COORDINATE, Array

FORMAT, VERSION, MANIFEST = "trivoc graph", 1, "graph.json"
LARGEST_PART = 1 << 30
KEYFRAME = np.dtype(
    [
        ("pose", "<f8", (4, 4)),
        ("stamp", "<i8"),
        ("run", "<i8"),
        ("travel", "<f8"),
        ("voxel_size", "<f8"),
    ]
)
EDGE = np.dtype(
    [
        ("first", "<i8"),
        ("second", "<i8"),
        ("transform", "<f8", (4, 4)),
        ("covariance", "<f8", (6, 6)),
        ("steps", "<i8"),
        ("is_loop", "?"),
    ]
)


class Heading(NamedTuple):
    settings: dict[str, Any]
    voxel_size: float
    in_plane: bool
    anchor: int  # a keyframe of the map. Those that no edges join to it are not in its frame


@dataclass(frozen=True, eq=False)
class SavedGraph:
    heading: Heading
    keyframes: Array
    edges: Array
    view: Callable[[int], tuple[Cloud, Array]]  # a keyframe's points, and its empty rays


def write_graph(path: Path, graph: SavedGraph) -> None:
    with whole_file(path) as draft, draft.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:

            def put(name: str, values: Array) -> None:
                data = io.BytesIO()
                np.save(data, values, allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), data.getvalue())

            manifest = {"format": FORMAT, "format_version": VERSION, **graph.heading._asdict()}
            archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, indent=1))
            put("keyframes", graph.keyframes)
            put("edges", graph.edges)
            for index in range(len(graph.keyframes)):
                cloud, rays = graph.view(index)
                parts = {"points": cloud.points, **cloud.fields, "empty_rays": rays}
                for name, values in parts.items():
                    if len(values):
                        put(f"{index}/{name}", values.astype("u1" if name in COLOURS else "<f4"))
        file.flush()
        os.fsync(file.fileno())  # it may replace the only copy, and robots lose power


@contextmanager
def open_graph(path: Path) -> Iterator[SavedGraph]:
    with _refusing(path):
        archive = _opened(path)
    with archive:
        with _refusing(path):
            heading = _heading(archive, path)
            keyframes, edges = _array(archive, "keyframes"), _array(archive, "edges")
            _check(heading, keyframes, edges)
        names = set(archive.namelist())

        def view(index: int) -> tuple[Cloud, Array]:
            with _refusing(path):
                known = (INTENSITY, *COLOURS, "empty_rays")
                parts = {
                    n: _array(archive, f"{index}/{n}") for n in known if f"{index}/{n}.npy" in names
                }
                points, rays = (
                    _array(archive, f"{index}/points"),
                    parts.pop("empty_rays", np.empty((0, 3))),
                )
                _expect(all(t.shape[1:] == (3,) and _is_sound(t) for t in (points, rays)), "points")
                _expect(all(v.shape == (len(points),) for v in parts.values()), "fields")
                return Cloud(points, parts), rays

        yield SavedGraph(heading, keyframes, edges, view)


def read_heading(path: Path) -> Heading:
    """Having checked the whole file."""
    with open_graph(path) as graph:
        for index in range(len(graph.keyframes)):
            graph.view(index)
        return graph.heading


def _opened(path: Path) -> zipfile.ZipFile:
    if not path.is_file():
        raise InputError(f"{path} is not a file; name a graph that --save-graph wrote.")
    with path.open("rb") as file:
        if file.read(2) not in (b"PK", b"P", b""):
            raise _foreign(path)
    return zipfile.ZipFile(path)


def _heading(archive: zipfile.ZipFile, path: Path) -> Heading:
    manifest = json.loads(_part(archive, MANIFEST)) if MANIFEST in archive.namelist() else None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _foreign(path)
    if (version := manifest["format_version"]) != VERSION:
        raise InputError(
            f"{path} is a graph of format version {version}, from a newer release; this one reads"
            f" version {VERSION}, so upgrade trivoc_ros."
        )
    kinds = zip(Heading._fields, (dict, float, bool, int), strict=True)
    return Heading(*(kind(manifest[name]) for name, kind in kinds))


def _check(heading: Heading, keyframes: Array, edges: Array) -> None:
    _expect(
        (keyframes.dtype, keyframes.ndim, edges.dtype, edges.ndim) == (KEYFRAME, 1, EDGE, 1),
        "tables",
    )
    numbers = np.concatenate([edges["first"], edges["second"], keyframes["run"], [heading.anchor]])
    _expect(numbers.min() >= 0 and numbers.max() < len(keyframes), "keyframe numbers")
    sizes = np.append(keyframes["voxel_size"], heading.voxel_size)
    _expect(_is_sound(sizes) and sizes.min() > 0 and _is_sound(keyframes["travel"]), "lengths")
    turns = np.concatenate([keyframes["pose"], edges["transform"]])
    _expect(_is_sound(turns) and np.allclose(np.linalg.det(turns), 1, atol=1e-3), "poses")
    _expect(_is_sound(edges["covariance"]) and (edges["steps"] > 0).all(), "covariances")
    np.linalg.cholesky(edges["covariance"])


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    _expect(archive.getinfo(name).file_size <= LARGEST_PART, "sizes")
    return archive.read(name)


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    values: Array = np.lib.format.read_array(io.BytesIO(_part(archive, f"{name}.npy")), False)
    return values


def _is_sound(values: Array) -> bool:
    return values.dtype.kind == "f" and bool((np.abs(values) < MAX_COORDINATE).all())


def _expect(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} make no sense")


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is not a saved graph; name the file that --save-graph or save_graph wrote. A cloud"
        " or a grid cannot be extended."
    )


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read; change its permissions.") from error
    except Exception as error:  # zipfile, JSON and NumPy have a dozen kinds between them
        raise InputError(
            f"{path} is cut off or damaged ({error}); copy it again, or use an earlier save."
        ) from error
