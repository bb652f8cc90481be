"""The decision, on numbers alone. Each row of the table is a way in which a tracker has failed."""

import math
from dataclasses import replace

import pytest

from trivoc_ros.tracking.belief import LEAST, MOST
from trivoc_ros.tracking.decision import decide
from trivoc_ros.tracking.evidence import Evidence
from trivoc_ros.verdict_model import model, track_kind

SPACE, PLANE = track_kind(False, False), track_kind(True, False)
ODOMETRY, LASER_ODOMETRY = track_kind(False, True), track_kind(True, True)
EVERY = SPACE, PLANE, ODOMETRY, LASER_ODOMETRY


def fit(overlap, agreement, violation=0.0, **more):
    return Evidence(overlap, agreement, violation, 0, **more)


def tracked(*shares, **more):
    near = {"sigmas": 1.0, "deviation": 0.2, "expected": True, "foreseen": True}
    return fit(*shares, **near | more)


def found(odds, *shares, **more):
    return fit(*shares, **{"search": odds, "certified": odds > 2, "anywhere": True} | more)


def far(odds, *shares, **more):
    return found(odds, *shares, **{"sigmas": 200.0, "deviation": 0.2} | more)


def vague(*shares, **more):
    return tracked(*shares, **{"deviation": 6.0, "foreseen": False} | more)


# The situation, the kinds of tracker, the proposals, the belief, and which is accepted.
TABLE = [
    ("a plain scan", EVERY, [tracked(0.9, 0.85)], MOST, 0),
    ("a corridor", EVERY, [tracked(0.95, 0.9, holds=False)], MOST, 0),
    ("only the ground fits", EVERY, [tracked(0.6, 0.1, 0.05)], MOST, None),
    ("hardly anything fits", EVERY, [tracked(0.1, 0.2, 0.3, shortfall=1.2)], MOST, None),
    ("new furniture", EVERY, [tracked(0.72, 0.56, 0.15, shortfall=0.9)], MOST, 0),
    ("a pose past a gate", EVERY, [tracked(1, 1, admitted=False)], MOST, None),
    ("a track that is not believed", [SPACE, PLANE], [tracked(0.9, 0.85)], 1, None),
    (
        "unless a search of the whole map agrees",
        EVERY,
        [tracked(0.9, 0.85, search=6, certified=True, anywhere=True)],
        LEAST,
        0,
    ),
    ("ICP ran far, and nothing vouches", EVERY, [fit(1, 1, sigmas=30.0)], MOST, None),
    ("a clear first fix", EVERY, [found(7, 0.85, 0.7)], 0, 0),
    ("a fix with a free direction", EVERY, [found(7, 1, 1, holds=False)], 0, None),
    ("a fix that its search doubts", EVERY, [found(1.5, 1, 1)], 0, None),
    ("a fix that sees through the map", [SPACE], [found(3, 0.7, 0.35, 0.08)], 0, None),
    ("a fair fix", [SPACE, PLANE], [found(4, 0.85, 0.7, 0.002)], 0, 0),
    (
        "but not as a repeat",
        EVERY,
        [found(4, 0.85, 0.7, 0.002, repeated=True, earlier=-0.5)],
        0,
        None,
    ),
    (
        "nor a lucky repeat of a poor one",
        EVERY,
        [found(3, 0.8, 0.6, 0.01, repeated=True, earlier=0.5)],
        0,
        None,
    ),
    (
        "a parked robot's clear repeat",
        [PLANE],
        [found(5.5, 0.83, 0.74, 0.07, repeated=True, earlier=0.5)],
        0,
        0,
    ),
    ("unless it is sure", EVERY, [found(8, 0.95, 0.9, repeated=True)], -1, 0),
    ("or a second view", [SPACE, PLANE], [found(4, 0.85, 0.7, 0.002, earlier=1.5)], -0.3, 0),
    ("and not after many refusals", [SPACE, PLANE], [found(4, 0.8, 0.6, 0.01)], LEAST, None),
    ("a carried robot", EVERY, [tracked(0.3, 0.05, 0.3), far(7, 0.95, 0.9)], MOST, 1),
    ("a twin far away", EVERY, [tracked(0.97, 0.97, twins=True), far(0, 0.97, 0.97)], MOST, 0),
    (
        "like pillars, and a vague prediction",
        EVERY,
        [vague(1, 1, twins=True, sigmas=0.8), vague(1, 1, twins=True, sigmas=1.5, search=0)],
        MOST,
        None,
    ),
    (
        "a lost track, and a search nearby that never met the place that fits far better",
        [PLANE],
        [
            far(7, 0.76, 0.53, sigmas=0.1, deviation=300.0, twins=True, anywhere=False),
            far(-0.8, 0.85, 0.83, sigmas=0.1, deviation=300.0, twins=True),
        ],
        MOST,
        None,
    ),
    (
        "a room turned half round",
        EVERY,
        [tracked(0.8, 0.8, 0.12, shortfall=0.8, sigmas=3.0), far(8, 0.99, 0.99)],
        MOST,
        1,
    ),
    (
        "a laser that tips, and fits when turned round",
        [PLANE, LASER_ODOMETRY],
        [tracked(0.75, 0.1, 0.0, holds=False), far(5, 1, 1)],
        MOST,
        None,
    ),
    (
        "a tipping laser's ghosts in the map, and a corner that fits from behind",
        [LASER_ODOMETRY],
        [
            tracked(0.67, 0.5, 0.36, shortfall=0.52, sigmas=2.0, deviation=0.68, search=1.3),
            far(4.6, 0.51, 0.89, sigmas=250.0, deviation=0.68),
        ],
        MOST,
        None,
    ),
    (
        "the wrong floor, against the right one",
        [SPACE],
        [tracked(0.84, 0.7, 0.07, shortfall=0.8), far(7, 0.96, 0.96)],
        0,
        1,
    ),
    (
        "a shaft that fits as well upside down",
        [ODOMETRY],
        [tracked(0.8, 0.7), far(3, 0.85, 0.75, oddness=4.0)],
        MOST,
        0,
    ),
    (
        "a sensor that really is upside down",
        [ODOMETRY],
        [tracked(0.3, 0.02, 0.3), far(8, 0.92, 0.85, oddness=4.0)],
        MOST,
        1,
    ),
]


def decided(kind, evidence, belief, strictness=1):
    voxels = 200 if "plane" in kind else 3000
    sized = [replace(one, voxels=voxels) for one in evidence]
    return decide(sized, belief, model().track[kind], strictness)


@pytest.mark.parametrize(
    ("kind", "evidence", "belief", "winner"),
    [
        pytest.param(kind, *row, id=f"{name}: {kind}")
        for name, kinds, *row in TABLE
        for kind in kinds
    ],
)
def test_known_situations(kind, evidence, belief, winner):
    for way in (1, -1):
        decision = decided(kind, evidence[::way], belief)
        accepted = evidence[::way][decision.best] if decision.accepted else None
        assert accepted is (None if winner is None else evidence[winner]), decision


@pytest.mark.parametrize("kind", EVERY)
@pytest.mark.parametrize("plain", [tracked(0.7, 0.3, 0.05), found(4, 0.7, 0.3, 0.05)])
@pytest.mark.parametrize(
    "worse", [{"overlap": 0.5}, {"agreement": 0.2}, {"violation": 0.2}, {"shortfall": 1}]
)
def test_a_worse_fit_never_has_better_odds(kind, plain, worse):
    assert decided(kind, [replace(plain, **worse)], 4).lead <= decided(kind, [plain], 4).lead


def test_a_second_view_counts_for_a_fix_and_a_repeat_against_it():
    fix = found(3.5, 0.75, 0.5, 0.01)
    first, second, repeat = (
        decided(SPACE, [replace(fix, **how)], 0).lead
        for how in ({}, {"earlier": 1.8}, {"repeated": True})
    )
    assert repeat < first < second


def test_strictness_widens_the_margin_and_rivals_are_named():
    assert not decided(SPACE, [tracked(0.6, 0.4)], MOST, strictness=4).accepted
    tie = decided(SPACE, [tracked(0.9, 0.9), tracked(0.9, 0.9), tracked(0.2, 0.1)], MOST)
    assert tie.lead == pytest.approx(0, abs=0.01)
    assert len(tie.rivals) == 1
    assert tie.odds[2] == -math.inf
    assert tie.for_track > 5  # either way the track is about right


def test_good_wheels_outvote_pallets_that_were_all_set_down_further_on():
    shifted = tracked(0.66, 0.45, sigmas=20.0, foreseen=False)
    decision = decided(PLANE, [shifted, tracked(0.55, 0.45, 0.09, sigmas=0.2)], MOST)
    assert decision.best == 1
    assert decision.leads[1] > decision.leads[0] + 1
    assert decision.for_track > 2  # so that it is bridged, if it is not accepted


def test_an_odd_pose_has_no_say_between_two_others():
    pair = [vague(0.92, 0.84), vague(0.85, 0.82)]
    with_odd = decided(ODOMETRY, [*pair, fit(0.2, 0.1, sigmas=9.0, oddness=4.0)], MOST)
    assert with_odd.lead == pytest.approx(decided(ODOMETRY, pair, MOST).lead)
