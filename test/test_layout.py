import ast
import re
import sys

import numpy as np
import pytest
from support import ROOT

from trivoc_ros.errors import MissingDependencyError, require

# A layer may import itself and those after it.
LAYERS = [
    "cli",
    "ros",
    "inspection",
    "evaluation",
    "modes",
    "messages",
    "calibration",
    "mapping",
    "tracking",
    "files",
    "matching",
    "alignment",
    "clouds",
    "solver",
    "synthetic",
    "base",
    "native",
]
ROS = re.compile(r"rclpy|tf2_ros|sensor_msgs_py|\w+_(msgs|srvs|interfaces)")
OPTIONAL = {"open3d", "cv2", "gtsam", "jinja2", "laspy", "matplotlib", "rosbags", "tqdm"}
PACKAGE = ROOT / "trivoc_ros"
MODULES = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or path.name[0] != "_"]


def layer_of(parts):
    """`parts` follow trivoc_ros. The modules at the top of the package are the base."""
    return parts[0] if parts[0] in LAYERS else "base"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_only_run_downward(layer):
    paths = [path for path in MODULES if layer_of(path.relative_to(PACKAGE).parts) == layer]
    assert paths
    for path in paths:
        for top, *rest in imports(path):
            assert top not in OPTIONAL, f"{path} must load {top} through require()"
            assert layer == "ros" or not ROS.fullmatch(top), f"{path} imports ROS"
            if top == "trivoc_ros":
                assert LAYERS.index(layer_of(rest)) >= LAYERS.index(layer), f"{path} imports {rest}"
                assert (layer, rest[0]) != ("cli", "ros"), f"{path} must work without ROS"


def test_package_xml_names_every_ros_package_that_is_imported():
    declared = set(re.findall(r"<exec_depend>(\w+)", (ROOT / "package.xml").read_text()))
    used = {top for path in MODULES for top, *_ in imports(path) if ROS.fullmatch(top)}
    assert {name.replace("tf2_ros", "tf2_ros_py") for name in used} <= declared


@pytest.mark.parametrize("library", sorted(OPTIONAL))
def test_install_advice_keeps_numpy_and_what_apt_has_is_in_package_xml(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(MissingDependencyError, match=f"numpy=={np.__version__}") as raised:
        require(library, "This")
    for key in re.findall(r"python3-\w+", str(raised.value)):
        assert f"<exec_depend>{key}<" in (ROOT / "package.xml").read_text()
