"""Command-line flags made from the option dataclasses."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from trivoc_ros.options import Options


def file_path(text: str) -> Path:
    return Path(text).expanduser()


def add_option_flags(parser: argparse.ArgumentParser, *kinds: type[Options]) -> None:
    group = parser.add_argument_group("tuning")
    for name, spec in (item for options in kinds for item in options.specs().items()):
        form: dict[str, Any] = {"type": spec.kind, "metavar": "TEXT" if spec.kind is str else "N"}
        if spec.kind is bool:
            form = {"action": argparse.BooleanOptionalAction}
        elif spec.kind is tuple:
            form = {"type": float, "nargs": 3, "metavar": ("X", "Y", "Z")}
        elif spec.choices:
            form = {"choices": spec.choices}
        default = "" if spec.default in (None, "") else f" Default: {spec.default}."
        text = (spec.description + default).replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **form)


def given_options(arguments: argparse.Namespace, options: type[Options]) -> dict[str, Any]:
    """The options that were typed."""
    values = {name: getattr(arguments, name) for name in options.specs()}
    return {name: value for name, value in values.items() if value is not None}
