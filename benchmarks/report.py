"""What the benchmarks share: arguments, timing, memory and tables."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from benchmarks.datasets import DEFAULT_DATA
from trivoc_ros.native import kernels

Value = TypeVar("Value")
# Names a file to which tables are added. A variable reaches the processes that a benchmark starts.
RECORD = "TRIVOC_RECORD"


def parser(description: str | None, tables: Sequence[str] = ()) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the data folder")
    made.add_argument("--out", type=Path, default=Path("results"), help="where plots go")
    if tables:
        made.add_argument("--tables", nargs="+", choices=tables, default=tables, help="only these")
    return made


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores,"
        f" {kernels.instruction_set()}, Python {platform.python_version()}, NumPy {np.__version__}"
    )


def print_machine() -> None:
    print(machine())


def timed(call: Callable[..., Value], *arguments: Any, **keywords: Any) -> tuple[Value, float]:
    """The call's value and its milliseconds."""
    start = time.perf_counter()
    value = call(*arguments, **keywords)
    return value, 1000 * (time.perf_counter() - start)


def megabytes(field: str = "VmRSS", process: int | str = "self") -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1024 if found else float("nan")


def _measure(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any
) -> tuple[Any, float, float]:
    work = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes()
    value, milliseconds = timed(work)
    return value, milliseconds, megabytes("VmHWM") - before


def in_fresh_process(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any
) -> tuple[Any, float, float]:
    """The value, milliseconds and added peak megabytes of the work that `prepare` returns."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure, (prepare, *arguments))


def print_table(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """`make figures` writes it into the block of the docs that has this name, if there is one."""
    rows = list(rows)
    text = markdown(header, rows)
    print(f"\n### {name}\n\n{text}", flush=True)
    if rows:  # with its data missing, a table must not replace a measured one
        _record(name=name, machine=machine(), text=text)


def caveat(text: str, cure: str) -> None:
    """Something that a reader of this run's tables must know. It is noted with their machine."""
    print(f"Measured {text}: {cure}.", file=sys.stderr)
    _record(caveat=text)


def _record(**entry: str) -> None:
    if RECORD in os.environ:
        with open(os.environ[RECORD], "a") as file:
            file.write(json.dumps(entry) + "\n")


def read_record(path: Path) -> list[tuple[str, str, str]]:
    """Each table's name, how it was measured, and its text."""
    entries = [json.loads(line) for line in path.read_text().splitlines()]
    caveats = sorted({entry["caveat"] for entry in entries if "caveat" in entry})
    return [
        (entry["name"], ", ".join([entry["machine"], *caveats]), entry["text"])
        for entry in entries
        if "name" in entry
    ]


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = (" | ".join(map(_cell, row)) for row in (header, ["---"] * len(header), *rows))
    return "\n".join(f"| {line} |" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def share(count: int, total: int) -> str:
    return f"{100 * count / total:.1f}% ({count}/{total})" if total else "none"
