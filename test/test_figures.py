"""The measured tables of the docs are those that `make figures` writes."""

import re
import shutil
from pathlib import Path

import pytest
from support import ROOT

from benchmarks.figures import command
from benchmarks.figures.blocks import BLOCK, Block, blocks_of, machine_note, with_block
from benchmarks.figures.headline import headline
from benchmarks.figures.sections import RUNS, SECTIONS, Run, chosen_runs
from benchmarks.report import RECORD, caveat, machine, print_table

PAGES = [(ROOT / name).read_text() for name in command.PAGES]
NAMES = [name for run in RUNS for name in run.names]


def test_every_block_is_made_by_exactly_one_run_and_the_reverse():
    marked = [block.name for page in PAGES for block in blocks_of(page)]
    assert sorted(marked) == sorted([*SECTIONS, *NAMES])
    assert len(set(marked)) == len(marked)


def test_no_measured_table_is_outside_a_block():
    outside = BLOCK.sub("", "\n".join(PAGES))
    assert re.findall(r"(?m)^\| (.*?) \|.*\n\| ---", outside) == ["Folder", "Claim"]


def test_a_benchmark_prints_each_table_of_the_runs():
    sources = "".join(path.read_text() for path in ROOT.glob("benchmarks/**/*.py"))
    printed = re.findall(r'print_table\(\s*f?"(\w+\.[\w{}]+)"', sources)
    patterns = [re.sub(r"{\w+}", r"\\w+", name) for name in printed]
    assert [n for n in NAMES if not any(re.fullmatch(p, n) for p in patterns)] == []


def test_the_plots_of_the_pages_are_those_of_the_runs():
    shown = re.findall(r"\]\(images/(.*?)\)", "".join(PAGES))
    assert sorted(shown) == sorted(plot for run in RUNS for plot in run.plots.split())


def test_the_readme_gives_the_figures_of_the_tables():
    assert blocks_of((ROOT / "README.md").read_text()) == [headline(PAGES[0])]


def test_writing_a_table_changes_only_its_block():
    new = Block("clouds.speed", "a robot", r"| \1 |")
    page = with_block(PAGES[0], new)
    assert blocks_of(page) == [new if b.name == new.name else b for b in blocks_of(PAGES[0])]
    assert BLOCK.sub("", page) == BLOCK.sub("", PAGES[0])


def test_a_section_names_each_of_its_machines():
    page = "".join(f"<!-- figures a.{name}: old -->\n<!-- end -->\n" for name in "xyz")
    assert machine_note(page, "a").text == "*Measured on old.*"
    assert machine_note(with_block(page, Block("a.y", "new", "")), "a").text.splitlines() == [
        "*Tables 1, 3 of this section: measured on old.*",
        "*Table 2 of this section: measured on new.*",
    ]


def test_naming_a_table_chooses_only_the_run_that_makes_it():
    assert [run.command for run in chosen_runs("tracking", ["starts"])] == ["starts"]
    with pytest.raises(ValueError, match="it has right, speed"):
        chosen_runs("clouds", ["starts"])


def test_a_run_that_fails_half_way_writes_what_it_made_and_names_the_rest(tmp_path, monkeypatch):
    def benchmark(words, env):
        monkeypatch.setenv(RECORD, env[RECORD])
        caveat("in a test", "ignore it")
        print_table("laser.node", ["ms"], [[1.234]])
        print_table("laser.one_scan", ["Right"], [])
        Path(words[-1].removeprefix("--out="), "new.png").write_text("a plot")
        return 3

    monkeypatch.setattr(command.subprocess, "call", benchmark)
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    faults = command.refresh(Run("laser", "laser", "one_scan node", "new.png"), tmp_path, tmp_path)
    assert faults == [
        "benchmarks.laser ended with status 3.",
        "laser.one_scan was not made, and is left as it was.",
    ]
    note, table = sorted(
        set(blocks_of((tmp_path / command.PAGES[0]).read_text())) - set(blocks_of(PAGES[0]))
    )
    assert table == ("laser.node", f"{machine()}, in a test", "| ms |\n| --- |\n| 1.23 |")
    assert table.machine in note.text
    assert (tmp_path / "docs/images/new.png").read_text() == "a plot"
