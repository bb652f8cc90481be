"""Poses that lay one cloud's planes on the other's, as quarter turns in a corner and slides do.

Floors and walls have no descriptors to match, so the search seldom comes upon these.
"""

from __future__ import annotations

from itertools import permutations, product

import numpy as np

from trivoc_ros.alignment.pair import Alignment, on_surface
from trivoc_ros.clouds.axes import PARALLEL, plane_axes
from trivoc_ros.geometry import Array, apply

PROBES, SCREENING_PROBES = 1_000, 100
LEAST_PLANE = 0.015  # the share of a cloud that must face an axis for there to be a plane
BINS = 512  # voxels along each axis; planes farther out are passed over
LEAST_PERIOD = 4  # voxels
KEPT, RIVAL_OVERLAP = 4, 0.6  # how many, and with what share of the given pose's overlap

_TURNS = np.array(
    [
        turn
        for order, signs in product(permutations(np.eye(3)), product((1, -1), repeat=3))
        if np.linalg.det(turn := np.array(order) * signs) > 0
    ]
)


def corner_poses(alignment: Alignment, pose: Array) -> Array:
    """The few best of the 24 turns of a cube about the planes' axes, as rivals to `pose`."""
    small, large = _probes(alignment, pose)
    frames = [plane_axes(probes[:, 3:]) for probes in (small, large)]
    centres = [probes[:, :3].mean(axis=0) for probes in (small, large)]
    own, other = map(_profiles, (small, large), frames, centres)
    # Along each of the larger cloud's axes, the best shift for each signed axis of the smaller.
    spectra = np.fft.rfft(np.concatenate([own, np.roll(own[:, ::-1], 1, axis=1)]))
    agreement = np.fft.irfft(np.fft.rfft(other)[:, None] * spectra.conj())
    picked = np.abs(_TURNS).argmax(axis=2) + 3 * (_TURNS.sum(axis=2) < 0)
    shifts = (agreement.argmax(axis=2)[np.arange(3), picked] + BINS // 2) % BINS - BINS // 2
    held = (agreement.max(axis=2)[np.arange(3), picked] > LEAST_PLANE).all(axis=1)
    poses = np.tile(np.eye(4), (len(_TURNS), 1, 1))
    poses[:, :3, :3] = frames[1].T @ _TURNS @ frames[0]
    poses[:, :3, 3] = centres[1] + shifts @ frames[1] - poses[:, :3, :3] @ centres[0]
    poses = np.concatenate([pose[None], poses[held]])
    found = alignment.touch(alignment.small.surface.probes(SCREENING_PROBES), poses)
    own, *overlaps = on_surface(found).sum(axis=1)
    order = np.argsort(-np.array(overlaps), kind="stable")[:KEPT]
    best: Array = poses[1:][order[np.array(overlaps)[order] > RIVAL_OVERLAP * own]]
    return best


def slid_poses(alignment: Alignment, pose: Array) -> Array:
    """`pose`, moved along each of the planes' axes by the period that those have there, if any."""
    small, large = _probes(alignment, pose)
    small = np.hstack([apply(pose, small[:, :3]), small[:, 3:] @ pose[:3, :3].T])
    axes, centre = plane_axes(large[:, 3:]), small[:, :3].mean(axis=0)
    own, other = (np.fft.rfft(_profiles(probes, axes, centre)) for probes in (small, large))
    agreement, shifts = np.fft.irfft(other * own.conj()), np.fft.fftfreq(BINS, 1 / BINS)
    elsewhere = agreement * (np.abs(shifts) > LEAST_PERIOD)
    periodic = np.flatnonzero(elsewhere.max(axis=1) > RIVAL_OVERLAP * agreement[:, 0])
    poses = np.tile(pose, (len(periodic), 1, 1))
    poses[:, :3, 3] += shifts[elsewhere[periodic].argmax(axis=1), None] * axes[periodic]
    return poses


def _probes(alignment: Alignment, pose: Array) -> tuple[Array, Array]:
    surface = alignment.large.surface
    rows = surface.probe_rows(PROBES)
    if alignment.lopsided:
        wanted = alignment.in_region(surface.solid_rows)
        rows = alignment.rows_around(pose[None], wanted if len(wanted) else rows, PROBES)[0][0]
    small = alignment.small.surface.probes(PROBES)
    return small.astype(np.float64), surface.probes_of(rows).astype(np.float64)


def _profiles(probes: Array, axes: Array, centre: Array) -> Array:
    """(3, BINS): how much surface faces each axis at each distance along it."""
    places = np.rint((probes[:, :3] - centre) @ axes.T).astype(np.int64)
    facing = (np.abs(probes[:, 3:] @ axes.T) > PARALLEL) & (np.abs(places) < BINS // 4)
    counts = np.bincount((places % BINS + BINS * np.arange(3))[facing], minlength=3 * BINS)
    shares = counts.reshape(3, BINS) / len(probes)
    smooth: Array = np.sqrt(shares + (np.roll(shares, 1, 1) + np.roll(shares, -1, 1)) / 2)
    return smooth
