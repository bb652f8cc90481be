"""Why scans were refused or bridged: a folder for each, with its clouds, evidence and picture."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.alignment.scan_on_map import Map, ScanAlignment
from trivoc_ros.cloud import Cloud, painted
from trivoc_ros.files.baseline import FORMAT_VERSION, stamp_text
from trivoc_ros.files.clouds.saving import save_cloud
from trivoc_ros.geometry import Array, apply, spread_sample, squared_norms
from trivoc_ros.inspection.case import COLOURS, MAP_COLOUR, Case, save_case
from trivoc_ros.inspection.labels import Label, labelled
from trivoc_ros.messages.outcome import Outcome
from trivoc_ros.native import kernels
from trivoc_ros.tracking.step import Step

MOST_SCANS, MOST_POINTS = 40, 30_000  # under 50 MB in all
THING_GAP, LEAST_THING = 2.0, 3  # voxels between two movable things, and the points of one


class Explainer:
    """Of a row of scans with one verdict it takes the 1st, 2nd, 4th, 8th and so on."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._motion = folder, np.eye(4)  # from the tracker's map to the results
        self._verdict: tuple[str, bool] | None = None
        self._row = self.written = self.seen = self.beyond_limit = 0

    def add(self, outcome: Outcome) -> None:
        step, motion = outcome.step, outcome.map_motion
        self._motion = self._motion if motion is None else motion
        verdict = outcome.status, outcome.pose is not None
        self._row, self._verdict = self._row * (verdict == self._verdict) + 1, verdict
        self.seen += not outcome.trusted
        if outcome.trusted or self._row & (self._row - 1):
            return
        if self.written == MOST_SCANS:
            self.beyond_limit += 1
            return
        self.written += 1
        folder = self._folder / f"{self.written:02d}_{stamp_text(outcome.stamp)}_{outcome.status}"
        folder.mkdir()
        record = {
            "format_version": FORMAT_VERSION,
            "stamp_ns": outcome.stamp,
            "status": outcome.status,
            "reason": outcome.reason,
            "bridged": outcome.pose is not None,
            "frame_id": outcome.frame,
        }
        if step is not None and len(step.query.cloud):
            case = _case(step, self._motion)
            record |= _facts(case) | _hearing(step, self._motion)
            _save_clouds(folder, case)
            heading = f"{stamp_text(outcome.stamp)} {outcome.status}: {outcome.reason}"
            save_case(folder / "picture.png", case, heading)
        (folder / "evidence.json").write_text(json.dumps(_plain(record), indent=1) + "\n")


def _case(step: Step, motion: Array) -> Case:
    query, hearing = step.query, step.verdict.hearing
    predicted = None if query.prediction is None else motion @ query.prediction.pose
    if hearing is None:  # it met no map, so only its own shape can be shown
        alignment, pose = ScanAlignment(query.cloud, Map(query.cloud), 1), np.eye(4)
        labels = np.where(alignment.movable(pose), Label.MOVABLE, Label.UNSEEN).astype(np.uint8)
        placed = motion if predicted is None else predicted
    else:
        best = hearing.rounds[-1].best[0]
        alignment, placed = best.alignment, motion @ best.pose
        labels, gone = labelled(alignment, alignment.to_local(best.pose))
    scan = alignment.small
    points, movable = apply(placed, scan.points), np.flatnonzero(labels == Label.MOVABLE)
    groups = kernels.compact_groups(scan.surface.points, movable, THING_GAP, LEAST_THING, 1e9)
    rows = spread_sample(len(points), MOST_POINTS)
    up = placed[:3, :3] @ query.scan.sensor.up(query.settings)
    up = np.sign(up) * (np.abs(up) == np.abs(up).max())  # the nearest axis, so that a tilt shows
    case = Case(
        placed, up, points[rows], labels[rows], [points[movable[g]] for g in groups], predicted
    )
    if hearing is not None:
        mapped, sensor = apply(motion, alignment.large.points), placed[:3, 3]
        near = np.flatnonzero(
            squared_norms(mapped - sensor) <= squared_norms(points - sensor).max()
        )
        near = near[spread_sample(len(near), MOST_POINTS)]
        case.map_points, case.gone = mapped[near], gone[near]
        case.rivals = [motion @ p.pose for p in hearing.rounds[-1].proposals if p is not best]
    return case


def _facts(case: Case) -> dict[str, Any]:
    things = [
        {"points": len(t), "centre": t.mean(axis=0), "size": np.ptp(t, axis=0)} for t in case.things
    ]
    counts = {label.name.lower(): int(np.count_nonzero(case.labels == label)) for label in Label}
    return {"transform": case.pose, "labels": counts, "movable_things": things}


def _hearing(step: Step, motion: Array) -> dict[str, Any]:
    record: dict[str, Any] = {"prediction": None, "proposals": []}
    if (prediction := step.query.prediction) is not None:
        spread = math.sqrt(abs(prediction.covariance[:3, :3].trace()))
        record["prediction"] = {"transform": motion @ prediction.pose, "deviation": spread}
    if step.verdict.hearing is not None:
        proposals, evidence, belief, decision = step.verdict.hearing.rounds[-1]
        order = sorted(range(len(proposals)), key=lambda i: (i != decision.best, -decision.odds[i]))
        record["belief"] = belief
        record["proposals"] = [
            {
                "transform": motion @ proposals[i].pose,
                "log_odds": decision.odds[i],
                "lead": decision.leads[i],
                "contact": proposals[i].result.reason,
                "evidence": asdict(evidence[i]),
            }
            for i in order
        ]
    return record


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _save_clouds(folder: Path, case: Case) -> None:
    palette = np.array([[*bytes.fromhex(c[1:])] for c in (*COLOURS.values(), MAP_COLOUR)], np.uint8)
    scan = painted(case.points, None, palette[case.labels])
    save_cloud(folder / "scan.ply", Cloud(scan.points, scan.fields | {"label": case.labels}))
    if len(case.map_points):
        shades = palette[np.where(case.gone, Label.SEES_THROUGH, len(Label))]
        fields = painted(case.map_points, None, shades).fields | {"seen_through": case.gone}
        save_cloud(folder / "map.ply", Cloud(case.map_points, fields))
