"""The normal scores of responses, beside SciPy's probabilities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cpbart._response.response import Response
from cpbart._response.transport import Transport
from cpbart.marginals import Parametric

POISSON = stats.poisson(4)


def transport_of(frozen):
    return Transport(Parametric(frozen).fit([1.0]), 100)


def test_a_count_has_the_scores_of_its_step_in_scipys_cdf():
    counts = np.array([0.0, 1, 4, 9, 40])  # at 40 the cdf rounds to 1
    scores = transport_of(POISSON).scores(counts)
    low, high = stats.norm.isf(POISSON.sf([counts - 1, counts]))
    assert_allclose([scores.low, scores.high], [low, high], rtol=1e-9)
    assert_allclose(scores.typical(), stats.truncnorm(low, high).median(), rtol=1e-9)


@pytest.mark.parametrize("excludes_right", [False, True])
@pytest.mark.parametrize("excludes_left", [False, True])
def test_the_scores_of_a_censored_count_hold_scipys_probability(excludes_right, excludes_left):
    low, high = np.array([[6, np.inf], [-np.inf, 2], [3, 5]]).T
    response = Response(low, high, (excludes_right, excludes_left))
    scores = transport_of(POISSON).training_scores(response)
    counts = [range(6 + excludes_right, 99), range(3 - excludes_left), range(3, 6)]
    expected = [POISSON.pmf(own).sum() for own in counts]
    assert_allclose(stats.norm.cdf(scores.high) - stats.norm.cdf(scores.low), expected, rtol=1e-9)


def test_the_score_of_a_lognormal_response_is_its_log_far_into_both_tails():
    transport = transport_of(stats.lognorm(1))
    scores = np.array([-30, -9, -0.5, 2, 9, 30])
    assert_allclose(transport.scores(np.exp(scores)).high, scores, rtol=1e-9)
    assert_allclose(transport.response(scores), np.exp(scores), rtol=1e-9)
