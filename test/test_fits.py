"""The scripts that fit the shipped models reach into the package, and must keep up with it."""

import numpy as np

from benchmarks.verdict import track_weights, tracks


def test_the_trackers_weights_are_fitted_to_right_and_wrong_poses(monkeypatch, tmp_path):
    monkeypatch.setattr(tracks, "EPISODES", {True: 9})
    monkeypatch.setattr(tracks, "FIRST_FIXES", {True: 12})
    monkeypatch.setattr(tracks, "CARRIES", 3)
    first = dict.fromkeys(track_weights.KINDS, track_weights.FIRST_GUESS)
    rounds = tracks.rounds_at(tmp_path, first, 0, "generated offices, laser")
    assert {right for heard in rounds for right in heard.right} == {True, False}
    fitted = track_weights.fit(rounds)
    for kind in {heard.kind for heard in rounds}:
        assert fitted[kind] != first[kind]
        assert np.isfinite([w for way in fitted[kind].values() for w in way.values()]).all()
