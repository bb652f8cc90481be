"""ROS 2 parameter files, read without ROS."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from trivoc_ros.errors import InputError
from trivoc_ros.files.text import read_yaml_text

SECTION = "ros__parameters"
PRESETS = ("indoor", "laser", "object", "outdoor")


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as ROS 2 does and YAML 1.1 does not."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def preset_file(name: str) -> Path:
    """In a checkout, or in the `share` folder of wherever the package was installed."""
    package = Path(__file__).absolute().parents[1]
    folders = [package.parent / "config", *(p / "share/trivoc_ros/config" for p in package.parents)]
    files = [folder / f"{name}.yaml" for folder in folders]
    return next((file for file in files if file.exists()), files[1])


def parse_value(text: str) -> Any:
    """One value as YAML reads it; text that is not YAML stays text."""
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError:
        return text


def read_parameters(
    path: str | Path,
    node: str = "trivoc",
    warn: Callable[[str], None] | None = None,
    topic: str = "",
) -> dict[str, Any]:
    """The parameters that the file holds for `node`, a name with or without a namespace.

    A named section wins over a wildcard. A node with no namespace, as in a replay, takes a section
    in any: the only one, or that of the robot which publishes `topic`. A file that is only for
    other nodes is an error, unless there is a `warn`.
    """
    try:
        document = yaml.load(read_yaml_text(Path(path)), _Loader)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    sections = dict(_sections(document, ""))
    full = "/" + node.strip("/")
    exact = _named(list(sections), full, "/" + topic.lstrip("/"))
    if len(exact) > 1:
        raise InputError(
            f"{path} has sections for {' and '.join(exact)}; give the node one of those namespaces,"
            " in a replay with --node-name."
        )
    names = [full, *(key for key in exact if key.count("/") > 1)]
    chosen = [
        key for key in sections if "*" in key and any(_matches(key, n) for n in names)
    ] + exact
    if not chosen:
        problem = (
            f"{path} has no parameters for the node '{full}'; put them under '/**:' and then"
            f" '{SECTION}:'."
        )
        if warn is None or not sections:
            raise InputError(problem)
        warn(f"{problem} The file is passed over.")
    return {name: value for key in chosen for name, value in sections[key].items()}


def _named(keys: list[str], node: str, topic: str) -> list[str]:
    bare = "/" + node.rpartition("/")[2]
    for own in (node, bare):
        if own in keys:
            return [own]
    others = [key for key in keys if node == bare and key.endswith(bare) and "*" not in key]
    return [key for key in others if topic.startswith(key.removesuffix(bare) + "/")] or others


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
