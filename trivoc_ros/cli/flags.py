"""Command-line flags made from the option dataclasses."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trivoc_ros.cli.notes import say
from trivoc_ros.clouds.options import FileOptions
from trivoc_ros.files.parameters import PRESETS, preset_file
from trivoc_ros.files.units import Scale
from trivoc_ros.modes.settings import Settings, stored_parameters
from trivoc_ros.options import Options, Spec

SCANS_SCALE = {"source_scale": FileOptions.specs()["source_scale"]}


def file_path(text: str) -> Path:
    return Path(text).expanduser()


def add_option_flags(parser: argparse.ArgumentParser, specs: Mapping[str, Spec]) -> None:
    add_flags(parser.add_argument_group("tuning"), specs)


def add_flags(group: argparse._ArgumentGroup, specs: Mapping[str, Spec]) -> None:
    for name, spec in specs.items():
        form: dict[str, Any] = {"type": spec.kind, "metavar": "TEXT" if spec.kind is str else "N"}
        if spec.kind is bool:
            form = {"action": argparse.BooleanOptionalAction}
        elif spec.kind is tuple and spec.counts == (3,):
            form = {"type": float, "nargs": 3, "metavar": ("X", "Y", "Z")}
        elif spec.kind is tuple:
            form = {"type": float, "nargs": "+", "metavar": "N"}
        elif spec.kind is list:
            form = {"nargs": "+", "metavar": "NAME"}
        elif spec.choices:
            form = {"choices": spec.choices}
        default = "" if spec.default in (None, "", ()) else f" Default: {spec.default}."
        text = (spec.description + default).replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **form)


def add_report_flag(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--report", type=file_path, metavar="FILE.html", help="one page to inspect and hand over"
    )


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "stored parameters", "Flags win over a file, and that over a preset."
    )
    group.add_argument("--preset", choices=PRESETS, help="the launch file's settings of that name")
    group.add_argument("--params-file", type=file_path, metavar="FILE", help="the node's YAML")
    group.add_argument(
        "--node-name",
        default="trivoc",
        metavar="NAME",
        help="the node whose section of that file is read, with or without a namespace",
    )


def parameter_files(arguments: argparse.Namespace) -> list[Path | None]:
    preset = getattr(arguments, "preset", None)
    return [preset_file(preset) if preset else None, getattr(arguments, "params_file", None)]


def stored_values(arguments: argparse.Namespace, topic: str = "") -> dict[str, Any]:
    return stored_parameters(
        arguments.preset, arguments.params_file, arguments.node_name, topic, say
    )


def typed_values(arguments: argparse.Namespace, specs: Mapping[str, Spec]) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in specs}
    return {name: value for name, value in values.items() if value is not None}


def scales_of(values: Mapping[str, Any]) -> tuple[Scale, Scale]:
    """Of the source, and of the target."""
    options = FileOptions.of(values)
    return Scale(options.source_scale, "source_scale"), Scale(options.target_scale, "target_scale")


def given_options(arguments: argparse.Namespace, *kinds: type[Options]) -> list[dict[str, Any]]:
    """For each kind, the options that were typed or stored."""
    stored = stored_values(arguments)
    settings = Settings().changed(stored)
    return [
        {
            name: value
            for name, value in settings.subset(kind).items()
            if name in stored and value is not None
        }
        | typed_values(arguments, kind.specs())
        for kind in kinds
    ]
