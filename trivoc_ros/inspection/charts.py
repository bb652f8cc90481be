"""A report's charts and tables: deviations, links, and what happened over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from trivoc_ros.evaluation.metrics import Score
from trivoc_ros.evaluation.run import Run
from trivoc_ros.geometry import Array
from trivoc_ros.inspection.page import Picture, Section, new_panel, picture_of
from trivoc_ros.inspection.pictures import INLIER, OUTLIER, SOURCE, TARGET
from trivoc_ros.mapping.links import CheckedLink
from trivoc_ros.messages.decode import NANOSECONDS

BINS, CHART_HEIGHT = 61, 2.6


def number(value: float, form: str = ".3g") -> str:
    return format(value, form) if math.isfinite(value) else "unknown"


def deviation_figures(heights: Array) -> dict[str, str]:
    if not len(heights):
        return {}
    median, most = np.quantile(np.abs(heights), [0.5, 0.95])
    return {"Median deviation": f"{median:.2g}", "95% of deviations under": f"{most:.2g}"}


def deviation_section(heights: Array, between: str) -> Section:
    if not len(heights):
        return Section("Deviations")
    limit, panel = max(float(np.quantile(np.abs(heights), 0.99)), 1e-9), new_panel(CHART_HEIGHT)
    counts, edges = np.histogram(heights.clip(-limit, limit), BINS, (-limit, limit))
    panel.stairs(100 * counts / len(heights), edges, fill=True, color=TARGET)
    panel.set(xlabel="Distance from the other surface", ylabel="% of the points")
    panel.locator_params(nbins=5)
    text = (
        f"Between {between}, in the data's unit. They are measured on the thinned clouds, where"
        " those are within one and a half voxels of each other."
    )
    caption = f"Of {len(heights)} points. The outer bars hold all beyond them."
    return Section("Deviations", text, [picture_of(panel, caption)])


def link_section(title: str, links: Sequence[CheckedLink]) -> Section:
    text = (
        "The overlap and RMS deviation of the two scans at their final poses. The residual is how"
        " far those poses are from what the pair alone gave. The largest come first."
    )
    rows = [
        [
            link.source,
            link.target,
            f"{link.deviation.overlap:.0%}",
            number(link.deviation.rmse, ".2g"),
            f"{link.residual:.2g}",
            f"{link.residual_degrees:.2f}",
        ]
        for link in sorted(links, key=lambda link: -link.residual)
    ]
    return Section(title, text, (), ["Scan", "On", "Overlap", "RMS", "Residual", "Degrees"], rows)


def time_section(run: Run, result: Score | None = None) -> Section:
    if not len(run):
        return Section("Over time")
    times = (run.stamps - run.stamps[0]) / NANOSECONDS
    kinds = [
        status + ", bridged" * (bool(has_pose) and status != "ok")
        for status, has_pose in zip(run.statuses, run.has_pose, strict=True)
    ]
    shown = [_verdicts(times, kinds, run, result)]
    if np.isfinite(run.covariances).any() or result is not None:
        shown.append(_errors(times, run, result))
    rows = []
    for kind, group in groupby(range(len(run)), kinds.__getitem__):
        first, *rest = group
        span = f"{times[first]:.1f}" + "".join(f" to {times[last]:.1f}" for last in rest[-1:])
        rows += [[span, str(1 + len(rest)), kind, run.reasons[first]]] * (kind != "ok")
    return Section(
        "Over time", "", shown, ["Seconds", "Inputs", "Verdict", "The first's reason"], rows
    )


def _verdicts(times: Array, kinds: Sequence[str], run: Run, result: Score | None) -> Picture:
    rows = {
        kind: times[np.array(kinds) == kind]
        for kind in sorted(set(kinds), key=lambda kind: (kind != "ok", kind))
    }
    if result is not None and result.wrong_ok:
        rows["ok, and wrong"] = times[np.isin(run.stamps, result.wrong_stamps_ns)]
    panel = new_panel(CHART_HEIGHT)
    for row, (kind, when) in enumerate(rows.items()):
        colour = INLIER if kind == "ok" else SOURCE if kind.endswith("bridged") else OUTLIER
        panel.plot(when, np.full(len(when), row), "|", c=colour, ms=14)
    names = [f"{kind}: {len(when)}".replace(", ", ",\n") for kind, when in rows.items()]
    panel.set(xlabel="Seconds", yticks=range(len(rows)), yticklabels=names)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    return picture_of(panel, "Each input's verdict.")


def _errors(times: Array, run: Run, result: Score | None) -> Picture:
    panel, caption = (
        new_panel(CHART_HEIGHT),
        "The position's deviation, as its covariance states it.",
    )
    stated = np.sqrt(np.trace(run.covariances[:, :3, :3], axis1=1, axis2=2))
    panel.plot(times, stated, c=SOURCE, lw=1, label="stated deviation")
    if result is not None and (known := np.isfinite(result.errors)).any():
        panel.plot(times[known], result.errors[known], ".", c=TARGET, ms=2.5, label="error")
        panel.set_ylim(top=1.3 * np.nanmax([result.ate_max, np.nanmedian(stated)]) + 1e-9)
        panel.legend(loc="upper left", fontsize=8, ncol=2)
        caption = "The distance from the reference, and the deviation that the covariance states."
        caption += " That is of the way from the start, with no fit." * result.aligned
    panel.set(xlabel="Seconds", ylabel="Metres")
    panel.set_ylim(bottom=0)
    return picture_of(panel, caption)
