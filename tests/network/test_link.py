"""The link formula against 60-digit arithmetic."""

import math

import mpmath
import numpy as np
import pytest

from wpccn.network import link

GAMMAS = [*10.0 ** np.arange(-18, 12.5, 0.75), 1.0, 2.999, 3.001]


@pytest.fixture(autouse=True)
def digits():
    with mpmath.workdps(60):
        yield


def make_link(gamma, max_snr=math.inf):
    record = np.zeros(1, link.LINK)[0]
    link.describe(record, 1.0, gamma, max_snr, 0.0, 0.0)
    return record


def true_rate(ratio):
    """The root of expm1(x) / x = ratio, by the lower branch of Lambert W as in Lemma 3."""
    return -mpmath.lambertw(-mpmath.exp(-1 / ratio) / ratio, -1).real - 1 / ratio


def test_lemma_2_is_lambert_w():
    for gamma in GAMMAS:
        exact = mpmath.lambertw((mpmath.mpf(gamma) - 1) / mpmath.e).real + 1
        assert link.best_rate(gamma) == pytest.approx(float(exact), rel=1e-12, abs=0)


def test_lemma_3_is_the_lower_branch():
    for surplus in 10.0 ** np.arange(-12, 25, 0.37):
        exact = true_rate(1 + mpmath.mpf(surplus))
        assert link.affordable_rate(surplus) == pytest.approx(float(exact), rel=1e-12, abs=0)


@pytest.mark.parametrize("more", [1.001, 3, 1e4])
def test_time_and_its_slope(more):
    for gamma in GAMMAS:
        hop = make_link(gamma)
        harvest = more * 50 * hop["min_harvest"]

        def time(t, gamma=gamma):
            return 50 / true_rate(t * gamma / 50)

        found, saving = link.time_and_saving(hop, 50.0, harvest)
        assert found == pytest.approx(float(time(mpmath.mpf(harvest))), rel=1e-11, abs=0)
        slope = mpmath.diff(time, mpmath.mpf(harvest), h=mpmath.mpf(harvest) * 1e-20)
        assert saving == pytest.approx(-float(slope), rel=1e-9, abs=0)


def test_the_power_limit_caps_the_rate():
    hop = make_link(100.0, max_snr=1.0)
    assert link.time_and_saving(hop, 50.0, 1e9) == (50 / math.log(2), 0.0)
    assert hop["min_rate"] == hop["max_rate"] == math.log(2)


def test_every_multiplier_gives_a_cut_below_the_time():
    random = np.random.default_rng(0)
    for gamma, snr, multiplier, more in 10 ** random.uniform([-10, -4, -6, 0], [8, 8, 0, 3], (2000, 4)):
        hop = make_link(gamma, snr)
        harvest = more * hop["min_harvest"]
        time = link.time_and_saving(hop, 1.0, harvest)[0]
        assert link.cost_per_bit(hop, multiplier)[0] <= (time + multiplier * harvest) * (1 + 1e-12)
