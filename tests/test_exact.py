"""The exact filters against published values, closed forms and each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.linalg import expm, solve_continuous_lyapunov

from pardas import InputError, Observations, RunError
from pardas.exact import fokker_planck_filter, kalman_filter
from pardas.experiment.settings.presets import FOLDER
from textbook import kalman, linear_problem

MESH = np.linspace(-6, 6, 241)
ONE = [(1, Observations([0.5], error_std=1))]


def table(name, error_std):
    rows = np.loadtxt(FOLDER / name, delimiter=",", skiprows=1)
    return [(time, Observations([value], error_std=error_std)) for time, value in rows]


def on_mesh(series, mesh=MESH, **changes):
    arguments = {"density": stats.norm.pdf(mesh), "drift": np.negative, "noise_std": 0.8} | changes
    return list(fokker_planck_filter(mesh, observations=series, **arguments))


def test_nile():
    series, model = table("nile.csv", 15099**0.5), {"noise_std": 1469.1**0.5, "start_time": 1871}
    years = {estimate.time: estimate for estimate in kalman_filter(0, 1e7, series, **model)}
    means = [years[year].mean[0] for year in (1871, 1899, 1920, 1970)]
    assert means == pytest.approx([1118.311, 1037.222, 849.071, 798.370], abs=1e-3)
    assert years[1970].covariance[0, 0] == pytest.approx(4032.158, abs=1e-3)
    assert sum(e.log_likelihood for e in years.values()) == pytest.approx(-641.586, abs=1e-3)
    informed = kalman_filter(1000, 1e5, series, **model)
    assert sum(e.log_likelihood for e in informed) == pytest.approx(-639.301, abs=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([0, 0.3, 5, 2000]))
def test_kalman_filter_matches_the_dense_formulas(seed, elapsed):
    members, _, values, matrix, errors = linear_problem(9, 4, 3, seed)
    mean, covariance = members.mean(axis=0), np.cov(members.T)
    drift = np.triu(members[:4], 1) / 3 - np.diag([0.5, 1, 2, 3])
    step, steady = expm(drift * elapsed), solve_continuous_lyapunov(drift, -0.49 * np.eye(4))
    forecast = step @ (covariance - steady) @ step.T + steady
    expected = kalman(step @ mean, forecast, values, matrix, errors)
    series = [(elapsed, Observations(values, matrix, covariance=errors))]
    (found,) = kalman_filter(mean, covariance, series, drift=drift, noise_std=0.7)
    np.testing.assert_allclose(found.mean, expected[0], atol=1e-9)
    np.testing.assert_allclose(found.covariance, expected[1], atol=1e-9)
    assert found.log_likelihood == pytest.approx(expected[3])


@pytest.mark.parametrize(
    ("noise_std", "means"),
    [
        (0.5, [1.009, 1.023, 0.728, -0.811, -1.035, -1.009]),
        (0.6, [1.014, 1.032, 0.541, -0.804, -1.049, -1.014]),
        (0.7, [1.020, 1.043, 0.374, -0.787, -1.064, -1.021]),
        (1.0, [1.044, 1.079, 0.119, -0.732, -1.111, -1.044]),
    ],
)
def test_double_well_means(noise_std, means):
    mesh = np.linspace(-2.5, 2.5, 251)
    found = on_mesh(
        table("double-well.csv", 0.1**0.5),
        mesh,
        density=stats.norm.pdf(mesh, 1, 0.1**0.5),
        drift=lambda u: 4 * u - 4 * u**3,
        noise_std=noise_std,
    )
    assert [estimate.mean[0] for estimate in found] == pytest.approx(means, abs=0.005)


@pytest.mark.parametrize(("rate", "drift"), [(-1, np.negative), (0, lambda u: 0)])
def test_ornstein_uhlenbeck_matches_the_kalman_filter(rate, drift):
    values = {0: 0.4, 0.3: -0.8, 1: np.nan, 2.5: 1.5}
    series = [(time, Observations([value], error_std=0.5)) for time, value in values.items()]
    exact = kalman_filter(0, 1, series, drift=rate, noise_std=0.8)
    for found, expected in zip(on_mesh(series, drift=drift), exact, strict=True):
        assert found.mean == pytest.approx(expected.mean, abs=1e-3)
        assert found.covariance == pytest.approx(expected.covariance, abs=1e-3)
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=2e-3)
        density = stats.norm.pdf(MESH, expected.mean[0], expected.covariance[0, 0] ** 0.5)
        assert found.density == pytest.approx(density, abs=2e-3)


def test_far_data_draw_on_tails_below_rounding():
    series = [(4, Observations([6.0], error_std=0.1))]
    mesh = np.linspace(-3, 7, 401)
    (found,) = on_mesh(series, mesh, density=stats.norm.pdf(mesh, 0, 0.5), noise_std=0.7)
    (expected,) = kalman_filter(0, 0.25, series, drift=-1, noise_std=0.7)
    assert expected.log_likelihood < -60
    assert found.mean == pytest.approx(expected.mean, abs=0.005)


def test_any_operator_and_likelihood_match_quadrature():
    def moment(power):
        def joint(u):
            return u**power * stats.norm.pdf(u) * stats.t.pdf(2, 4, np.exp(u), 0.5 / 2**0.5)

        return integrate.quad(joint, -6, 6, points=[0.7])[0]

    (found,) = on_mesh([(0, Observations([2.0], np.exp, 0.5, likelihood="student-t"))])
    assert found.mean[0] == pytest.approx(moment(1) / moment(0), abs=1e-4)
    assert found.log_likelihood == pytest.approx(np.log(moment(0)), abs=1e-4)


def observed(operator=None, **likelihood):
    return {"observations": [(1, Observations([0.5], operator, 1, **likelihood))]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mean": np.nan}, "mean must be a finite"),
        ({"covariance": -1}, "negative eigenvalue"),
        ({"mean": [0, 0], "covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": np.eye(2)}, "covariance has shape"),
        ({"drift": np.inf}, "drift holds"),
        ({"noise_std": np.nan}, "noise_std"),
        ({"start_time": 2}, "time of cycle 0"),
        ({"observations": [(1, 0.5)]}, "pair"),
        (observed(np.abs), "linear"),
        (observed(np.log), "linear"),
        (observed(lambda x: x + 1), "linear"),
        (observed(lambda x: 1e-12 * x**2), "linear"),
        (observed(likelihood="laplace"), "Gaussian"),
    ],
)
def test_kalman_filter_refuses(changes, message):
    with pytest.raises(InputError, match=message):
        list(kalman_filter(**{"mean": 0, "covariance": 1, "observations": ONE} | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": MESH**3}, "evenly spaced"),
        ({"mesh": MESH[::-1]}, "increasing"),
        ({"density": MESH}, "density"),
        ({"noise_std": 0}, "noise_std"),
        ({"drift": lambda u: u * np.nan}, "drift"),
    ],
)
def test_fokker_planck_filter_refuses(changes, message):
    with pytest.raises(InputError, match=message):
        on_mesh(ONE, **changes)


def test_fokker_planck_filter_never_returns_nan():
    with pytest.raises(RunError, match="NaN at the mesh point -6"):
        on_mesh(observed(lambda u: np.where(u < 0, np.nan, u))["observations"])
    with pytest.raises(RunError, match="likelihood zero"):
        on_mesh(observed(likelihood=lambda _, y, std: np.log(0 * y))["observations"])
