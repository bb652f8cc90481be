"""GTSAM's iSAM2, which solves again only the part of a graph that news has touched."""

from __future__ import annotations

from typing import Any

import numpy as np

from trivoc_ros.errors import require
from trivoc_ros.geometry import Array

RELINEARISED, MOST_ROUNDS = 0.02, 12


def poses_of(values: Any) -> list[Array]:
    rows = require("gtsam", "Mapping and stitching").utilities.extractPose3(values)
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = rows[:, :9].reshape(-1, 3, 3), rows[:, 9:]
    return list(poses)


class Incremental:
    def __init__(self) -> None:
        self.nodes = self.edges = 0  # that it has been given
        gtsam = require("gtsam", "Mapping and stitching")
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(RELINEARISED)
        parameters.setFactorization("QR")  # a long chain is too much for Cholesky
        parameters.relinearizeSkip, parameters.cacheLinearizedFactors = 1, False
        self._isam = gtsam.ISAM2(parameters)

    def update(self, factors: Any, values: Any) -> Any:
        """Take these factors and new poses. Returns all poses, if any may have moved."""
        if factors.size():
            self._isam.update(factors, values)
        if factors.size() <= values.size():  # so that there is no new cycle
            return None
        for _ in range(MOST_ROUNDS):
            if not self._isam.update().getVariablesRelinearized():
                break
        return self._isam.calculateEstimate()

    def covariance(self, node: int) -> Array:
        return np.array(self._isam.marginalCovariance(node))
