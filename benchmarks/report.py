"""What the benchmarks share: arguments, timing, memory and tables."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.datasets import DEFAULT_DATA
from trivoc_ros.native import kernels

Value = TypeVar("Value")


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the data folder")
    made.add_argument("--out", type=Path, default=Path("results"), help="where plots go")
    return made


def print_machine() -> None:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores,"
        f" {kernels.instruction_set()}, Python {platform.python_version()}"
    )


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


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown, as the docs hold it."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def share(count: int, total: int) -> str:
    return f"{100 * count / total:.1f}% ({count}/{total})" if total else "none"
