"""The keys that say how observations come from the state, and how a twin makes them."""

import numpy as np
import pytest
from runs import WALK
from scipy import stats

from pardas.experiment.assembly import load_experiment
from pardas.parallel.team import Team

TWIN = WALK.replace('file = "data.csv"\n', "") + "\n[twin]\ncycles = 3\ninterval = 1.0\n"
GAUGE = """\
import numpy as np

threshold = 3

def powers(block):
    return block ** np.arange(1, 4)

def cauchy(values, predicted, error_std):
    return -np.log(np.pi * error_std * (1 + ((values - predicted) / error_std) ** 2))

def undefined(block):
    return block * np.nan

def flat(block):
    return np.zeros(5)

def step(state, t0, t1, rng):
    return state
"""


@pytest.fixture
def twin(workspace):
    workspace.write("gauge.py", GAUGE)
    workspace.write("twin.toml", TWIN)
    return workspace.folder / "twin.toml"


def simulate(twin, *overrides):
    """Each cycle's truth and observations."""
    measurements = load_experiment(str(twin), overrides, Team.of(None)).measurements
    return [(measurements.truth, data) for _, data in measurements.stream()]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "log_density"),
    [
        (['operator="log-abs"'], lambda x: stats.norm.logpdf(0.5, np.log(abs(x)), 0.5)),
        (
            ["operator=gauge.py:powers", "columns.level=2"],
            lambda x: stats.norm.logpdf(0.5, x**3, 0.5),
        ),
        (["likelihood=laplace"], lambda x: stats.laplace.logpdf(0.5, x, 0.5 / 2**0.5)),
        (
            ["likelihood=student-t", "degrees_of_freedom=3"],
            lambda x: stats.t.logpdf(0.5, 3, x, 0.5 / 3**0.5),
        ),
        (["likelihood=gauge.py:cauchy"], lambda x: stats.cauchy.logpdf(0.5, x, 0.5)),
    ],
)
def test_a_table_weights_members_as_the_keys_say(workspace, twin, keys, log_density):
    workspace.write("data.csv", "time,level\n1,0.5\n")
    results = workspace.run("filter.name=sis", *(f"observations.{key}" for key in keys))
    density = np.exp(log_density(results["state_members"][:, 0]))
    assert results["weights"] == pytest.approx(density / density.sum())
    assert results["log_likelihood"] == pytest.approx([np.log(density.mean())])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("override", "operator"),
    [
        (["observations.operator=log-abs", "model.size=5"], lambda x: np.log(abs(x[::2]))),
        (["observations.operator=gauge.py:powers"], lambda x: [x[0], x[0] ** 3]),
    ],
)
def test_a_twin_observes_the_truth_through_the_operator(twin, override, operator):
    for truth, data in simulate(twin, *override, "twin.stride=2", "observations.error_std=1e-9"):
        assert data.values == pytest.approx(operator(truth), abs=1e-7)


@pytest.mark.parametrize(
    ("likelihood", "errors"),
    [
        ("gaussian", stats.norm(0, 0.5)),
        ("laplace", stats.laplace(0, 0.5 / 2**0.5)),
        ("student-t", stats.t(4, 0, 0.5 / 2**0.5)),
        ("gauge.py:cauchy", stats.norm(0, 0.5)),
    ],
)
def test_a_twin_draws_errors_from_the_likelihood(twin, likelihood, errors):
    cycles = simulate(twin, f"observations.likelihood={likelihood}", "model.size=5000")
    drawn = np.concatenate([data.values - truth for truth, data in cycles])
    assert stats.kstest(drawn, errors.cdf).pvalue > 1e-3


@pytest.mark.mpi
@pytest.mark.parametrize("noisy", [True, False])
def test_truth_noise_concerns_the_truth_alone(workspace, twin, noisy):
    keys = [f"twin.truth_noise={str(noisy).lower()}", "ensemble.std=0", "model.size=200"]
    results = workspace.run(*keys, experiment=twin)
    assert results["state_truth"][0].std() == pytest.approx(float(noisy), rel=0.2)
    assert np.mean(results["state_forecast_spread"][0] ** 2) == pytest.approx(1, rel=0.2)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["observations.operator=logabs"], ["observations.operator", "'log-abs'"]),
        (["observations.operator=gauge.py:threshold"], ["observations.operator", "not a function"]),
        (["observations.operator=gauge.py:flat"], ["observations.operator", "shape (5,)"]),
        (["observations.operator=gauge.py:cauchy"], ["observations.operator", "TypeError"]),
        (["observations.likelihood=laplas"], ["observations.likelihood", "'laplace'"]),
        (["observations.likelihood=absent.py:f"], ["observations.likelihood", "absent.py"]),
        (["observations.degrees_of_freedom=5"], ["observations.degrees_of_freedom", "student-t"]),
        (["twin.truth_noise=false", "model.name=gauge.py:step"], ["twin.truth_noise", "built-in"]),
    ],
)
def test_bad_keys_are_named(workspace, twin, overrides, words):
    line = workspace.error(*overrides, experiment=twin)
    assert all(word in line for word in words), line


@pytest.mark.mpi
def test_a_truth_that_cannot_be_observed_is_not_a_missing_value(workspace, twin):
    line = workspace.error("observations.operator=gauge.py:undefined", status=1, experiment=twin)
    assert "nan for observation 0 of the twin's truth" in line
