"""Parameters that are estimated along with the state."""

import numpy as np
import pytest
from runs import WALK

from pardas import assimilate
from pardas.experiment.assembly import load_experiment
from pardas.parallel.random import derive
from pardas.parallel.team import Team

TIMES, VALUES = [1, 3, 3.5, 7.5], [0.5, 2.25, 2.5, 6.0]
DRIFT = """\
from dataclasses import dataclass
import pardas

def step(state, t0, t1, rng, drift):
    return state + drift * (t1 - t0)

def echo(state, t0, t1, rng, drift):
    return [drift]

@dataclass
class Fields(pardas.Model):
    drift: float
    def advance(self, block, t0, t1, rng):
        return block + self.drift * (t1 - t0)

class Derived(pardas.Model):
    def __init__(self, drift=0.0):
        self.twice = 2 * drift
    def initial_state(self):
        return [self.twice]
    def advance(self, block, t0, t1, rng):
        return block + self.twice / 2 * (t1 - t0)

class Own(Derived):
    def __init__(self):
        self.twice = 0.0
    def with_parameters(self, values):
        other = Own()
        other.twice = 2 * values["drift"]
        return other

class Fussy(Derived):
    def __init__(self, drift=0.0):
        super().__init__(drift)
        assert drift < 0.1, "too fast"

built, built_fields = Derived(), Fields(0.0)
"""
PROGRAM = """command = ["awk", "-v", "d={drift}", "-v", "a={t0}", "-v", "b={t1}",
    '{ printf "%.17g\\n", $1 + d * (b - a) > "output.txt" }', "{input}"]"""
PRIOR = "\n[parameters]\ndrift = { mean = 0.2, std = 0.5 }\n"
FUNCTION = 'name = "drift.py:step"'


def use(workspace, model=FUNCTION, twin=False):
    text = WALK.replace('name = "random-walk"', model) + PRIOR
    if twin:
        text = text.replace('file = "data.csv"', "") + "[twin]\ncycles = 3\ninterval = 1.0\n"
    workspace.write("walk.toml", text)
    workspace.write("drift.py", DRIFT)
    rows = "".join(f"{time},{value}\n" for time, value in zip(TIMES, VALUES, strict=True))
    workspace.write("data.csv", f"time,level\n{rows}")


def kalman(mean, covariance, first=0, noise_std=0.0):
    """Means and standard deviations of (state, drift). The drift takes its step first."""
    found = []
    for elapsed, value in zip(np.diff([0, *TIMES])[first:], VALUES[first:], strict=True):
        move = np.array([[1, elapsed], [0, 1]])
        mean = move @ mean
        covariance = move @ (covariance + np.diag([0, noise_std**2 * elapsed])) @ move.T
        gain = covariance[0] / (covariance[0, 0] + 0.5**2)
        mean = mean + gain * (value - mean[0])
        covariance = covariance - np.outer(gain, covariance[0])
        found.append([*mean, *np.sqrt(np.diag(covariance))])
    return np.array(found)


def moments(results):
    names = ("state_mean", "drift_mean", "state_spread", "drift_spread")
    return np.column_stack([results[name] for name in names])


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["step", "Fields", "Derived", "Own", "built_fields", "program"])
def test_the_etkf_is_the_augmented_kalman_filter(workspace, kind):
    use(workspace, PROGRAM if kind == "program" else f'name = "drift.py:{kind}"')
    results = workspace.run()
    workspace.write("data.csv", f"time,level\n{TIMES[0]},{VALUES[0]}\n")
    first = workspace.run()
    members = np.column_stack([first["state_members"], first["drift_members"]])
    expected = kalman(members.mean(axis=0), np.cov(members.T), first=1)
    np.testing.assert_allclose(moments(results)[1:], expected, rtol=1e-9)


def test_the_prior_and_the_random_walk_have_their_stated_sizes(workspace):
    use(workspace)
    found = moments(workspace.run("ensemble.size=1000", "parameters.drift.noise_std=0.3"))
    expected = kalman(np.array([0, 0.2]), np.diag([1, 0.25]), noise_std=0.3)
    standard_error = np.tile(expected[:, 2:], 2) / np.sqrt(1000)
    assert (abs(found - expected) < 4 * standard_error).all()


def test_the_model_never_gets_a_value_outside_the_limits(workspace):
    use(workspace, 'name = "drift.py:echo"')
    limits = "parameters.drift={mean=0.2, std=0.5, noise_std=0.1, min=0, max=0.3}"
    given = workspace.run(limits)["state_forecast_mean"]
    assert 0 < given[0] < 0.3 and given.min() >= 0 and given.max() <= 0.3 + 1e-15


def test_a_value_in_model_is_the_truth_and_is_kept_from_the_members(workspace):
    use(workspace, 'name = "drift.py:Derived"', twin=True)
    workspace.write(
        "walk.toml", (workspace.folder / "walk.toml").read_text().replace("mean = 0.0", "")
    )
    runs = [workspace.run(f"model.drift={truth}") for truth in (0.7, 5)]
    assert runs[0]["drift_truth"].tolist() == [0.7] * 3
    np.testing.assert_allclose(np.diff(runs[0]["state_truth"][:, 0]), 0.7)
    assert runs[0]["state_forecast_mean"][0] == runs[1]["state_forecast_mean"][0]
    assert workspace.run("twin.model.drift=0.9")["drift_truth"].tolist() == [0.9] * 3


def test_without_a_twin_that_value_is_said_to_be_unused(workspace):
    use(workspace)
    workspace.run("model.drift=3")
    assert "its value in [model] is not used" in workspace.out


def test_the_resolved_file_repeats_a_truth_drawn_from_the_prior(workspace):
    use(workspace, 'name = "lorenz96"', twin=True)
    results = workspace.run("twin.interval=0.1", "parameters={forcing={mean=7, std=1}}")
    assert results["forcing_truth"][0] not in (7, 8)
    workspace.write("again.toml", results["experiment"])
    again = workspace.run(experiment=workspace.folder / "again.toml")
    np.testing.assert_array_equal(again["forcing_members"], results["forcing_members"])


def test_a_built_in_models_forcing_is_recovered(workspace):
    settings = "twin.cycles=40", "model.forcing=8", "parameters.forcing={mean=6, std=1.5}"
    results = workspace.run(*settings, experiment="lorenz96")
    assert abs(results["forcing_mean"][-1] - 8) < 3 * results["forcing_spread"][-1] < 0.5


@pytest.mark.mpi
def test_a_certain_parameter_leaves_each_members_noise_as_it_was(workspace):
    plain = workspace.run("model.noise_std=0.7")
    certain = workspace.run("parameters.noise_std={mean=0.7, std=0}")
    np.testing.assert_allclose(certain["state_members"], plain["state_members"], atol=1e-12)


def test_a_truth_without_noise_has_none_when_the_noise_is_estimated(workspace):
    use(workspace, 'name = "random-walk"', twin=True)
    unknown = "parameters={noise_std={mean=1, std=0.1, min=0}}"
    assert np.ptp(workspace.run(unknown, "twin.truth_noise=false")["state_truth"]) == 0


REFUSED = [
    (["parameters.drift=3"], "parameters.drift: must be a table"),
    (["parameters.drift={mean=1}"], "must be a table"),
    (["parameters.drift.noise=1"], "did you mean 'noise_std'"),
    (["parameters.drift.std=-1"], "std must be a finite number at least 0"),
    (["parameters.drift.mean=nan"], "mean must be a finite number"),
    (["parameters.drift.min=1"], "mean must be a finite number at least 1"),
    (["parameters.drift.min=1", "parameters.drift.max=0"], "must be below max"),
    (["parameters.a/b={mean=1, std=1}"], "only letters"),
    (["parameters.drif={mean=1, std=1}"], "did you mean 'drift'"),
    (["model.name=drift.py:Derived", "parameters.twice={mean=1, std=1}"], "parameters.twice"),
    (["model.name=drift.py:built"], "already built"),
    (["model.name=drift.py:Fussy"], "too fast"),
    (["model.name=lorenz96"], "parameters.drift: unknown key"),
    (["model.name=lorenz96", "parameters={size={mean=40, std=1}}"], "whole number"),
    (["model.drift=fast"], "the true value"),
]


@pytest.mark.mpi
def test_bad_keys_are_refused(workspace):
    use(workspace, twin=True)
    for overrides, words in REFUSED:
        assert words in workspace.error(*overrides)


@pytest.mark.mpi
def test_a_value_that_the_model_refuses_fails_the_member(workspace):
    message = workspace.error("parameters.noise_std={mean=0, std=1}", status=1)
    assert "failed for member" in message and "min and max" in message


@pytest.mark.mpi
def test_the_draws_do_not_depend_on_the_ranks(workspace):
    use(workspace)
    workspace.write("data.csv", "time,level\n4,1\n")
    found = workspace.run("parameters.drift.noise_std=0.3", "ensemble.size=2")["drift_members"]
    path, alone = str(workspace.folder / "walk.toml"), Team.alone()
    experiment = load_experiment(path, ["parameters.drift.noise_std=0.3"], alone)
    start = experiment.start.draw(2, derive(1, "start"), alone)
    stream = experiment.measurements.stream()
    (cycle,) = assimilate(experiment.model, start, stream, experiment.filter, seed=1)
    np.testing.assert_allclose(found, cycle.ensemble.local[:, 1], rtol=1e-10)
