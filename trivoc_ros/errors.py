"""The errors that a user can cure."""

import importlib
from typing import Any

import numpy as np


class InputError(ValueError):
    """The input is malformed. The message names the cause and the cure."""


class MissingDependencyError(ImportError):
    """An optional library is needed. The message gives the command that installs it."""


# For each library, its name on PyPI, and what apt has of it or for it.
_PACKAGES = {
    "open3d": ("open3d", "It also needs: apt install libusb-1.0-0 libegl1 libgl1"),
    "cv2": ("opencv-python-headless", "Beside ROS 2, prefer: apt install python3-opencv"),
    "gtsam": ("gtsam", ""),
    "jinja2": ("jinja2", "Beside ROS 2, prefer: apt install python3-jinja2"),
    "laspy": ("'laspy[lazrs]'", ""),
    "lazrs": ("lazrs", ""),
    "lz4": ("lz4", ""),
    "mcap": ("mcap", ""),
    "zstandard": ("zstandard", ""),
    "matplotlib": ("matplotlib", "Beside ROS 2, prefer: apt install python3-matplotlib"),
    "pye57": ("pye57", ""),
    "rosbags": ("rosbags", ""),
    "tqdm": ("tqdm", "Beside ROS 2, prefer: apt install python3-tqdm"),
}


def require(module: str, purpose: str) -> Any:
    """Import an optional library where it is used, so that the rest runs without it."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        package, apt = _PACKAGES[library]
        # Left free, pip may replace the NumPy that the system's SciPy and ROS 2 were built for.
        command = f"pip install {package} numpy=={np.__version__}"
        raise MissingDependencyError(
            f"{purpose} needs {library}, which did not load ({error}). Run: {command}"
            + (f" ({apt})" if apt else "")
        ) from error
