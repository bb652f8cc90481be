"""A prediction as evidence, on poses alone."""

import numpy as np
import pytest
from worlds import at

from trivoc_ros.tracking.click import click_covariance
from trivoc_ros.tracking.prediction import Prediction

UP, HELD = np.array([0, 0, 1.0]), np.zeros((6, 6))


def predicted(*deviations):
    spread = np.diag(np.array([*deviations, 0.01, 0.01, 0.01]) ** 2)
    return Prediction(at(), spread, spread, 0.1)


def test_a_free_direction_does_not_make_it_vague():
    prediction = predicted(2, 0.02, 0.02)
    assert prediction.deviation(HELD) == pytest.approx(20)
    assert prediction.deviation(np.diag([1.0, 0, 0, 0, 0, 0])) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("sigma", "pose", "foreseen", "expected"),
    [
        (0.01, at(0.3), True, True),
        (0.01, at(0.7), False, False),
        (0.01, at(yaw=0.5), False, False),
        (0.6, at(0.3), False, True),
        (2.0, at(0.1), False, False),
    ],
)
def test_a_vaguer_prediction_vouches_for_less(sigma, pose, foreseen, expected):
    prediction = predicted(sigma, sigma, sigma)
    assert prediction.foresees(pose, prediction.deviation(HELD)) == foreseen
    assert prediction.expects(pose, prediction.deviation(HELD)) == expected


def test_a_clicks_height_only_breaks_ties():
    spread = click_covariance(0.1)
    click = Prediction(at(), spread, spread, 0.1, UP)
    assert click.sigmas(at(z=30)) == 0
    assert click.oddness(at(), UP) == 0 < click.oddness(at(z=3), UP) == click.oddness(at(z=30), UP)
    assert not click.foresees(at(), 0)
