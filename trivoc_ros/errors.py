"""The errors that a user can cure."""

import importlib
from typing import Any


class InputError(ValueError):
    """The input is malformed. The message names the cause and the cure."""


class MissingDependencyError(ImportError):
    """An optional library is needed. The message gives the command that installs it."""


_INSTALL = {
    "open3d": "pip install open3d (it also needs: apt install libusb-1.0-0 libegl1 libgl1)",
    "cv2": "pip install opencv-python-headless (or: apt install python3-opencv)",
    "laspy": "pip install 'laspy[lazrs]'",
    "lazrs": "pip install lazrs",
    "matplotlib": "pip install matplotlib (or: apt install python3-matplotlib)",
    "rosbags": "pip install rosbags",
    "tqdm": "pip install tqdm (or: apt install python3-tqdm)",
}


def require(module: str, purpose: str) -> Any:
    """Import an optional library where it is used, so that the rest runs without it."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise MissingDependencyError(
            f"{purpose} needs {library}, which did not load ({error}). Run: {_INSTALL[library]}"
        ) from error
