import os
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BUILT_IN_PLACE = (
    ROOT / f"trivoc_ros/native/kernels{sysconfig.get_config_var('EXT_SUFFIX')}"
).exists()

# colcon starts pytest in the source folder, which would hide the package that it built.
if not BUILT_IN_PLACE:
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
sys.path.append(str(ROOT))  # for the benchmarks' data readers
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Many nodes start at once here, which can crash Fast DDS's type lookup.
os.environ["FASTDDS_DEFAULT_PROFILES_FILE"] = str(ROOT / "config/fastdds_no_type_lookup.xml")
DATA = Path(os.environ.get("TRIVOC_DATA", ROOT.parent / "shared" / "data")).resolve()


@pytest.fixture(autouse=True, scope="session")
def _away_from_the_source(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"no real scans at {DATA}; set TRIVOC_DATA")
    return DATA


@pytest.fixture(scope="session")
def open3d():
    return pytest.importorskip("open3d", reason="Open3D is not installed")


@pytest.fixture(scope="session")
def opencv():
    return pytest.importorskip("cv2", reason="OpenCV is not installed")
