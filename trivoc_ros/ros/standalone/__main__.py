"""Generates `tf2_msgs` into the virtual environment, since ROS 2 from PyPI has no wheel of it."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

INTERFACE_PACKAGE = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "CMakeLists.txt": """\
cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
    "package.xml": """\
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>TFMessage alone, for ROS 2 from PyPI</description>
  <maintainer email="nobody@example.com">trivoc_ros</maintainer>
  <license>Apache-2.0</license>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
""",
}


def repair_exports(prefix: Path) -> None:
    """The wheels' CMake files name include folders of the machine that built them."""
    here = f"{sysconfig.get_path('include')};{np.get_include()}"
    for export in prefix.glob("share/*/cmake/*generator_pyExport.cmake"):
        text = re.sub(
            r'(INTERFACE_INCLUDE_DIRECTORIES ")/[^"]*',
            lambda found: found[1] + here,
            export.read_text(),
        )
        export.unlink()  # some installers link files to a cache that other environments share
        export.write_text(text)


def generate(prefix: Path) -> None:
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(prefix),
        "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ.get('PATH', '')}",
    }
    definitions = {
        "AMENT_CMAKE_ENVIRONMENT_GENERATION": "OFF",
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_PREFIX_PATH": prefix,
        "Python3_EXECUTABLE": sys.executable,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in INTERFACE_PACKAGE.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        for arguments in (
            ["-S", ".", "-B", "build", *(f"-D{key}={value}" for key, value in definitions.items())],
            ["--build", "build", "--parallel", str(min(os.cpu_count() or 1, 8))],
            ["--install", "build"],
        ):
            step = subprocess.run(
                ["cmake", *arguments], cwd=folder, env=environment, capture_output=True, text=True
            )
            if step.returncode:
                sys.exit(f"{step.stdout}{step.stderr}\nGenerating tf2_msgs failed; see above.")


def main() -> None:
    if find_spec("tf2_msgs"):
        print("tf2_msgs is there already.")
        return
    if sys.prefix == sys.base_prefix or not find_spec("ros_wheels_bootstrapper"):
        sys.exit("Run this in a virtual environment that has the ros extra: pip install '.[ros]'")
    if not shutil.which("cmake"):
        sys.exit("Generating tf2_msgs needs CMake and a compiler: apt install cmake g++ make")
    print("Generating tf2_msgs, which takes about a minute.", flush=True)
    repair_exports(Path(sys.prefix))
    generate(Path(sys.prefix))


if __name__ == "__main__":
    main()
