"""C++ inner loops. They take every threshold as an argument and decide nothing."""

from importlib.util import find_spec

if not find_spec(f"{__name__}.kernels"):
    raise ImportError(
        f"The kernels in {__path__[0]} are not built for this Python. If trivoc_ros is installed,"
        " leave the source folder, which hides it; otherwise run: pip install --editable ."
    )
