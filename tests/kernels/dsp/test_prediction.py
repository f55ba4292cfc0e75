"""The prediction kernels, against the textbook's methods."""

import numpy as np
import pytest
from scipy import linalg, signal

from a2sb_trt_kernels.dsp.prediction import LinearPredictor
from tests.support.audio import db, music, noise

AUDIO = (music(6000) + 0.01 * noise(6000)).astype(np.float64)


def burg(runs, order):
    """With the forward and backward errors kept, and summed over the runs."""
    a, errors = np.ones(1), [(run, run) for run in runs]
    for _ in range(order):
        pairs = [(forward[1:], backward[:-1]) for forward, backward in errors]
        k = -2 * sum(f @ b for f, b in pairs) / sum(f @ f + b @ b for f, b in pairs)
        a, errors = np.r_[a, 0] + k * np.r_[0, a[::-1]], [(f + k * b, b + k * f) for f, b in pairs]
    return a


@pytest.mark.parametrize("order", [2, 31, 300])
@pytest.mark.parametrize(
    "runs", [[(0, 6000)], [(0, 2000), (2100, 6000)], [(5, 9), (20, 120), (130, 3001), (3002, 5000)]]
)
def test_burgs_method(runs, order):
    found = LinearPredictor(AUDIO, np.array(runs), order).coefficients
    assert db(burg([AUDIO[a:b] for a, b in runs], order), found) > 90


@pytest.fixture
def predictor():
    return LinearPredictor(AUDIO, np.array([(0, 6000)]), 50)


def test_extrapolation_leaves_no_prediction_error(predictor):
    longer = np.r_[AUDIO[:99], predictor.extrapolate(AUDIO[:99], 200)]
    assert abs(signal.lfilter(predictor.coefficients, 1, longer)[99:]).max() < 1e-12


@pytest.mark.parametrize("count", [1, 17, 130])
def test_interpolation_is_the_least_squares_solution(predictor, count):
    audio, gap = AUDIO[: 100 + count].copy(), slice(50, 50 + count)
    audio[gap] = 0
    errors = linalg.convolution_matrix(predictor.coefficients, len(audio), "valid")
    expected = linalg.lstsq(errors[:, gap], -errors @ audio)[0]
    assert db(expected, predictor.interpolate(audio[:50], count, audio[gap.stop :])) > 100
    places = np.delete(np.arange(len(audio)), gap)
    assert db(expected, predictor.estimate(places, audio[places], range(50, gap.stop))) > 80


def test_runs_outside_the_samples_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        LinearPredictor(AUDIO, np.array([(0, 6001)]), 4)
