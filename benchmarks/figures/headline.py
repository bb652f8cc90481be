"""The README's figures, taken from the tables of the benchmarks' page."""

from __future__ import annotations

import re

from benchmarks.datasets import SEEDS
from benchmarks.figures.blocks import Block, blocks_of
from benchmarks.report import markdown

HEADER = ("", "trivoc_ros", "KISS-Matcher", "Open3D")


def headline(page: str) -> Block:
    tables = {block.name: _rows(block.text) for block in blocks_of(page)}

    def row(table: str, label: str) -> list[str]:
        return next(cells[1:] for cells in tables[table] if cells[0] == label)

    rows = []
    for pairs in ("3DMatch", "3DLoMatch"):
        counts = [_counts(cell) for cell in row("clouds.right", pairs)]
        shares = (f"{right / total:.0%}" for right, total in counts)
        rows.append([f"Right of {counts[0][1]} {pairs} pairs", *shares])
    hardest = [cells[3:6] for cells in tables["matches.paper"] if cells[1:3] == ["1000", "99.0%"]]
    rights = (
        sum(int(cell.split(",")[0]) for cell in cells) for cells in zip(*hardest, strict=True)
    )
    rows.append([f"1,000 matches, 99% wrong: right of {SEEDS * len(hardest)}", *rights])
    times = row("clouds.speed", "Whole KITTI scans")[:3]
    rows.append(["A pair of whole KITTI scans", *(f"{float(time):.0f} ms" for time in times)])

    right, _, wrong, gross = row("verdict.kinds", "All of `register`")
    sentence = (
        f"Over {_counts(right)[1]:,} cases of rooms, LiDAR, maps and objects,"
        f" {int(wrong) / _counts(gross)[1]:.1%} of the `ok` results are wrong."
    )
    return Block("headline", "", f"{markdown(HEADER, rows)}\n\n{sentence}")


def _rows(table: str) -> list[list[str]]:
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]


def _counts(cell: str) -> tuple[int, int]:
    count, total = re.findall(r"(\d+)/(\d+)", cell)[0]
    return int(count), int(total)
