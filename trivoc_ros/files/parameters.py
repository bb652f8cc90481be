"""ROS 2 parameter files, read without ROS."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from trivoc_ros.errors import InputError
from trivoc_ros.files.text import read_text

SECTION = "ros__parameters"


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as ROS 2 does and YAML 1.1 does not."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def parse_value(text: str) -> Any:
    """One value as YAML reads it; text that is not YAML stays text."""
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError:
        return text


def read_parameters(path: str | Path, node: str = "trivoc") -> dict[str, Any]:
    """The parameters that the file holds for `node`, a name with or without a namespace.

    A named section wins over a wildcard. A section in another namespace applies if it is the
    only one with the node's name, so that one file serves a robot and its replays.
    """
    try:
        document = yaml.load(read_text(Path(path)), _Loader)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    sections = dict(_sections(document, ""))
    full, name = "/" + node.strip("/"), node.rpartition("/")[2]
    named = [key for key in sections if key.rpartition("/")[2] == name and "*" not in key]
    exact = [key for key in named if key == full] or named
    if len(exact) > 1:
        raise InputError(f"{path} has sections for {' and '.join(exact)}; keep one of them.")
    chosen = [key for key in sections if "*" in key and _matches(key, full)] + exact
    if not chosen:
        raise InputError(
            f"{path} has no parameters for the node '{name}'; put them under '/**:' and then"
            f" '{SECTION}:'."
        )
    return {name: value for key in chosen for name, value in sections[key].items()}


def _sections(tree: Any, prefix: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            if key != SECTION:
                yield from _sections(branch, f"{prefix}/{str(key).strip('/')}")
            elif isinstance(branch, dict) or branch is None:
                yield prefix, {str(name): value for name, value in (branch or {}).items()}


def _matches(pattern: str, node: str) -> bool:
    parts = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    expression = "".join(parts.get(p, "/" + re.escape(p)) for p in pattern.split("/") if p)
    return re.fullmatch(expression, node) is not None
