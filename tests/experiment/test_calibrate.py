"""`pardas calibrate`, against exact posteriors."""

import sys
from importlib.util import find_spec

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pardas
from pardas.experiment.building.priors import Prior
from pardas.experiment.calibrating.latent import _of_normal
from pardas.state.description import Variable

pytestmark = pytest.mark.mpi

POLYNOMIAL = """\
[model]
name = "model.py:step"

[variables]
y = { output = true }

[parameters]
a = { distribution = "uniform", min = 0, max = 1 }
b = { distribution = "uniform", min = 0, max = 2 }
c = { distribution = "uniform", min = 0, max = 5 }

[observations]
file = "data.csv"

[ensemble]
size = 20

[calibration]
steps = 5
"""
MEASURED = (
    "time,value,error_std\n0,2.1457,0.6\n2,8.7692,1.4\n4,12.388,3\n6,25.6005,5.4\n8,42.352,8.6\n"
)
STEP = "def step(state, t0, t1, rng, a, b, c):\n    return {'y': a * t1**2 + b * t1 + c}\n"


def command(workspace, *overrides, flag="--overwrite"):
    return workspace.command("calibrate", *workspace.arguments(*overrides)[1:], flag)


def calibrated(workspace, *overrides, flag="--overwrite"):
    assert command(workspace, *overrides, flag=flag) == 0, workspace.err
    return pardas.open_results(workspace.output)


@pytest.fixture
def polynomial(workspace):
    for name, text in {"walk.toml": POLYNOMIAL, "data.csv": MEASURED, "model.py": STEP}.items():
        workspace.write(name, text)
    return workspace


def test_erts_polynomial_has_the_posterior_of_quadrature(polynomial):
    found = calibrated(polynomial, "ensemble.size=2000")
    x, values, errors = np.loadtxt(MEASURED.splitlines()[1:], delimiter=",").T
    centres = (np.arange(50) + 0.5) / 50
    grid = np.array(np.meshgrid(centres, 2 * centres, 5 * centres)).reshape(3, -1)
    weights = np.exp(-0.5 * (((grid.T @ np.vander(x, 3).T - values) / errors) ** 2).sum(axis=1))
    for name, nodes, top in zip("abc", grid, (1, 2, 5), strict=True):
        mean = np.average(nodes, weights=weights)
        std = np.average((nodes - mean) ** 2, weights=weights) ** 0.5
        members = found[f"{name}_members"].values
        assert abs(members.mean() - mean) < 0.2 * std
        assert members.std() == pytest.approx(std, rel=0.15)
        assert 0 < members.min() < members.max() < top
        assert found[f"{name}_spread"] == pytest.approx(members.std(ddof=1))
    predicted = np.array([found[f"{name}_members"] for name in "abc"]).T @ np.vander(x, 3).T
    assert found.predicted_high.values == pytest.approx(np.quantile(predicted, 0.95, axis=0))
    assert found.misfit[-1].values == pytest.approx((((predicted - values) / errors) ** 2).mean(1))
    assert found.observation_time.values.tolist() == x.tolist()
    with netCDF4.Dataset(polynomial.output / "results.h5") as file:
        assert (file.method, file["observation_name"][0]) == ("es-mda", "y")


class Drift(pardas.Model):
    def advance(self, block, t0, t1, rng, speed):
        return block + speed * (t1 - t0)


DRIFT = {
    "model": {"name": Drift},
    "parameters": {"speed": {"mean": 1.0, "std": 0.5, "noise_std": 3}},
    "ensemble": {"size": 4000, "mean": 0.0, "std": 2.0, "start_time": 0},
    "calibration": {"steps": 3},
}


def drift(workspace, rows, out=None, **overrides):
    workspace.write("data.csv", "time,x\n" + rows)
    observations = {"file": str(workspace.folder / "data.csv"), "error_std": 0.7}
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    experiment = DRIFT | {"observations": observations}
    return pardas.run_experiment(experiment, out, overrides=overrides, quiet=True)


@pytest.mark.parametrize("solver", ["lapack", "petsc"][: 1 + bool(find_spec("petsc4py"))])
def test_a_linear_model_has_the_exact_posterior_of_its_start_and_parameter(workspace, solver):
    found = drift(
        workspace,
        "0,1.2\n1,2.9\n2,\n3,5.1\n",
        calibration__solver=solver,
        variables={"state": {"noise_std": 5}},
        forecast={"length": 2, "every": 2},
    )
    design, precision = np.array([[1, 0], [1, 1], [1, 3]]) / 0.7, np.diag([1 / 4, 4])
    covariance = np.linalg.inv(precision + design.T @ design)
    mean = covariance @ (precision @ [0, 1] + design.T @ [1.2, 2.9, 5.1] / 0.7)
    members = np.array([found.state_members, found.speed_members])
    assert members.mean(axis=1) == pytest.approx(mean, abs=0.03)
    assert np.cov(members) == pytest.approx(covariance, rel=0.1)
    assert found.state_outlook_mean.item() == pytest.approx(members.mean(axis=1) @ [1, 5])


def test_an_angle_is_fitted_across_its_seam(workspace):
    start = {"state": {"period": 360, "mean": 359, "std": 2}}
    found = drift(workspace, "0,1\n", variables=start)
    gain = 4 / 4.49
    assert found.state_mean.item() == pytest.approx(2 * gain - 1, abs=0.05)
    assert found.state_spread.item() == pytest.approx(0.7 * gain**0.5, rel=0.05)
    assert 0 <= found.state_members.min() < 1 and 359 < found.state_members.max() < 360
    assert found.misfit[-1].mean() < 1.2


def test_a_bounded_start_stays_inside_against_the_data(workspace):
    found = drift(workspace, "0,-3\n", variables={"state": {"min": 0, "mean": 1}})
    prior = stats.truncnorm(-0.5, np.inf, 1, 2)
    assert found.state_prior_mean.item() == pytest.approx(prior.mean(), rel=0.04)
    assert 0 < found.state_members.min() < found.state_mean < 0.5


@settings(max_examples=25)
@given(st.floats(0.5, 3), st.floats(0.1, 2), st.floats(0, 0.4), st.floats(3.1, 9), st.booleans())
def test_bounded_priors_are_cut_off(mean, std, low, high, is_log):
    prior = Prior(mean, std, min=0.0, distribution="lognormal" if is_log else "normal")
    width = np.log1p((std / mean) ** 2) ** 0.5
    whole = stats.norm(mean, std)
    if is_log:
        whole = stats.lognorm(width, scale=mean * np.exp(-(width**2) / 2))
    normal = np.linspace(-4, 4, 9)
    found = _of_normal(Variable("v", pardas.Grid(1), bounds=(low, high)), prior, normal)
    shares = (whole.cdf(found) - whole.cdf(low)) / (whole.cdf(high) - whole.cdf(low))
    assert shares == pytest.approx(stats.norm.cdf(normal), abs=1e-9)


def test_a_fifth_of_the_members_fail_and_are_named(polynomial):
    prior = calibrated(polynomial, "calibration.steps=1").c_prior_members.values
    doomed = np.sort(np.argsort(prior)[:4])
    polynomial.write(
        "other.py",
        STEP.replace("    return", f"    assert c not in {prior[doomed].tolist()}\n    return"),
    )
    found = calibrated(polynomial, "model.name=other.py:step")
    assert found.failed_member.values.tolist() == doomed.tolist()
    assert found.member.values.tolist() == sorted({*range(20)} - {*doomed})
    assert f"4 of 20 dropped: {', '.join(map(str, doomed))}" in polynomial.out
    assert np.isnan(found.misfit).all("step").values.nonzero()[0].tolist() == doomed.tolist()
    assert "AssertionError" in found.failed_cause.values[0] and not found.failed_step.any()
    assert found.c_mean == pytest.approx(found.c_members.mean())


def test_a_member_that_fails_in_the_outlook_is_left_out(polynomial):
    polynomial.write("other.py", STEP.replace("    ret", "    assert t1 < 10 or a < 0.45\n    ret"))
    found = calibrated(polynomial, "model.name=other.py:step", "forecast={length=3, every=1}")
    members = np.array([found[f"{name}_members"] for name in "abc"]).T
    assert "the outlook goes on without them" in polynomial.err and len(members) == 20
    for lead, time in enumerate((9, 10, 11)):
        expected = members[(time < 10) | (members[:, 0] < 0.45)] @ [time**2, time, 1]
        assert found.y_outlook_mean[lead] == pytest.approx(expected.mean())
        assert found.y_outlook_spread[lead] == pytest.approx(expected.std(ddof=1))


def test_parameters_are_stored_whatever_is_chosen_for_a_run(polynomial):
    found = calibrated(polynomial, "output.variables=['y']", "calibration.steps=1")
    assert [found[f"{name}_members"].size for name in "abc"] == [20] * 3


def test_a_name_that_the_predictions_have_is_refused_at_once(polynomial):
    polynomial.write("named.py", STEP.replace("c):", "c, predicted):"))
    assert (
        command(polynomial, "model.name=named.py:step", "parameters.predicted={mean=0,std=1}") == 2
    )
    assert "choose another name" in polynomial.err


def test_a_models_own_noise_is_pointed_out(workspace):
    for noise in (0, 1):
        keys = (f"model.noise_std={noise}", "ensemble.size=4", "calibration.steps=1")
        sets = [word for key in (*keys, "observations.until=1873") for word in ("--set", key)]
        out = str(workspace.folder / str(noise))
        assert workspace.command("calibrate", "nile", "-o", out, *sets) == 0
        assert ("its draws are not fitted" in workspace.out) == bool(noise)


def test_data_that_see_only_a_certain_start_are_pointed_out(polynomial):
    state = "variables.y={mean=0, std=0}"
    calibrated(polynomial, state)
    assert "1 of 5 observations fit nothing" in polynomial.err
    calibrated(polynomial, state, "ensemble.start_time=-1")
    assert "fit nothing" not in polynomial.err
    polynomial.write("data.csv", "time,value,error_std\n0,2.1,0.6\n")
    assert command(polynomial, state) == 2
    assert "1 of 1 observations fit nothing" in polynomial.err


def test_a_window_stops_where_a_value_is_missing(polynomial):
    polynomial.write("sums.py", STEP.replace("a * t1**2 + b * t1 + c", "c * (t1 - t0)"))
    polynomial.write("data.csv", "time,y\n1,2\n2,\n3,2\n4,2\n5,\n6,2\n")
    keys = ("model.name=sums.py:step", "observations.error_std=0.1", "ensemble.start_time=0")
    found = calibrated(polynomial, *keys, "observations.window=3")
    assert found.predicted_mean.values == pytest.approx(found.c_mean.item())


def test_from_python_the_prior_may_have_weights_of_zero_and_the_data_be_counts():
    prior = np.random.default_rng(0).normal(20, 2, (12, 1))
    prior = pardas.Ensemble(prior, weights=[0, 0] + [0.1] * 10)
    with pytest.warns(pardas.FilterWarning, match="Gaussian"):
        fit = pardas.ESMDA().calibrate(np.copy, prior, pardas.Observations(9, likelihood="poisson"))
    (mean,), (spread,) = fit.moments()
    squares = (mean - 9) ** 2 + 0.9 * spread**2
    assert fit.diagnostics["misfit"] == pytest.approx(squares / mean)


FRAGILE = """\
import os, signal
from pathlib import Path

def step(state, t0, t1, rng, a, b, c):
    here = Path(__file__).parent
    if (here / "out" / "checkpoint.h5").exists() and (how := (here / "how").read_text()):
        if how == "fail":
            raise ValueError("diverged")
        os.kill(os.getpid(), getattr(signal, how))
    return {"y": a * t1**2 + b * t1 + c + 0.1 * rng.normal()}
"""


@pytest.fixture
def fragile(polynomial):
    polynomial.write("model.py", FRAGILE)
    polynomial.write("how", "")
    return polynomial


def test_with_too_few_left_it_keeps_its_steps_and_resumes_bit_for_bit(fragile):
    whole = calibrated(fragile)
    fragile.write("how", "fail")
    assert command(fragile) == 1
    (line,) = fragile.err.splitlines()
    assert "0 of 20 members are left" in line and "diverged" in line and "keeps step 0" in line
    kept = pardas.open_results(fragile.output)
    assert kept.steps_done == 0 and kept.a_members.values.tolist() == [*whole.a_prior_members]
    fragile.write("how", "")
    assert calibrated(fragile, flag="--resume").identical(whole)
    assert "Resuming after step 0" in fragile.out
    assert calibrated(fragile, flag="--resume").identical(whole)


def test_resume_refuses_other_settings_and_data(polynomial):
    calibrated(polynomial)
    assert command(polynomial, "calibration.steps=6", flag="--resume") == 2
    assert "calibration.steps (5, now 6)" in polynomial.err
    for data in (MEASURED + "9,50,9\n", MEASURED.replace("0.6", "0.7")):
        polynomial.write("data.csv", data)
        assert command(polynomial, flag="--resume") == 2
        assert "are not those that" in polynomial.err
    assert pardas.open_results(polynomial.output).steps_done == 5


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("calibration.steps=0", "calibration.steps"),
        ("calibration.step=3", "'steps'"),
        ("calibration.localization=distance", "needs a radius"),
        ("observations.radius=3", "give calibration.radius"),
        ("ensemble.size=1", "needs 2 members"),
        ("ensemble.size=10000000000000", "GiB"),
        ("parameters.a.shape=[1000000, 1000000]", "GiB"),
        ("parameters.a.field={basis='sine', decay=1}", "needs a shape"),
        ("parameters={a={mean=1,std=0},b={mean=1,std=0},c={mean=1,std=0}}", "nothing is uncertain"),
    ],
)
def test_bad_input_is_refused(polynomial, override, words):
    assert command(polynomial, override) == 2
    assert words in polynomial.err and not (polynomial.output / "results.h5").exists()


def test_one_file_serves_both_commands_and_a_run_starts_from_the_posterior(polynomial):
    assert "`pardas calibrate`" in polynomial.error()
    fit = calibrated(polynomial, "filter.name=etkf")
    assert polynomial.command("check", *polynomial.arguments("filter.name=etkf")[1:2]) == 0
    assert f"misfit {fit.misfit[0].mean():.4g}" in polynomial.out
    keys = ("filter.name=none", f"ensemble.posterior={polynomial.output}", "ensemble.size=15")
    assert "would replace the input" in polynomial.error(*keys)
    polynomial.output = polynomial.folder / "run"
    assert "has 20 members" in polynomial.error(*keys, "ensemble.size=21")
    assert polynomial.run(*keys)["b_members"].tolist() == [*fit.b_members[:15]]


FIELD = """\
[model]
name = "model.py:step"

[variables]
seen = { output = true, shape = [4, 6], spacing = 10 }

[parameters]
gain = { mean = 1, std = 0.01 }

[parameters.k]
distribution = "lognormal"
mean = 2
std = 0.5
shape = [4, 6]
spacing = 10
field = { basis = "cosine", decay = 1 }

[twin]
cycles = 1
interval = 1
variable = "seen"
stride = 3

[observations]
error_std = 0.05

[ensemble]
size = 30

[filter]
name = "etkf"
"""
MODELS = """\
import sys
from importlib.util import find_spec
import numpy as np

def step(state, t0, t1, rng, gain, k):
    assert k.shape == (4, 6)
    k *= gain
    return {"seen": k}

if __name__ == "__main__":
    np.savetxt(sys.argv[3], np.loadtxt(sys.argv[1]) * float(sys.argv[2]))
else:
    import pardas

    class Block(pardas.Model):
        def advance(self, block, t0, t1, rng, gain, k):
            return gain * k.reshape(len(block), 24)

    class Built(pardas.Model):
        def __init__(self, gain, k):
            self.seen = (gain * k).reshape(1, 24)

        def advance(self, block, t0, t1, rng):
            return self.seen
"""


@pytest.fixture
def field(workspace):
    workspace.write("walk.toml", FIELD)
    workspace.write("model.py", MODELS)
    return workspace


@pytest.mark.parametrize("key", ["radius=9", "localization=adaptive"])
def test_a_field_is_fitted_where_it_is_observed(field, key):
    found = calibrated(field, f"calibration.{key}", "parameters.gain.std=0")
    error = abs(found.k_mean - found.k_truth).values
    assert error[::3, ::3].max() < 0.2 and found.k_spread[::3, ::3].max() < 0.2
    assert found.k_members.min() > 0 and found.k_members.dims == ("member", "y", "x")
    assert found.observation_position.values.tolist() == [[0, 0], [0, 30], [30, 0], [30, 30]]
    if "radius" in key:
        assert (found.k_mean == found.k_prior_mean).sum() == 20


def test_every_kind_of_model_gets_a_field(field):
    small = ("ensemble.size=3", "calibration.steps=1")
    expected = calibrated(field, *small).k_members.values
    program = f"command=['{sys.executable}', 'model.py', '{{k}}', '{{gain}}', '{{output}}']"
    for model in ("name='model.py:Block'", "name='model.py:Built'", program):
        found = calibrated(field, *small, f"model={{{model}}}").k_members.values
        assert found == pytest.approx(expected, rel=1e-9)


def test_a_run_estimates_a_field(field):
    found = field.run()
    assert abs(found["k_mean"] - found["k_truth"])[0, ::3, ::3].max() < 0.2
    assert found["k_members"].shape == (30, 4, 6)
    assert f"{found['gain_mean'][0]:.5g} ±" in field.out
