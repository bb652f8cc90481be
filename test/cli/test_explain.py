import json
from pathlib import Path

import numpy as np
import pytest
from bags import cloud, write_bag
from support import SECOND, town_scan
from worlds import at, map_of, sweep, tube

from trivoc_ros.files.clouds import read_file
from trivoc_ros.inspection import explanation
from trivoc_ros.inspection.labels import Label

pytest.importorskip("matplotlib", reason="Matplotlib is not installed")


def bag_of(scans):
    stamps = SECOND + np.arange(len(scans)) * SECOND // 10
    entries = [("/scan", int(t), cloud(int(t), "a", s)) for t, s in zip(stamps, scans, strict=True)]
    return write_bag(Path("bag"), entries)


def explained():
    folders = sorted(Path("why").iterdir())
    return [(folder, json.loads((folder / "evidence.json").read_text())) for folder in folders]


def test_the_person_who_alone_would_hold_a_corridor_is_named(trivoc):
    person = [((1.5 + 0.02 * i, 0.1, 0), (1.8 + 0.02 * i, 0.7, 1.8)) for i in range(3)]
    scans = [sweep([*tube(-70, 70, 1.2), one], at(z=0.7), 48)[0] for one in person]
    trivoc("replay", bag_of(scans), "--voxel-size", 0.1, "--bridge-time", 1, "--explain", "why")
    folder, evidence = explained()[-1]
    assert evidence["bridged"]
    assert "movable" in evidence["reason"]
    [thing] = evidence["movable_things"]
    scan = read_file(folder / "scan.ply")
    movable = scan.points[scan.fields["label"] == Label.MOVABLE]
    assert len(movable) == evidence["labels"]["movable"] == thing["points"]
    on_person = (np.abs(scan.points[:, :2] - [1.52, 0.4]) < [0.05, 0.3]).all(axis=1)
    assert on_person.sum() > 50
    assert (scan.fields["label"][on_person] == Label.MOVABLE).all()
    assert np.linalg.norm(movable[:, :2] - [1.52, 0.4], axis=1).max() < 1.3
    assert evidence["labels"]["on_map"] > 0.9 * (len(scan.points) - len(movable))
    assert evidence["prediction"]["transform"] == pytest.approx(np.eye(4), abs=0.05)
    assert evidence["proposals"][0]["evidence"]["holds"] is False
    assert (folder / "picture.png").stat().st_size > 20_000


def test_a_wall_that_is_gone_is_seen_through_and_a_new_box_is_not(trivoc):
    corridor, here = tube(-70, 70, 1.2), at(z=0.7)
    inner = ((2, 0.6, 0), (8, 1.2, 2.7))
    mapped = map_of([*corridor, inner], [at(x, 0, 0.7) for x in range(-10, 14, 2)])
    np.save("map.npy", mapped[np.abs(mapped[:, 0]) < 9])
    flags = ("--voxel-size", 0.1, "--map-file", "map.npy", "--initial-pose", 0, 0, 0.7, 0)
    bag = bag_of([sweep(corridor, here, 48)[0]])
    trivoc(
        "replay",
        bag,
        *flags,
        "--max-translation",
        0.3,
        "--max-rotation-degrees",
        5,
        "--explain",
        "why",
    )
    [(folder, _)] = explained()
    scan, met = read_file(folder / "scan.ply"), read_file(folder / "map.ply")
    x, y, _ = scan.points.T
    labels = scan.fields["label"]
    assert np.mean(labels[(x > 4) & (x < 7) & (y > 1.1)] == Label.SEES_THROUGH) > 0.7
    assert np.mean(labels[x < -10] == Label.UNSEEN) > 0.95
    assert np.mean(labels[(x < 1) & (x > -6)] == Label.ON_MAP) > 0.95
    gone = met.points[met.fields["seen_through"] > 0]
    assert np.mean((gone[:, 0] > 1.7) & (gone[:, 1] > 0.4)) > 0.95


def test_a_long_refusal_is_sampled_and_the_whole_is_bounded(trivoc, monkeypatch):
    blind = np.ones((2, 3))
    bag = bag_of([town_scan(0), *[blind] * 9, town_scan(1), blind, town_scan(2), blind])
    monkeypatch.setattr(explanation, "MOST_SCANS", 5)
    Path("why").mkdir()
    done = trivoc("replay", bag, "--voxel-size", 0.5, "--explain", "why")
    rows = [(evidence["stamp_ns"] - SECOND) * 10 // SECOND for _, evidence in explained()]
    assert rows == [1, 2, 4, 8, 11]
    assert "explains 5 of the 11 inputs that were not ok. That is its limit" in done.err
    assert "new name" in trivoc("replay", bag, "--explain", "why").err
