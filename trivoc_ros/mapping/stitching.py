"""Placing a set of clouds or RGB-D frames, in any order and with no poses, in one frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.alignment.placement import place, unusable
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.rgbd_frame import RgbdFrame
from trivoc_ros.geometry import Array, invert
from trivoc_ros.mapping.graph import LEAST_NOISE, USUAL_STRAIN, Edge, PoseGraph, agreeing_cycles
from trivoc_ros.mapping.options import LOOP_STRICTNESS
from trivoc_ros.mapping.places import signature
from trivoc_ros.matching.register import register_prepared
from trivoc_ros.matching.rgbd import register_frames
from trivoc_ros.matching.verdict import LEAST_ODDS
from trivoc_ros.result import Registration, Stopwatch
from trivoc_ros.solver.prior import Prior
from trivoc_ros.tracking.local_map import is_new_view
from trivoc_ros.tracking.prediction import spherical
from trivoc_ros.verdict_model import probability

# Those that look most like a cloud are tried: for all, and for one that is left out.
PARTNERS, MOST_PARTNERS = 3, 24
# A witness is a pair with this share of an edge's own overlap, among the frames near its ends.
WITNESS, WITNESSES, NEAR_AN_END = 0.8, 3, 8
NEIGHBOURS, LEAST_OVERLAP = 20, 0.2  # of the clouds that the poses show to overlap it
CAMERA_WARP = np.array([1.0, 0.04])  # voxels and radians: a depth image is bent as a whole
NEAREST = 64  # clouds whose overlap is measured


@dataclass
class Stitch:
    poses: dict[int, Array] = field(default_factory=dict)  # in the first placed frame's
    reasons: dict[int, str] = field(default_factory=dict)  # why the others were not placed
    edges: list[Edge] = field(default_factory=list)  # between those that were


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
    stitch.edges = [edge for edge in graph.edges if edge.first in stitch.poses]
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
        result = self._registered(*ends, Prior.around(None, self._settings))
        self._confidence[ends] = confidence = result.confidence or 0.0
        if result.ok:
            self.edges[ends] = _edge(
                *ends, result.transform, result.covariance, self.frames[ends[1]]
            )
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
            route, edge = graph.route(*ends), self.edges[ends]
            if self.may_join(edge, graph) if route is None else route.strain(edge) < USUAL_STRAIN:
                graph.add_edge(edge, doubtful=True)
        return graph

    def may_join(self, edge: Edge, graph: PoseGraph) -> bool:
        """No cycle checks an edge between two pieces, so unless it is sure, their frames must.

        If it lays other frames well on each other, one of those pairs has to be trusted there too.
        """
        if self._confidence[edge.first, edge.second] > probability(LOOP_STRICTNESS * LEAST_ODDS):
            return True
        motion = graph.poses[edge.first] @ edge.transform @ invert(graph.poses[edge.second])
        pieces = [self._nearest_in_piece(end, graph) for end in (edge.first, edge.second)]
        laid = []
        for one, other in product(*pieces):
            pose = invert(graph.poses[one]) @ motion @ graph.poses[other]
            known = self.edges.get((min(one, other), max(one, other)), edge)
            if known is not edge and self._is_same(known, pose if one < other else invert(pose)):
                return True
            alignment = Alignment(self.frames[other], self.frames[one], self._settings.thread_count)
            laid.append((alignment.flush(alignment.to_local(pose)[None])[0], one, other, pose))
        own, *others = laid
        others = sorted((x for x in others if x[0] > WITNESS * own[0]), key=lambda x: -x[0])
        return not others or any(self._bears_out(*pair[1:]) for pair in others[:WITNESSES])

    def _is_same(self, edge: Edge, pose: Array) -> bool:
        return not is_new_view(edge.transform, pose, self.frames[edge.first].voxel_size)

    def _nearest_in_piece(self, node: int, graph: PoseGraph) -> list[int]:
        """`node` first."""
        piece = (i for i in range(len(self.frames)) if graph.piece_of(i) == graph.piece_of(node))
        places = {
            i: graph.poses[i][:3] @ np.append(self.frames[i].surface.origin, 1) for i in piece
        }
        order = sorted(places, key=lambda i: (i != node, np.linalg.norm(places[i] - places[node])))
        return order[:NEAR_AN_END]

    def _bears_out(self, one: int, other: int, pose: Array) -> bool:
        result = self._registered(one, other, Prior(guess=pose))
        return result.ok and not is_new_view(result.transform, pose, self.frames[one].voxel_size)

    def _registered(self, target: int, source: int, prior: Prior) -> Registration:
        one, other = self.frames[source], self.frames[target]
        rest = prior, self._settings, Stopwatch(self._settings.time_limit)
        if isinstance(one, RgbdFrame) and isinstance(other, RgbdFrame):
            return register_frames(one, other, *rest)
        return register_prepared(one, other, *rest)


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
                    edge = pairs.register(other, index)
                    if edge is not None and pairs.may_join(edge, graph):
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
    if not settings.refine:
        return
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
