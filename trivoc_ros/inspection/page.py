"""A report as one HTML page that needs no network."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trivoc_ros import __version__
from trivoc_ros.errors import require
from trivoc_ros.files.drafts import whole_file
from trivoc_ros.inspection.pictures import choose_fonts, new_figure
from trivoc_ros.options import Options

SUFFIXES = (".html", ".htm")
WIDTH, DPI = 5.0, 150  # inches: at this width a picture's text can be read on a phone
MOST_ROWS = 100


class Picture(NamedTuple):
    caption: str
    address: str


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    pictures: Sequence[Picture] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Page:
    command: str
    subject: str
    verdict: str
    is_good: bool
    reason: str
    figures: Mapping[str, str]
    sections: Sequence[Section]
    settings: Options
    notes: Sequence[str] = ()


def check_libraries() -> None:
    """Before the work, rather than after it."""
    for library in ("jinja2", "matplotlib"):
        require(library, "--report")


def new_panel(height: float = 4.0) -> Any:
    return new_figure(WIDTH, height, margin=0.12).subplots()


def picture_of(panel: Any, caption: str) -> Picture:
    data = io.BytesIO()
    choose_fonts(panel.figure)
    panel.figure.savefig(data, format="png", dpi=DPI, metadata={"Software": None})
    return Picture(caption, f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}")


def save_page(path: Path, page: Page) -> None:
    jinja = require("jinja2", "--report")
    engine = jinja.Environment(autoescape=True, trim_blocks=True, undefined=jinja.StrictUndefined)
    template = engine.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    values = {name: getattr(page.settings, name) for name in page.settings.specs()}
    is_set = {name: values[name] != spec.default for name, spec in page.settings.specs().items()}
    text = template.render(
        page=page,
        most_rows=MOST_ROWS,
        changed={name: values[name] for name in sorted(values) if is_set[name]},
        usual={name: values[name] for name in sorted(values) if not is_set[name]},
        version=f"trivoc {__version__}, NumPy {np.__version__}",
    )
    with whole_file(path) as draft:
        draft.write_text(text, "utf-8", "backslashreplace")  # a file's name need not be UTF-8
