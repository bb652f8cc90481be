"""What the tracker's decision is fitted to: its own rounds, and which poses were right."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import sites
from benchmarks.verdict import blind, episodes
from benchmarks.verdict.episodes import Moment, Rng
from trivoc_ros.geometry import Array, displaced, displacement, invert
from trivoc_ros.synthetic.scenes import upright_pose
from trivoc_ros.tracking.deskewing import Deskewing
from trivoc_ros.tracking.evidence import Evidence
from trivoc_ros.tracking.fixed_map import FixedMap
from trivoc_ros.tracking.imu.part import Imu
from trivoc_ros.tracking.local_map import Target
from trivoc_ros.tracking.map_source import MapSource
from trivoc_ros.tracking.odometry import odometry_tracker
from trivoc_ros.tracking.options import LocalizerOptions, OdometryOptions
from trivoc_ros.tracking.output import Output
from trivoc_ros.tracking.prediction import sizes_of
from trivoc_ros.tracking.proposal import Proposal
from trivoc_ros.tracking.scan import Scan
from trivoc_ros.tracking.track_map import TrackMap
from trivoc_ros.tracking.tracker import Tracker
from trivoc_ros.verdict_model import TrackWeights, track_kind, using

# Voxels and radians. The references are not exact, so between these nothing is learnt.
NEAR, GROSS = np.array([2.0, 0.07]), np.array([3.0, 0.12])
# For each site and pass, in space and in the plane. Generated sites get a third of them.
EPISODES = {False: 21, True: 120}
# In space nearly all false fixes are at one site, so more true ones only make the fit less wary.
FIRST_FIXES = {False: 0, True: 360}
CARRIES, STRETCHES, STRETCH = 30, {False: 4, True: 60}, 60
LENGTH, PATIENCE = 6, 3  # scans on either side of a mishap, and refusals in a row


@dataclass(frozen=True)
class Heard:
    site: str
    kind: str
    evidence: tuple[Evidence, ...]
    belief: float
    right: tuple[bool, ...]


def site_names(data: Path) -> list[str]:
    return [
        *sites.real_names(data),
        *[sites.CAMERA] * (data / sites.CAMERA).is_dir(),
        *sites.GENERATED,
    ]


def rounds_at(data: Path, weights: Mapping[str, TrackWeights], turn: int, name: str) -> list[Heard]:
    """One pass over a site, by a tracker that decides with `weights`.

    Its searches have not been fitted to the site, so they err as they will at a user's.
    """
    site, rng = sites.site(data, name), np.random.default_rng([turn, zlib.crc32(name.encode())])
    fewer, half = 3 if name in sites.GENERATED else 1, sites.Half(site, (-1) ** turn)
    count = EPISODES[site.in_plane] // fewer
    runs = chain(
        _plain(site, rng),
        _odometry(site, count, rng),
        _localisation(half, count, rng),
        _look_alikes(site, count // 3, rng),
        _first_fixes(half, FIRST_FIXES[site.in_plane] // fewer, rng),
    )
    with using(replace(blind.model_without(blind.site_of(name)), track=weights)):
        return [heard for run in runs for heard in _rounds(site, *run)]


Run = tuple[Tracker[TrackMap], Iterable[Moment]]


def _plain(site: sites.Site, rng: Rng) -> Iterator[Run]:
    """Long stretches as they were recorded, which show how poorly a right pose may fit."""
    settings = OdometryOptions(voxel_size=site.voxel_size, bridge_time=30, threads=1)
    fixed = _fixed(site, site.map_of(site.views(site.mapped)))
    for turn in range(0 if site.name in sites.GENERATED else STRETCHES[site.in_plane]):
        rows = episodes.run_of(site, rng.choice(site.held_out), STRETCH)
        moments = list(episodes.Drive(site, rng, turn % 2 == 0).along(rows))
        yield _odometer(settings), moments
        yield _localiser(site, fixed, moments[0].truth), moments


def _odometry(site: sites.Site, count: int, rng: Rng) -> Iterator[Run]:
    settings = OdometryOptions(voxel_size=site.voxel_size, bridge_time=30, threads=1)
    rows = site.held_out
    for _ in range(count):
        tracker = _odometer(settings)
        yield tracker, episodes.with_mishap(site, rows, episodes.MISHAPS, 2 * LENGTH, rng)


def _localisation(half: sites.Half, count: int, rng: Rng) -> Iterator[Run]:
    """From nothing, inside the map and outside, and from clicks, of which some are wrong."""
    site, (inside, outside) = half.site, half.rows
    source, mishaps = half.map(), (*episodes.MISHAPS, "change", "change")
    inside, fixed = inside or site.held_out, _fixed(site, source)
    yield from _false_minima(site, inside, source, rng)
    for turn in range(count):
        drive = episodes.Drive(site, rng, rng.random() < 0.5)
        start = rng.choice(outside if turn % 3 and outside else inside)
        stride = rng.choice([1, 3, 6]) if site.in_plane else 1
        yield _localiser(site, fixed), drive.along(episodes.run_of(site, start, LENGTH, stride))
        first, *rest = episodes.with_mishap(site, inside, mishaps, LENGTH, rng)
        click = first.truth
        if turn % 6 == 0:
            turned = click @ upright_pose(0, 0, 0, rng.integers(1, 4) * np.pi / 2)
            click = turned if rng.random() < 0.5 else site.truth[rng.choice(inside)]
        yield _localiser(site, fixed, _roughly(click, site, rng)), [first, *rest]


def _first_fixes(half: sites.Half, count: int, rng: Rng) -> Iterator[Run]:
    """Single scans, inside the map and outside. Few are doubtful, so the fit needs many."""
    if not count:
        return
    site = half.site
    fixed = _fixed(site, half.map())
    for rows in half.rows:
        for row in rng.permutation(rows)[: count // 2]:
            yield _localiser(site, fixed), episodes.Drive(site, rng, False).along([row])


def _false_minima(
    site: sites.Site, inside: list[int], source: MapSource, rng: Rng
) -> Iterator[Run]:
    """Many more carries, for both kinds of map. With no time for a search they cost little."""
    hasty = {"voxel_size": site.voxel_size, "threads": 1, "time_limit": 1e-6}
    settings, fixed = OdometryOptions.of(hasty | {"bridge_time": 30}), _fixed(site, source)
    for _ in range(CARRIES):
        drive = episodes.Drive(site, rng, rng.random() < 0.5)
        before = episodes.run_of(site, rng.choice(inside), 3)
        elsewhere = (
            rng.choice(site.held_out) if rng.random() < 0.5 else before[0] + rng.integers(40)
        )
        moments = [*drive.along(before), *drive.along(episodes.run_of(site, elsewhere, 2))]
        yield _odometer(settings), moments
        localiser = _localiser(site, fixed, moments[0].truth)
        localiser.settings = LocalizerOptions.of(hasty)
        yield localiser, moments


def _look_alikes(site: sites.Site, count: int, rng: Rng) -> Iterator[Run]:
    span = min(400 if site.in_plane else 48, len(site.truth) - 1)
    for _ in range(0, count, 4):
        start = rng.integers(len(site.truth) - span)
        change = episodes.Change.drawn(site.voxel_size, rng)
        twins = episodes.Twins(site, range(start, start + span), change)
        fixed = _fixed(site, site.map_of(twins.views()))
        for _ in range(4):
            moments = list(twins.ride(LENGTH, rng))
            yield _localiser(site, fixed, _roughly(moments[0].truth, site, rng)), moments


def _settings(site: sites.Site) -> LocalizerOptions:
    return LocalizerOptions(voxel_size=site.voxel_size, threads=1)


def _fixed(site: sites.Site, source: MapSource) -> FixedMap:
    return FixedMap(source, _settings(site))


def _odometer(settings: OdometryOptions) -> Tracker[TrackMap]:
    return odometry_tracker(settings, Deskewing(settings), Imu())


def _localiser(site: sites.Site, fixed: FixedMap, click: Array | None = None) -> Tracker[TrackMap]:
    fixed.forget_scans()
    settings = _settings(site)
    return Tracker(settings, Deskewing(settings), Imu(), fixed, Output(False, 0), click)


def _roughly(pose: Array, site: sites.Site, rng: Rng) -> Array:
    x, y = rng.normal(0, 2.5 * site.voxel_size, 2)
    return displaced(pose, np.array([x, y, 0, 0, 0, rng.normal(0, 0.2)]))


def _rounds(
    site: sites.Site, tracker: Tracker[TrackMap], moments: Iterable[Moment]
) -> Iterator[Heard]:
    truths: dict[Scan, Array] = {}
    kind, refusals = track_kind(site.in_plane, tracker.map.grows), 0
    for points, stamp, wheels, truth in moments:
        scan = tracker.scan_of(site.as_given(points), None)
        truths[scan] = truth
        verdict = tracker.track(scan, stamp, wheels).verdict
        for heard in verdict.hearing.rounds if verdict.hearing else ():
            off = np.array([_error(proposal, truth, truths) for proposal in heard.proposals])
            right, wrong = (off < NEAR * site.slack).all(1), (off > GROSS * site.slack).any(1)
            if (right | wrong).all():
                yield Heard(site.name, kind, heard.evidence, heard.belief, tuple(right.tolist()))
        refusals = 0 if verdict.placed else refusals + 1
        if refusals > PATIENCE:
            return


def _error(proposal: Proposal, truth: Array, truths: dict[Scan, Array]) -> Array:
    """In the directions that the scan holds. In odometry it is of the step from a keyframe."""
    if isinstance(target := proposal.alignment.target, Target):
        frame = target.keyframes[-1]
        truth = frame.pose @ invert(truths[frame.scan]) @ truth
    error = displacement(proposal.pose, truth)
    if proposal.unheld.trace() < len(error) - 0.5:  # or it holds nothing, and is wrong or not
        error -= proposal.unheld @ error
    sizes: Array = sizes_of(error) / [proposal.alignment.small.voxel_size, 1]
    return sizes
