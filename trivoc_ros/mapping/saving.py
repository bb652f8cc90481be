"""An atlas as a saved graph, and back."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from trivoc_ros.files.graphs import EDGE, KEYFRAME, Heading, SavedGraph
from trivoc_ros.mapping.atlas import Atlas
from trivoc_ros.mapping.graph import Edge
from trivoc_ros.mapping.levelling import Up
from trivoc_ros.mapping.options import MapperOptions
from trivoc_ros.mapping.sighting import Station

OF_THE_MACHINE = ("threads", "time_limit")


def saved(atlas: Atlas) -> SavedGraph:
    """Without the keyframes that were replaced, whose edges go to their heirs."""
    views, closer, graph = atlas.views, atlas.closer, copy.deepcopy(atlas.graph)
    graph.contract(atlas.renewal.heirs)
    kept = [node for node in range(len(atlas.stations)) if views.has(node)]
    rows, poses = {node: row for row, node in enumerate(kept)}, atlas.poses()
    firsts: dict[int, int] = {}
    keyframes = [
        (
            poses[node] if np.isfinite(poses[node, 0, 0]) else graph.poses[node],
            atlas.stations[node].stamp,
            firsts.setdefault(closer.runs[node], row),
            closer.travel[node],
            atlas.stations[node].voxel_size,
        )
        for node, row in rows.items()
    ]
    edges = [
        (rows[e.first], rows[e.second], e.transform, e.covariance, e.steps, e in graph.doubtful)
        for e in graph.edges
    ]
    settings = atlas.settings.subset(MapperOptions)
    settings = {name: value for name, value in settings.items() if name not in OF_THE_MACHINE}
    anchor = next(rows[node] for node in atlas.nodes() if node in rows)
    return SavedGraph(
        Heading(settings, atlas.voxel_size, views.in_plane, anchor),
        np.array(keyframes, KEYFRAME),
        np.array(edges, EDGE),
        lambda row: (views.cloud(kept[row]), views.empty_rays(kept[row])),
    )


def stored_settings(heading: Heading, given: dict[str, Any]) -> MapperOptions:
    """`given` wins. The voxel size is the map's, so that places look as they did."""
    known = {n: value for n, value in heading.settings.items() if n in MapperOptions.specs()}
    settings = MapperOptions.of(known | given)
    return replace(settings, voxel_size=settings.voxel_size or heading.voxel_size)


def restored(graph: SavedGraph, settings: MapperOptions) -> Atlas:
    atlas, heading, count = Atlas(settings), graph.heading, len(graph.keyframes)
    atlas.voxel_size, atlas.views.in_plane = heading.voxel_size, heading.in_plane
    for node, (pose, stamp, run, travel, size) in enumerate(graph.keyframes.tolist()):
        cloud, rays = graph.view(node)
        atlas.views.append(cloud, None, rays)
        atlas.graph.add_node(np.array(pose))
        atlas.closer.restore(atlas.views.prepared(node, size), travel, run)
        atlas.stations.append(Station(node - count, stamp, size, np.eye(4), None, Up(None, None)))
    for first, second, transform, covariance, steps, is_loop in graph.edges.tolist():
        edge = Edge(first, second, np.array(transform), np.array(covariance), steps)
        atlas.graph.add_edge(edge, is_loop, moves=False)
    atlas.anchor, atlas.renewal.done = (heading.anchor, atlas.graph.poses[heading.anchor]), count
    return atlas
