"""Fitting the tracker's weights, so that the odds of a round's proposals are calibrated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from benchmarks.verdict.tracks import Heard
from trivoc_ros.geometry import Array
from trivoc_ros.tracking.evidence import ways
from trivoc_ros.verdict_model import TrackWeights, track_kind

KINDS = [track_kind(in_plane, grows) for in_plane in (False, True) for grows in (False, True)]
# What the first pass decides with, and what a weight is drawn toward where the rounds say little.
# Each keeps its sign, so that a better fit never counts against a pose, whatever the scene.
FIRST_GUESS: TrackWeights = {
    "followed": {
        "bias": 4.5, "overlap": 2, "agreement": 2, "misfit": -1, "violation": -1, "shortfall": -1.5,
        "behind": -3, "size": 1e-3, "unmeasured": 0, "free": 0, "surprise": -1.5, "vagueness": -1,
        "twins": -0.5, "search": 0.3, "swept": 1, "belief": 1.5, "jump": -7,
    },
    "found": {
        "bias": -2, "overlap": 1, "agreement": 1, "misfit": -0.5, "violation": -0.5,
        "shortfall": -1e-3, "behind": -1, "size": 1e-3, "search": 1, "nearby": -1, "jump": -7,
        "refusals": -0.5, "refuted": -0.5, "supported": 0.5, "repeated": -0.5,
    },
}  # fmt: skip
NAMES = [(way, name) for way, weights in FIRST_GUESS.items() for name in weights]
# How far a weight is expected to lie from that. Terms that run over many units get less room.
ROOM, ROOMS = 0.5, {"bias": 4.0} | dict.fromkeys(("size", "search", "refusals", "refuted"), 0.2)
WORTH = 0.5  # of a round, since those of one episode share their errors
# The episodes go astray far more often than robots do, so such rounds count for this much less.
RARITY = 0.1


def fit(rounds: Sequence[Heard]) -> dict[str, TrackWeights]:
    return {kind: _fit_kind([heard for heard in rounds if heard.kind == kind]) for kind in KINDS}


def _fit_kind(rounds: Sequence[Heard]) -> TrackWeights:
    guess = np.array([FIRST_GUESS[way][name] for way, name in NAMES], float)
    room = np.array([ROOMS.get(name, ROOM) for _, name in NAMES])
    terms, right, which = _rows(rounds)
    worth = WORTH * np.array([RARITY if _is_astray(heard) else 1 for heard in rounds])

    def cost(steps: Array) -> tuple[float, Array]:
        """Minus the log of the probability given to the right proposals, or else to none."""
        odds = np.exp(np.clip(terms @ (guess + steps * room), -60, 60))
        total, wanted = (np.bincount(which, v, len(rounds)) for v in (odds, odds * right))
        total += 1
        wanted[wanted == 0] = 1
        pull = odds / total[which] - odds * right / wanted[which]
        loss = worth @ np.log(total / wanted) + steps @ steps / 2
        return loss, (worth[which] * pull) @ terms * room + steps

    limits = [
        (None, None)
        if name == "bias" or not at
        else (-at / by, None)
        if at > 0
        else (None, -at / by)
        for (_, name), at, by in zip(NAMES, guess, room, strict=True)
    ]
    steps = np.zeros(len(NAMES))
    if len(which):
        steps = minimize(cost, steps, jac=True, bounds=limits, method="L-BFGS-B").x
    fitted: dict[str, dict[str, float]] = {way: {} for way in FIRST_GUESS}
    for (way, name), weight in zip(NAMES, guess + steps * room, strict=True):
        fitted[way][name] = round(float(weight), 3) + 0.0
    return fitted


def _is_astray(heard: Heard) -> bool:
    """Whether the track is wrong, or with none the sensor is off the map, against the belief."""
    pairs = zip(heard.evidence, heard.right, strict=True)
    is_right = any(right and (one.expected or one.sigmas is None) for one, right in pairs)
    return heard.belief >= 0 and not is_right


def _rows(rounds: Sequence[Heard]) -> tuple[Array, Array, Array]:
    """A row for each way in which a proposal could be right: terms, truth and round."""
    rows = []
    for index, heard in enumerate(rounds):
        every = ways(heard.evidence, heard.belief)
        for own, right in zip(every, heard.right, strict=True):
            for taken, terms in own.items():
                values = [terms[name] if way == taken else 0 for way, name in NAMES]
                rows.append([*values, right, index])
    table = np.array(rows, float).reshape(-1, len(NAMES) + 2)
    return table[:, :-2], table[:, -2], table[:, -1].astype(int)
