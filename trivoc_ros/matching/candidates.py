"""Hypotheses from the searches, settled on the clouds and ranked by how likely each is right."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trivoc_ros.alignment.pair import Alignment
from trivoc_ros.geometry import Array, apply, squared_norms
from trivoc_ros.matching.attempts import Attempt
from trivoc_ros.matching.corners import corner_poses
from trivoc_ros.matching.evidence import Evidence, circumstances, measure
from trivoc_ros.solver.prior import Prior
from trivoc_ros.verdict_model import model

APART = 3.0  # voxels, RMS over the smaller cloud: nearer poses are the same answer
MOST_SETTLED = 40
NO_POSES = np.empty((0, 4, 4))
PROBES, PROBES_IN_DOUBT = 500, 1_000
# Gates this tight leave chance few poses to try. One that nothing contradicts gains these log odds.
TIGHT_VOXELS, TIGHT_TURN, TIGHT_ODDS = 8.0, np.radians(30), 4.5
SOME_OVERLAP, NO_CONTRADICTION = np.log(0.3), np.log(0.05)


@dataclass(frozen=True)
class Candidates:
    """Distinct local poses. The `odds` of each are logarithms, against all being wrong."""

    starts: Array  # as the matches gave them
    poses: Array  # settled on the clouds
    support: Array
    evidence: Evidence
    odds: Array

    @property
    def lead(self) -> float:
        """The log odds of the first pose against the others and against none together."""
        return float(self.odds[0] - np.logaddexp.reduce(np.append(self.odds[1:], 0)))

    def stands_against(self, wider: Candidates, alignment: Alignment) -> bool:
        """Whether a wider search has the same winner, with less for it, and no rival to it."""
        points = alignment.small.surface.probes(PROBES)[:, :3]
        apart = squared_norms(apply(self.poses[0], points) - apply(wider.poses[0], points)).mean()
        return bool(apart < APART**2 and self.lead > wider.lead and (wider.odds[1:] < 0).all())

    @property
    def overlap(self) -> float:
        return float(np.exp(self.evidence["overlap_all"][0]))


def rank_candidates(
    alignment: Alignment,
    attempts: Sequence[Attempt],
    prior: Prior,
    other_starts: Array = NO_POSES,
    other_odds: Callable[[Array], Array] | None = None,
) -> Candidates | None:
    """The likeliest first. `other_odds` scores poses on evidence that the clouds do not hold."""
    starts, poses = gather(alignment, attempts, prior, other_starts)
    if not len(poses):
        return None
    evidence = weigh(alignment, attempts, poses)
    odds = model().clouds(evidence) + (other_odds(poses) if other_odds else 0)
    if (
        prior.max_translation <= TIGHT_VOXELS * alignment.small.voxel_size
        and prior.max_rotation <= TIGHT_TURN
    ):
        against = np.maximum(evidence["hovering_all"], evidence["violation_all"])
        odds += TIGHT_ODDS * (evidence["overlap_all"] > SOME_OVERLAP) * (against < NO_CONTRADICTION)
    order = np.argsort(-odds, kind="stable")
    evidence = {name: values[order] for name, values in evidence.items()}
    support = _supports(attempts[:1], poses[order])[0]
    return Candidates(starts[order], poses[order], support, evidence, odds[order])


def gather(
    alignment: Alignment, attempts: Sequence[Attempt], prior: Prior, other_starts: Array = NO_POSES
) -> tuple[Array, Array]:
    """The starts, and their settled poses, that stay distinct and admitted."""
    if not attempts:
        return NO_POSES, NO_POSES

    def distinct(poses: Array) -> Array:
        scores = _standing(attempts, poses).mean(axis=0) + 10
        return attempts[0].graph.distinct(poses, scores * alignment.admitted(poses, prior), APART)

    starts = np.concatenate([attempt.starts for attempt in attempts])
    if len(starts) > MOST_SETTLED:
        leaders = [attempt.starts[:3] for attempt in attempts]
        starts = np.concatenate([starts[distinct(starts)[:MOST_SETTLED]], *leaders])
    starts = np.concatenate([starts, other_starts])
    if prior.guess is not None:
        starts = np.concatenate([starts, alignment.approach(alignment.to_local(prior.guess)[None])])
    if not len(starts):
        return starts, starts
    starts = np.concatenate([starts, corner_poses(alignment, starts[0])])
    poses = alignment.settle(starts)
    rows = distinct(poses)
    starts, poses = starts[rows], alignment.tighten(poses[rows], carefully=len(attempts) > 1)
    rows = distinct(poses)
    return starts[rows], poses[rows]


def weigh(alignment: Alignment, attempts: Sequence[Attempt], poses: Array) -> Evidence:
    """The model's inputs: each measurement, and how far it is from the other poses' median."""
    supports, standing = _supports(attempts, poses), _standing(attempts, poses)
    evidence = measure(alignment, poses, PROBES_IN_DOUBT if len(attempts) > 1 else PROBES) | {
        "support": np.log(supports.mean(axis=0) + 3),
        "standing": standing.mean(axis=0),
        "least_standing": standing.min(axis=0),
        "most_standing": standing.max(axis=0),
        "wins": (supports == supports.max(axis=1, keepdims=True)).mean(axis=0),
    }
    table = np.array(list(evidence.values()))
    others = np.delete(table, evidence["standing"].argmax(), axis=1) if len(poses) > 1 else table
    usual = np.sort(others, axis=1)[:, others.shape[1] // 2]
    evidence |= {
        f"{name}_relative": row for name, row in zip(evidence, table - usual[:, None], strict=True)
    }
    shared = circumstances(alignment) | {
        "attempts": float(np.log(len(attempts))),
        "candidates": float(np.log(len(poses))),
        "rival_standing": float(np.sort(np.append(evidence["standing"], 0))[-2]),
        "matches": float(np.log(len(attempts[0].graph.pairs))),
    }
    return evidence | {name: np.full(len(poses), value) for name, value in shared.items()}


def _supports(attempts: Sequence[Attempt], poses: Array) -> Array:
    return np.array([a.graph.agreement(poses).sum(axis=1, dtype=np.float64) for a in attempts])


def _standing(attempts: Sequence[Attempt], poses: Array) -> Array:
    """(attempts, poses): the log of the support over what chance gives."""
    chances = np.array([[attempt.chance] for attempt in attempts])
    standing: Array = np.log((_supports(attempts, poses) + 3) / (chances + 3))
    return standing
