import pytest

pytest.importorskip("gtsam", reason="GTSAM is not installed")
