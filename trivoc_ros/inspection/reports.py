"""What the reports of `register`, `stitch`, `map` and `replay` hold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trivoc_ros.alignment.deviation import Deviation
from trivoc_ros.alignment.placement import unusable
from trivoc_ros.clouds.options import RegisterOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.evaluation.metrics import Score
from trivoc_ros.evaluation.run import Run
from trivoc_ros.files.baseline import stamp_text
from trivoc_ros.geometry import Array, invert, pose_error, spread_sample
from trivoc_ros.inspection import charts
from trivoc_ros.inspection.page import Section
from trivoc_ros.inspection.pictures import camera_axes
from trivoc_ros.inspection.scene import Scene, Station, share_of_points
from trivoc_ros.mapping.links import CheckedLink
from trivoc_ros.mapping.mapper import Mapper, settled_of
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.result import Registration

MOST_STATIONS = 128  # of a replay: it keeps between half of that and all of it
MOST_KEYFRAMES, MOST_STEPS = 1_000, 30  # of a map: those drawn, and the steps that are measured
NO_HEIGHTS = np.empty(0)


@dataclass(frozen=True)
class Contents:
    figures: dict[str, str]
    sections: list[Section]

    @classmethod
    def of(
        cls,
        figures: dict[str, str],
        scene: Scene,
        heights: Sequence[Array],
        between: str,
        *rest: Section,
    ) -> Contents:
        """`rest` begins with the links, if there are any."""
        every = np.concatenate([NO_HEIGHTS, *heights])
        return cls(
            figures | charts.deviation_figures(every) | scene.figures(),
            [*scene.sections(), *rest[:1], charts.deviation_section(every, between), *rest[1:]],
        )


def of_registration(
    result: Registration, names: Sequence[str], source: Array, target: Array
) -> Contents:
    size, source, heights = result.voxel_size or 1.0, result.scale * source, []
    clouds = [
        PreparedCloud.build_map(c, size, RegisterOptions()) for c in (source, target) if len(c)
    ]
    if len(clouds) == 2 and not any(unusable(cloud, "") for cloud in clouds):
        heights.append(Deviation.between(clouds[0], clouds[1], result.transform).heights)
    stations = [
        Station.of(names[1], np.eye(4), target, share_of_points(2)),
        Station.of(names[0], result.transform, source, share_of_points(2)),
    ]
    degrees, distance = pose_error(result.transform, np.eye(4))
    figures = {"Motion": f"{distance:.4g}, {degrees:.2f} deg"}
    figures |= {"Scale": f"{result.scale:.6g}"} if result.scale != 1 else {}
    for name, key, form in (
        ("Overlap", "overlap", ".0%"),
        ("RMS deviation", "rmse", ".2g"),
        ("Confidence", "confidence", ".1%"),
        ("Voxel size", "voxel_size", "g"),
    ):
        figures |= {name: format(result.counts()[key], form)} if key in result.counts() else {}
    rows = [[f"{value:.6f}" for value in row] for row in np.round(result.transform, 6) + 0.0]
    text = "T_target_source" if result.ok else "The best estimate, which is not to be trusted."
    pose = Section("Transform", text, (), ["x axis", "y axis", "z axis", "origin"], rows)
    return Contents.of(figures, Scene(stations, size), heights, "the source and the target", pose)


def of_stitch(
    stations: Sequence[Station],
    poses: Mapping[str, Array],
    links: Sequence[CheckedLink],
    unplaced: Mapping[str, str],
    voxel_size: float,
    is_optical: bool,
) -> Contents:
    axes = camera_axes(np.array([*poses.values()])) if is_optical else np.eye(3)
    figures = {"Placed": f"{len(poses)} of {len(poses) + len(unplaced)}", "Links": str(len(links))}
    counts = Counter(name for link in links for name in (link.source, link.target))
    rows = [
        [name, *(f"{value:.4f}" for value in np.round(pose[:3, 3], 4) + 0.0), str(counts[name])]
        for name, pose in poses.items()
    ]
    return Contents.of(
        figures | _worst(links) | {"Voxel size": f"{voxel_size:g}"},
        Scene(stations, voxel_size, axes),
        [link.deviation.heights for link in links],
        "all linked scans",
        charts.link_section("Links", links),
        Section("Not placed", "", (), ["Scan", "Why"], [*unplaced.items()]),
        Section("Stations", "The origin of each file.", (), ["Scan", *"xyz", "Links"], rows),
    )


def of_map(
    mapper: Mapper,
    run: Run,
    path: Array,
    motion: Array,
    merged: Array | None = None,
    result: Score | None = None,
) -> Contents:
    """`motion` takes the mapper's frame to that of the `path` and of the `merged` points."""
    atlas, poses = settled_of(mapper)[:2]
    views, size, poses = atlas.views.copy(), mapper.voxel_size or 1.0, motion @ poses
    nodes = [node for node, _ in atlas.placed(poses)]
    drawn = [nodes[row] for row in spread_sample(len(nodes), MOST_KEYFRAMES)]
    measured = {drawn[row] for row in spread_sample(len(drawn), MOST_STEPS)}
    names = [_name_of(station.stamp) for station in atlas.stations]
    most, stations, kept = share_of_points(len(drawn)), [], set(nodes)
    for node in drawn:
        cloud = views.prepared(node, size) if node in measured else None
        stations.append(Station.of(names[node], poses[node], views.cloud(node).points, most, cloud))
    loops = [edge for edge in atlas.closer.loops if {edge.first, edge.second} <= kept]
    steps = [e for e in atlas.graph.edges if e.first in measured and e.second == e.first + 1]
    links = [
        CheckedLink.of(
            edge, names.__getitem__, lambda n: views.prepared(n, size), poses.__getitem__
        )
        for edge in (*loops, *(step for step in steps if step.second in kept))
    ]
    ends = poses[np.array([(e.first, e.second) for e in loops], int).reshape(-1, 2), :3, 3]
    scene = Scene(stations, size, path=path, loops=ends, merged=merged)
    figures = _of_run(run, result, path) | {"Keyframes": str(len(nodes))}
    return Contents.of(
        figures | {"Loops": str(len(atlas.closer.loops))} | _worst(links[: len(loops)]),
        _with_reference(scene, result),
        [link.deviation.heights for link in links],
        "the keyframes of each loop, and some that follow each other",
        charts.link_section("Loops", links[: len(loops)]),
        charts.time_section(run, result),
    )


class ReplaySample:
    """Evenly spread scans of a replay, however long that turns out to be."""

    def __init__(self) -> None:
        self._kept: list[tuple[Station, Array]] = []
        self._count, self._stride, self._size = 0, 1, 1.0

    def add(self, outcome: Outcome) -> None:
        result, step = outcome.registration, outcome.step
        if result is None or outcome.pose is None or outcome.source is None:
            return
        self._count, self._size = self._count + 1, result.voxel_size or self._size
        if (self._count - 1) % self._stride:
            return
        pose, points, cloud = result.transform, result.scale * outcome.source, None
        heights = NO_HEIGHTS
        if step is not None:
            cloud = step.query.cloud
            pose, points = pose @ invert(step.at_stamp), cloud.points
            if (placed := step.verdict.placed) is not None:
                heights = Deviation.of(
                    placed.alignment, placed.alignment.to_local(placed.pose)
                ).heights
        name, most = _name_of(outcome.stamp), share_of_points(MOST_STATIONS)
        self._kept.append((Station.of(name, pose, points, most, cloud), heights))
        if len(self._kept) > MOST_STATIONS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def contents(self, run: Run, result: Score | None) -> Contents:
        path = run.poses[:, :3, 3]
        is_optical = run.mode == "rgbd" and "optical" in run.child_frame_id and self._kept
        axes = camera_axes(run.poses[run.has_pose]) if is_optical else np.eye(3)
        scene = Scene([station for station, _ in self._kept], self._size, axes, path)
        return Contents.of(
            _of_run(run, result, path),
            _with_reference(scene, result),
            [heights for _, heights in self._kept],
            f"{len(self._kept)} of the scans and the map that each met",
            Section(""),
            charts.time_section(run, result),
        )


def _name_of(stamp: int) -> str:
    return f"{stamp_text(stamp)[:-7]} s"


def _with_reference(scene: Scene, result: Score | None) -> Scene:
    if result is None or not np.isfinite(result.ate_rmse):
        return scene
    return replace(scene, reference=result.reference_poses[:, :3, 3])


def _of_run(run: Run, result: Score | None, path: Array) -> dict[str, str]:
    placed = path[np.isfinite(path[:, 0])]
    figures = {
        "ok": f"{run.ok.mean():.1%}" if len(run) else "none",
        "Inputs with a pose": f"{len(placed) / max(len(run), 1):.1%}",
        "Path length": f"{np.linalg.norm(np.diff(placed, axis=0), axis=1).sum():.4g} m",
    }
    return figures if result is None else result.figures() | figures


def _worst(links: Sequence[CheckedLink]) -> dict[str, str]:
    return {"Largest residual": f"{max(link.residual for link in links):.2g}"} if links else {}
