"""The belief, and the budget of searches, on numbers alone."""

import pytest
from worlds import at

from trivoc_ros.tracking.belief import MOST, Belief
from trivoc_ros.tracking.challenges import LONGEST_WAIT, Challenges

VOXEL = 0.1


def weighed(belief, odds, poses):
    for pose in poses:
        belief.weigh(odds, pose, VOXEL)
    return belief.odds


def founded(odds):
    belief = Belief()
    belief.begin(odds, at())
    return belief


def test_new_views_raise_the_odds_and_repeats_do_not():
    assert weighed(founded(2.5), 20, [at()] * 100) == 2.5
    assert 7.9 < weighed(founded(2.5), 20, [at(x) for x in range(100)]) <= MOST


def test_a_track_outlives_one_bad_scan_but_not_many_and_a_parked_one_recovers():
    belief = founded(8)
    assert weighed(belief, -50, [at()]) > 6
    assert weighed(belief, -50, [at()] * 20) < 0
    assert weighed(belief, 8, [at()] * 30) > 7


def test_with_no_track_the_odds_can_only_fall():
    assert weighed(Belief(), 1.5, [None] * 9) == 0
    assert weighed(Belief(), -3, [None] * 9) < -1.5


@pytest.mark.parametrize(
    ("odds", "pose", "recalled"),
    [
        (1.5, at(1), (1.5, False)),
        (1.5, at(0.1), (1.5, True)),
        (-1.5, at(0.1), (-1.5, True)),
        (1.5, at(30), (0, False)),
    ],
)
def test_a_refused_fix_is_remembered_at_its_place(odds, pose, recalled):
    belief = Belief()
    belief.note_refused(odds, at(), VOXEL)
    assert belief.recall(pose, VOXEL) == recalled


def test_the_usual_fit_follows_slowly():
    belief = Belief()
    belief.note_placed(0.95)
    first = belief.shortfall(0.6)
    for _ in range(40):
        belief.note_placed(0.6)
    assert first > 0.9
    assert 0 < belief.shortfall(0.6) < 0.05


@pytest.mark.parametrize(
    ("shortfalls", "owed"),
    [([None] * 10, True), ([0.8] * 5, True), ([None, 0, 0] * 50, False), ([0.2] * 500, False)],
)
def test_a_blind_spell_or_a_poor_stretch_owes_a_search_until_one_settles_it(shortfalls, owed):
    challenges = Challenges()
    for shortfall in [*shortfalls, *[0] * 100]:
        challenges.note_scan(shortfall)
    assert challenges.owed == owed
    challenges.settle()
    assert not challenges.owed


def test_searches_that_settle_nothing_become_rare_until_the_scene_changes():
    challenges, turns = Challenges(owed=True), []
    for _ in range(1000):
        challenges.note_scan(0)
        turns.append(challenges.take_turn(300))
    assert turns[0]
    assert sum(turns) < 8 + 1000 / LONGEST_WAIT
    assert challenges.take_turn(3000)
    assert not challenges.take_turn(3000)
    challenges.contest()
    assert challenges.take_turn(3000)
