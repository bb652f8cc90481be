"""Placing a set of clouds or RGB-D frames, in any order and with no poses, in one frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from trivoc_ros.clouds.alignment import Alignment
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.placement import place, unusable
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import RgbdFrame
from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.graph import LEAST_NOISE, USUAL_STRAIN, Edge, PoseGraph, agreeing_cycles
from trivoc_ros.mapping.places import signature
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.matching.rgbd import register_frames
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.prediction import spherical

PARTNERS, MOST_PARTNERS = (
    3,
    24,
)  # that look most like a cloud: for all, and for one that is left out
NEIGHBOURS, LEAST_OVERLAP = 20, 0.2  # of the clouds that the poses show to overlap it
CAMERA_WARP = np.array([1.0, 0.04])  # voxels and radians: a depth image is bent as a whole
NEAREST = 64  # clouds whose overlap is measured


@dataclass
class Stitch:
    poses: dict[int, Array] = field(default_factory=dict)  # in the first placed frame's
    reasons: dict[int, str] = field(default_factory=dict)  # why the others were not placed


def place_frames(
    frames: Sequence[PreparedCloud],
    settings: CloudOptions,
    progress: Callable[[], object] = lambda: None,
) -> Stitch:
    """The largest group that joins up. `progress` is called twice for each frame."""
    pairs = _Pairs(frames, settings)
    for index in pairs.usable:
        for other in (*pairs.usable[pairs.usable < index][-1:], *pairs.alike(index)[:PARTNERS]):
            pairs.register(other, index)
        progress()
    _join_pieces(pairs)
    graph = pairs.graph()
    group = max(graph.pieces(), key=lambda piece: (len(piece), piece[0] in pairs.usable))
    graph.optimise()
    refined: dict[frozenset[int], Edge] = {}
    for index in group:
        for edge in _overlaps(index, group, graph, frames, settings):
            refined.setdefault(frozenset((edge.first, edge.second)), edge)
        progress()
    for ends, edge in refined.items():
        if tuple(sorted(ends)) not in pairs.edges:
            graph.add_edge(edge, doubtful=True)
    graph.optimise()
    back = invert(graph.poses[group[0]])
    stitch = Stitch({index: back @ graph.poses[index] for index in group})
    for piece in (piece for piece in graph.pieces() if piece != group):
        apart = f"It is in a group of {len(piece)} that joins none of the placed frames."
        for index in piece:
            stitch.reasons[index] = (
                apart if len(piece) > 1 else pairs.reasons.get(index, "It joins no other.")
            )
    return stitch


class _Pairs:
    """What `register` has said of pairs of frames."""

    def __init__(self, frames: Sequence[PreparedCloud], settings: CloudOptions) -> None:
        self.frames, self._settings = frames, settings
        self.edges: dict[tuple[int, int], Edge] = {}
        self.reasons = {
            i: "{}: {}".format(*bad) for i, f in enumerate(frames) if (bad := unusable(f, "cloud"))
        }
        self.usable = np.array([i for i in range(len(frames)) if i not in self.reasons], int)
        self._confidence: dict[tuple[int, int], float] = {}
        self._best_refusal: dict[int, float] = {}
        self._looks = {index: signature(frames[index]) for index in self.usable}

    def alike(self, index: int) -> list[int]:
        """The other frames, the most alike first."""
        others = (int(other) for other in self.usable if other != index)
        return sorted(others, key=lambda other: -self._looks[index] @ self._looks[other])

    def register(self, one: int, other: int) -> Edge | None:
        ends = int(min(one, other)), int(max(one, other))
        if ends in self._confidence:
            return None
        target, source = self.frames[ends[0]], self.frames[ends[1]]
        rest = (
            Prior.around(None, self._settings),
            self._settings,
            Stopwatch(self._settings.time_limit),
        )
        if isinstance(source, RgbdFrame) and isinstance(target, RgbdFrame):
            result = register_frames(source, target, *rest)
        else:
            result = register_prepared(source, target, *rest)
        self._confidence[ends] = confidence = result.confidence or 0.0
        if result.ok:
            self.edges[ends] = _edge(*ends, result.transform, result.covariance, source)
        for end in ends:
            if not result.ok and confidence >= self._best_refusal.get(end, 0):
                self._best_refusal[end] = confidence
                self.reasons[end] = f"{result.status}: {result.reason}"
        return self.edges.get(ends)

    def graph(self) -> PoseGraph:
        """Edges that others bear out go first, and one that contradicts those is left out."""
        graph, cycles = PoseGraph(), agreeing_cycles(list(self.edges.values()))
        for _ in self.frames:
            graph.add_node(np.eye(4))
        merits = {
            ends: (n, self._confidence[ends]) for ends, n in zip(self.edges, cycles, strict=True)
        }
        for ends in sorted(merits, key=merits.__getitem__, reverse=True):
            route = graph.route(*ends)
            if route is None or route.strain(self.edges[ends]) < USUAL_STRAIN:
                graph.add_edge(self.edges[ends], doubtful=True)
        return graph


def _join_pieces(pairs: _Pairs) -> None:
    """Each frame outside the largest piece tries ever less likely partners in other pieces."""
    graph = pairs.graph()
    for rank in range(MOST_PARTNERS):
        largest = max(graph.pieces(), key=len)[0]
        for index in pairs.usable:
            piece = graph.piece_of(index)
            if piece != graph.piece_of(largest):
                others = (o for o in pairs.alike(index) if graph.piece_of(o) != piece)
                for other in islice(others, rank + 1):
                    if (edge := pairs.register(other, index)) is not None:
                        graph.add_edge(edge)
                        break


def _overlaps(
    index: int,
    group: list[int],
    graph: PoseGraph,
    frames: Sequence[PreparedCloud],
    settings: CloudOptions,
) -> Iterator[Edge]:
    """Edges by ICP to the frames that the poses lay this one on."""
    frame = frames[index]
    centres = np.array([graph.poses[i][:3] @ np.append(frames[i].surface.origin, 1) for i in group])
    apart = np.linalg.norm(centres - centres[group.index(index)], axis=1)
    found = []
    for other in (group[row] for row in np.argsort(apart)[:NEAREST] if group[row] != index):
        alignment = Alignment(frame, frames[other], settings.thread_count)
        pose = alignment.to_local(invert(graph.poses[other]) @ graph.poses[index])
        found.append((float(alignment.flush(pose[None])[0]), other, alignment, pose))
    found = sorted((item for item in found if item[0] > LEAST_OVERLAP), key=lambda item: -item[0])
    # Those that overlap most are the frames just beside it, whose errors it shares.
    for _, other, alignment, start in found[:: len(found) // NEIGHBOURS + 1]:
        pose = alignment.refine(start, start)
        placed = place(alignment, pose, alignment.contacts(pose))
        if not (placed.weak_direction or is_new_view(pose, start, 1.0, 1 / 3)):
            yield _edge(other, index, placed.transform, placed.covariance, frame)


def _edge(
    first: int, second: int, transform: Array, covariance: Array, frame: PreparedCloud
) -> Edge:
    least = CAMERA_WARP if isinstance(frame, RgbdFrame) else LEAST_NOISE
    return Edge(first, second, transform, covariance + spherical(least * [frame.voxel_size, 1]))
