"""Runs the benchmarks, or some of them, and writes their tables and plots into the docs."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.datasets import DEFAULT_DATA
from benchmarks.figures.blocks import Block, machine_note, with_block
from benchmarks.figures.headline import headline
from benchmarks.figures.sections import SECTIONS, Run, chosen_runs
from benchmarks.report import RECORD, read_record

PAGES = ("docs/benchmarks.md", "docs/paper.md")
USUAL_ISA = "avx2"  # few robots have AVX-512


def measure(run: Run, data: Path, out: Path) -> tuple[list[Block], int]:
    """The run's tables that it got as far as printing, and its exit status."""
    module, *flags = run.command.split()
    record = out / "record.jsonl"
    record.touch()
    status = subprocess.call(
        [sys.executable, "-m", f"benchmarks.{module}", *flags, f"--data={data}", f"--out={out}"],
        env={"TRIVOC_ISA": USUAL_ISA, **os.environ, RECORD: str(record)},
    )
    tables = [Block(*table) for table in read_record(record)]
    return [table for table in tables if table.name in run.names], status


def write(root: Path, section: str, tables: Sequence[Block]) -> None:
    for path in (root / name for name in PAGES):
        page = path.read_text()
        for table in tables:
            page = with_block(page, table)
        path.write_text(with_block(page, machine_note(page, section)))
    readme = root / "README.md"
    readme.write_text(with_block(readme.read_text(), headline((root / PAGES[0]).read_text())))


def refresh(run: Run, data: Path, root: Path) -> list[str]:
    """Writes what the run makes, and returns what went wrong."""
    with tempfile.TemporaryDirectory() as folder:
        tables, status = measure(run, data, Path(folder))
        plots = [plot for plot in run.plots.split() if Path(folder, plot).exists()]
        for plot in plots:
            shutil.copyfile(Path(folder, plot), root / "docs/images" / plot)
    write(root, run.section, tables)
    made = {*plots, *(table.name for table in tables)}
    missing = [name for name in (*run.names, *run.plots.split()) if name not in made]
    faults = [f"benchmarks.{run.command} ended with status {status}."] if status else []
    return faults + [f"{name} was not made, and is left as it was." for name in missing]


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--section", choices=SECTIONS, help="run only this one")
    parser.add_argument("--tables", nargs="+", default=(), help="run only these of the section")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the data folder")
    parser.add_argument(
        "--root", type=Path, default=Path(__file__).parents[2], help="holds README.md and docs/"
    )
    given = parser.parse_args(words)
    try:
        runs = chosen_runs(given.section, given.tables)
    except ValueError as error:
        parser.error(str(error))
    for name in (*PAGES, "README.md"):
        if not (given.root / name).is_file():
            parser.error(f"{given.root} has no {name}")
    if not given.data.is_dir():
        parser.error(f"no folder {given.data}; docs/benchmarks.md gives the layout")
    faults = [fault for run in runs for fault in refresh(run, given.data, given.root)]
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))
