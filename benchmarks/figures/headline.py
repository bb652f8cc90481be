"""The README's figures, taken from the tables of the benchmarks' page."""

from __future__ import annotations

import re
from collections.abc import Sequence

from benchmarks.datasets import SEEDS
from benchmarks.figures.blocks import Block, blocks_of
from benchmarks.report import markdown

HEADER = ("", "trivoc_ros", "Peers")
PAIR_PEERS = ("KISS-Matcher", "Open3D")
MAPPERS = ("trivoc", "KISS-SLAM")

Tables = dict[str, list[list[str]]]


def headline(page: str) -> Block:
    tables = {block.name: _rows(block.text) for block in blocks_of(page)}
    rows = [*_pairs(tables), _odometry(tables), _map(tables)]
    return Block("headline", "", f"{markdown(HEADER, rows)}\n\n{_verdicts(tables)}")


def _pairs(tables: Tables) -> list[list[str]]:
    rows = []
    for pairs in ("3DMatch", "3DLoMatch"):
        counts = [_counts(cell) for cell in _row(tables, "clouds.right", pairs)]
        shares = [f"{right / total:.0%}" for right, total in counts]
        rows.append(_compared(f"Right of {counts[0][1]} {pairs} pairs", shares, PAIR_PEERS))
    hardest = [cells[3:6] for cells in tables["matches.paper"] if cells[1:3] == ["1000", "99.0%"]]
    rights = [
        str(sum(int(cell.split(",")[0]) for cell in cells)) for cells in zip(*hardest, strict=True)
    ]
    times = [f"{float(ms):.0f} ms" for ms in _row(tables, "clouds.speed", "Whole KITTI scans")[:3]]
    return [
        *rows,
        _compared(f"1,000 matches, 99% wrong: right of {SEEDS * len(hardest)}", rights, PAIR_PEERS),
        _compared("A pair of whole KITTI scans", times, PAIR_PEERS),
    ]


def _odometry(tables: Tables) -> list[str]:
    """On the one real sequence that has the rate that the peer expects."""
    numbers = [float(cell) for cell in _row(tables, "tracking.sequences", "kitti00_street")[1:5]]
    cells = [f"{error:.2f} m, {ms:.1f} ms" for error, ms in (numbers[:2], numbers[2:])]
    return _compared("Odometry on KITTI: error, time a scan", cells, ["KISS-ICP"])


def _map(tables: Tables) -> list[str]:
    """On the one drive on which the peer keeps its track."""
    errors = [f"{_row(tables, 'mapping.race', 'livox_yard', name)[0]} m" for name in MAPPERS]
    return _compared("Mapping a yard: trajectory error", errors, MAPPERS[1:])


def _verdicts(tables: Tables) -> str:
    right, _, wrong, gross = _row(tables, "verdict.kinds", "All of `register`")
    _, first, _, _, _, astray = _row(tables, "tracking.starts", "All")
    found, starts = _counts(first)
    return (
        f"Of the `ok` results on {_counts(right)[1]:,} pairs of clouds,"
        f" {int(wrong) / _counts(gross)[1]:.1%} are wrong. That share is about pairs, not tracking."
        f"\nWith no initial pose, the localiser is right and `ok` at once in {found / starts:.0%}"
        f" of {starts} starts in real maps.\nOf its `ok` poses, with starts off the map too,"
        f" {astray} are wrong."
    )


def _compared(label: str, cells: Sequence[str], peers: Sequence[str]) -> list[str]:
    theirs = (f"{peer} {cell}" for peer, cell in zip(peers, cells[1:], strict=True))
    return [label, cells[0], "; ".join(theirs)]


def _row(tables: Tables, table: str, *labels: str) -> list[str]:
    """The cells after the `labels` that a row starts with."""
    count = len(labels)
    return next(cells[count:] for cells in tables[table] if tuple(cells[:count]) == labels)


def _rows(table: str) -> list[list[str]]:
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]


def _counts(cell: str) -> tuple[int, int]:
    count, total = re.findall(r"(\d+)/(\d+)", cell)[0]
    return int(count), int(total)
