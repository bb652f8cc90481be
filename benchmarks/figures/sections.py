"""Which command makes each table and plot of the docs.

The docs keep one table for each claim, and the benchmarks print more. Run one by hand with
`python -m benchmarks.NAME --data FOLDER`. Those with no table in the docs are `guesses` (gates),
`keyframes` and `scaling` (large clouds).

To add a table, print it with `print_table("SECTION.TABLE", ...)`, name it in `RUNS`, and give the
page an empty block of that name, as blocks.py shows. A new section needs a block of its own too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    """`python -m benchmarks.COMMAND` prints each of its tables under the name SECTION.TABLE."""

    section: str
    command: str
    tables: str
    plots: str = ""

    @property
    def names(self) -> list[str]:
        return [f"{self.section}.{table}" for table in self.tables.split()]


RUNS = (
    # First, since it leaves the models with which the others judge a site that no fit saw.
    Run("verdict", "verdict", "kinds unrelated solve", "reliability.png"),
    Run("matches", "solver --tables paper", "paper"),
    Run("matches", "solver --tables real", "real"),
    Run("clouds", "clouds --step 16 --tables accuracy", "right"),
    Run("clouds", "clouds --tables speed", "speed"),
    Run("tracking", "sequences", "sequences verdicts"),
    Run("tracking", "drift", "drift"),
    Run("tracking", "tracking --tables odometry", "odometry"),
    Run("tracking", "inertial", "inertial inertial_time"),
    Run("tracking", "starts", "starts"),
    Run("tracking", "tracking --tables localisation", "localisation"),
    Run("tracking", "tracking --tables node", "node"),
    Run("mapping", "mapping --tables race", "race"),
    Run("mapping", "slam --tables live", "live"),
    Run("mapping", "mapping --tables stitching", "stitching"),
    Run("laser", "laser --tables one_scan", "one_scan"),
    Run("laser", "laser --tables following", "following"),
    Run("laser", "laser --tables odometry", "odometry"),
    Run("laser", "laser --tables node", "node"),
    Run("objects", "objects", "found"),
    Run("scale", "similarity", "found"),
    Run("rgbd", "rgbd --step 2", "pairs"),
    Run("soak", "soak", "modes"),
    Run("paper", "paper", "votes", "paper_bunny.png paper_search.png"),
)
SECTIONS = tuple(dict.fromkeys(run.section for run in RUNS))


def chosen_runs(section: str | None, tables: Sequence[str]) -> list[Run]:
    """The runs of a section, or only those that make some of its `tables`."""
    runs = [run for run in RUNS if section in (None, run.section)]
    if not tables:
        return runs
    if section is None:
        raise ValueError("name the section that the tables are in")
    known = [table for run in runs for table in run.tables.split()]
    if unknown := [table for table in tables if table not in known]:
        raise ValueError(f"{section} has no table {unknown[0]}; it has {', '.join(known)}")
    return [run for run in runs if set(tables) & set(run.tables.split())]
