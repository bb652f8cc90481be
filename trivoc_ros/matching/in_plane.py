"""The matches and the evidence of clouds in the plane. The evidence has its own model."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from trivoc_ros.alignment.free_space import count_violations
from trivoc_ros.alignment.pair import TOUCHING, Alignment
from trivoc_ros.clouds.options import CloudOptions
from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import Array, spread_sample, squared_norms
from trivoc_ros.matching.attempts import inlier_threshold
from trivoc_ros.matching.candidates import APART, Candidates
from trivoc_ros.matching.correspond import as_pairs
from trivoc_ros.matching.evidence import Evidence
from trivoc_ros.matching.plane_twins import twin_starts
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.solver.prior import Prior
from trivoc_ros.verdict_model import model

# For each round: keypoints, partners for each, anchors and hypotheses.
EFFORTS = ((48, 16, 200, 40), (96, 40, 1_200, 160))
PROBES, JUDGED, STRIP = 200, 16, 16
# Lengths are in voxels.
NOISE, FAR, FLOOR = 0.7, 3.0, 0.02


def plane_rounds(
    alignment: Alignment, prior: Prior, settings: CloudOptions, watch: Stopwatch, thorough: bool
) -> Generator[tuple[Array, Candidates | None], None, None]:
    """Each round's matches and candidates. The earlier ones stay in."""
    kept = np.empty((0, 4, 4))
    if prior.guess is not None:
        kept = alignment.approach(alignment.to_local(prior.guess)[None])
    for keypoints, partners, anchors, most in EFFORTS[: 1 + thorough]:
        with watch.stage("match"):
            pairs, turns = _matches(alignment, prior, keypoints, partners)
        if len(pairs) < 2:
            break
        with watch.stage("search"):
            graph = MatchGraph(pairs, inlier_threshold(alignment, settings), alignment.threads)
            graph.keep_turns(turns)
            if prior.restricts:
                graph.admit_only(lambda poses: alignment.admitted(poses, prior))
            starts = graph.search(most, lambda _: 0, min(anchors, settings.max_anchors), watch)[0]
        with watch.stage("verify"):
            found = _ranked(alignment, graph, np.concatenate([kept, starts]), prior)
            if found is not None and found.lead > 0:
                found = _with_twins(alignment, graph, found, prior)
        kept = kept if found is None else found.poses
        yield pairs, found


def _with_twins(
    alignment: Alignment, graph: MatchGraph, found: Candidates, prior: Prior
) -> Candidates:
    if np.isfinite(prior.max_translation):  # which leaves a keypoint few partners
        return found
    starts = twin_starts(alignment, found.poses[0])
    if len(starts) > JUDGED // 2:  # they tie on the walls, and differ in what they see through
        starts = alignment.settle(starts)
        clouds = alignment.small, alignment.large
        through = [_seen_through(*clouds, start, alignment.threads) for start in starts]
        misfits = np.array(through) / len(clouds[0]) - _fits(alignment, starts)
        starts = starts[np.argsort(misfits, kind="stable")[: JUDGED // 2]]
    if not len(starts):
        return found
    poses = np.concatenate([found.poses[: JUDGED - len(starts)], starts])
    return _ranked(alignment, graph, poses, prior) or found


def _matches(
    alignment: Alignment, prior: Prior, keypoints: int, partners: int
) -> tuple[Array, Array]:
    """Local pairs, and the turn that each implies. A keypoint is seldom unique, so has many."""
    small, large = alignment.small, alignment.large
    own, other = small.outlines, large.outlines
    offered = np.arange(len(other.rows))
    if prior.guess is not None and np.isfinite(prior.max_translation) and not alignment.swapped:
        offered = offered[prior.within_reach(small.points, large.points)[other.rows]]
    asking = spread_sample(len(own.rows), keypoints)
    nearness = other.nearness if len(offered) == len(other.rows) else other.nearness[offered]
    scores = _products(own.weights(asking, small.surface, small.free_space), nearness)
    count = min(partners, len(offered) // 8 + bool(len(offered)))
    best = (
        np.argpartition(scores, -count, axis=1)[:, -count:] if count else scores[:, :0].astype(int)
    )
    ones, others = np.repeat(asking, count), offered[best.ravel()]
    pairs = as_pairs(small, large, np.column_stack([own.rows[ones], other.rows[others]]))
    return pairs, other.facings[others] * own.facings[ones].conj()


def _products(weights: Array, nearness: Array) -> Array:
    """weights @ nearness.T in strips. A large product wakes BLAS's threads, which then spin on."""
    whole = len(nearness) // STRIP * STRIP
    strips = nearness[:whole].reshape(-1, STRIP, nearness.shape[1]) @ weights.T.copy()
    return np.vstack([strips.reshape(whole, len(weights)), nearness[whole:] @ weights.T]).T.copy()


def _ranked(
    alignment: Alignment, graph: MatchGraph, starts: Array, prior: Prior
) -> Candidates | None:
    if not len(starts):
        return None
    poses = alignment.settle(starts)
    fits = _fits(alignment, poses)
    rows = graph.distinct(poses, (fits + 2) * alignment.admitted(poses, prior), APART)[:JUDGED]
    if not len(rows):
        return None
    poses = alignment.tighten(poses[rows], carefully=True)
    rows = graph.distinct(poses, (fits[rows] + 2) * alignment.admitted(poses, prior), APART)
    if not len(rows):
        return None
    evidence = measure_in_plane(alignment, poses[rows])
    odds = model().plane(evidence)
    order = np.argsort(-odds, kind="stable")
    poses, evidence = poses[rows[order]], {name: v[order] for name, v in evidence.items()}
    return Candidates(poses, poses, np.exp(evidence["overlap_all"]), evidence, odds[order])


def measure_in_plane(alignment: Alignment, poses: Array) -> Evidence:
    """Each value is (K,). Shares are logarithms, and of the smaller cloud's size."""
    small, large, threads = alignment.small, alignment.large, alignment.threads
    hit, in_free, found = _marks(small, large, poses, threads)
    through = np.array([_seen_through(small, large, pose, threads) for pose in poses])
    normals = found[..., 3:5] * np.sqrt(hit)[..., None]
    own = small.surface.normals[spread_sample(len(small), PROBES), :2]
    held = np.linalg.eigvalsh(normals.transpose(0, 2, 1) @ normals)[:, 0] / hit.shape[1]
    missed = own * np.sqrt(1 - hit)[..., None]
    weakest = np.linalg.eigh(own.T @ own)[1][:, 0]
    shares = {
        "overlap_all": hit.mean(axis=1),
        "missing": 1 - hit.mean(axis=1),
        "in_free_space": in_free.mean(axis=1),
        "seen_through": through / len(small),
        "least_hold": np.maximum(held, 0),
        "weakly_held_missing": ((missed @ weakest) ** 2).sum(axis=1)
        / (((own @ weakest) ** 2).sum() + 1),
    }
    evidence = {name: np.log(values + FLOOR) for name, values in shares.items()}
    fit = _fit(hit, in_free).mean(axis=1) - shares["seen_through"]
    # A pose that is one of many that fit is likelier to have a better that was not found.
    others = np.sort(np.append(fit, [0, 0]))[::-1]
    evidence["lead"] = fit - np.where(fit == others[0], others[1], others[0])
    evidence["standing"] = fit - others[len(others) // 2]
    shared = {"voxels": np.log(len(small)), "size_ratio": np.log(len(large) / len(small))}
    return evidence | {name: np.full(len(poses), value) for name, value in shared.items()}


def _marks(
    small: PreparedCloud, large: PreparedCloud, poses: Array, threads: int
) -> tuple[Array, Array, Array]:
    """(K, probes): how well each lies on a wall, whether it is in free space, and its contact."""
    probes = small.surface.probes_of(spread_sample(len(small), PROBES))
    found = large.surface.tree.contacts(large.surface.normals, probes, packed(poses), FAR, threads)
    # The nearest point of a thinned wall may be half a voxel along it.
    beyond = np.maximum(found[..., 0] - 0.7, np.abs(found[..., 1]))
    hit = np.exp(-((beyond / NOISE) ** 2) / 2)
    in_free = found[..., 0] > TOUCHING
    points = probes[:, :3] @ packed(poses)[:, :3] + poses[:, None, :3, 3]
    in_free[in_free] = large.free_space is not None and large.free_space(points[in_free])
    return hit, in_free, found


def _fit(hit: Array, in_free: Array) -> Array:
    fit: Array = hit - 0.5 * in_free
    return fit


def _fits(alignment: Alignment, poses: Array) -> Array:
    hit, in_free, _ = _marks(alignment.small, alignment.large, poses, alignment.threads)
    fits: Array = _fit(hit, in_free).mean(axis=1)
    return fits


def _seen_through(small: PreparedCloud, large: PreparedCloud, pose: Array, threads: int) -> int:
    """The larger cloud's points that stand where the smaller one has free space."""
    if small.free_space is None:
        return 0
    offsets = large.surface.points - pose[:3, 3].astype(np.float32)
    points = offsets[squared_norms(offsets) < small.surface.radius**2] @ pose[:3, :3].astype(
        np.float32
    )
    return count_violations(points, small.surface, small.free_space, threads)
