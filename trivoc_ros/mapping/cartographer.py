"""Keeps the map of a live node: it takes keyframes, and draws and saves what they add up to."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, invert
from trivoc_ros.grid import Grid
from trivoc_ros.mapping.drawing import sketch_of
from trivoc_ros.mapping.mapper import Mapper, halves_of
from trivoc_ros.mapping.outputs import MapFiles
from trivoc_ros.mapping.sighting import Fix, Sighting

MOST_READ, MOST_SHOWN = 10_000_000, 500_000  # points
MOST_POSES = 10_000  # of the path


class Picture(NamedTuple):
    content: Array | Grid
    path: list[tuple[int, Array]]  # the base at each keyframe, with its stamp
    loops: Array  # (N, 2, 3): the places that each joins


class Cartographer:
    def __init__(self, options: dict[str, Any], resume: Path | None) -> None:
        self.mapper = Mapper(**options) if resume is None else Mapper.load(resume, **options)
        self._atlas = halves_of(self.mapper)[1]

    def add(self, sighting: Sighting) -> Fix | None:
        self._atlas.add(sighting)
        return self._atlas.fix(sighting)

    def picture(self) -> Picture | None:
        atlas, poses = self._atlas, self._atlas.poses()
        if not (placed := atlas.placed(poses)):
            return None
        content: Array | Grid
        if atlas.views.in_plane:
            content = atlas.grid(poses)
        else:
            content = sketch_of(atlas.views, placed, 2 * atlas.resolution, MOST_READ)
            content = content[:: len(content) // MOST_SHOWN + 1]
        path = []
        for node in atlas.nodes()[-MOST_POSES:]:
            station = atlas.stations[node]
            base = np.eye(4) if station.mounting is None else invert(station.mounting)
            path.append((station.stamp, poses[node] @ station.at_stamp @ base))
        ends = [(loop.first, loop.second) for loop in atlas.closer.loops[-MOST_POSES:]]
        loops = poses[np.array(ends, int).reshape(-1, 2), :3, 3]
        return Picture(content, path, loops[np.isfinite(loops).all(axis=(1, 2))])

    def save(self, files: MapFiles) -> str:
        """Returns what was written, in words. The graph goes first, since it holds the map."""
        paths = [str(path) for path in (files.graph, files.output) if path]
        if not paths:
            raise InputError("There is nowhere to save to; set output, save_graph or both.")
        if not self._atlas.stations:
            raise InputError("No scan is in the map yet, so nothing was written.")
        files.check()
        if files.graph:
            self.mapper.save(files.graph)
        if files.output:
            files.write_map(self.mapper, np.eye(4))
        apart = len(self._atlas.stations) - len(self._atlas.nodes())
        return (
            f"Wrote {' and '.join(paths)}, of {len(self.mapper.keyframes())} keyframes."
            + f" Left out of the map: {apart}, which no overlap joins to it." * bool(apart)
        )
