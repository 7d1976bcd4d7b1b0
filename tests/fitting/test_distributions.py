import numpy as np
import pytest
from scipy import stats

import fluidq
from fluidq.fitting.distributions import fit_censored, fit_times


def accepted(fitted):
    """The network that has this service time."""
    entry = {"name": "a", "server": "s", "service_time": fitted.mean}
    return fluidq.Network.from_dict({"classes": [entry | fitted.shape_keys("service")]})


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("gamma", stats.expon(scale=3)),
        ("gamma", stats.gamma(4)),
        ("lognormal", stats.lognorm(0.8)),
        ("weibull", stats.weibull_min(2, scale=10)),
        ("normal", stats.norm(16, 2)),
        ("uniform", stats.uniform(2, 5)),
        ("triangular", stats.triang(0.2, 5, 5)),
    ],
)
def test_a_sample_shows_its_family(name, truth):
    network = accepted(fit_times(truth.rvs(20_000, random_state=0)))
    assert network.floor.of_class(0).service_distribution.name == name
    assert network.service_time[0] == pytest.approx(truth.mean(), rel=0.02)
    assert network.service_scv[0] == pytest.approx(truth.var() / truth.mean() ** 2, rel=0.06)


def test_times_with_two_peaks_keep_them():
    draw = np.random.default_rng(0)
    times = draw.normal(draw.choice([2, 20], 5000), 0.2)
    samples = accepted(fit_times(times)).floor.of_class(0).service_distribution.samples
    assert np.mean(np.abs(np.array(samples) - 11) > 8) > 0.98


@pytest.mark.parametrize("seed", range(30))
def test_any_sample_gives_a_valid_time_with_its_mean(seed):
    draw = np.random.default_rng(seed)
    times = draw.gamma(10 ** draw.uniform(-1.5, 5), size=draw.choice([1, 6, 40, 400]))
    times = np.r_[times.round(draw.choice([0, 8])), times.mean()]
    assert accepted(fit_times(times)).service_time[0] == pytest.approx(times.mean())


@pytest.mark.parametrize("truth", [stats.expon(scale=3), stats.weibull_min(2, scale=3)])
def test_patience_is_found_although_most_were_served_first(truth):
    patience = truth.rvs(20_000, random_state=0)
    offered = stats.expon(scale=1.5).rvs(20_000, random_state=1)
    gave_up = patience < offered
    fitted = fit_censored(patience[gave_up], offered[~gave_up])
    assert patience[gave_up].mean() < 0.7 * truth.mean()
    assert fitted.mean == pytest.approx(truth.mean(), rel=0.04)
    assert fitted.scv == pytest.approx(truth.var() / truth.mean() ** 2, rel=0.1)
