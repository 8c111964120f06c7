"""ETKFIS against the Kalman filter, against quadrature, and against itself on one rank."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import pardas
from pardas import ETKF, ETKFIS, FilterWarning, InputError, Observations, RunError
from pardas.filters.corrected import subspace
from pardas.observations.operators import IndexOperator, TransformedOperator
from textbook import alone, kalman, linear_problem, lopsided, weighted_moments

both_forms = pytest.mark.parametrize("serial", [False, True], ids=["joint", "serial"])


def log_abs(values):
    return np.log(np.abs(values))


def assert_kalman(posterior, members, weights, values, matrix, errors):
    mean, covariance, _, log = kalman(*weighted_moments(members, weights), values, matrix, errors)
    found = weighted_moments(posterior.to_array(), posterior.weights)
    np.testing.assert_allclose(found[0], mean, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found[1], covariance, rtol=0, atol=1e-9)
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(log, rel=1e-9)


@pytest.mark.mpi
@both_forms
@pytest.mark.parametrize("shape", [(12, 5, 3), (5, 9, 7)], ids=["narrow", "wide"])
@pytest.mark.parametrize("kind", ["matrix", "function", "correlated"])
def test_linear_gaussian_data_give_kalman_to_rounding(serial, shape, kind):
    members, weights, values, matrix, errors = linear_problem(*shape)
    errors = errors if kind == "correlated" else np.diag(errors.diagonal())
    operator = (lambda block: block @ matrix.T) if kind == "function" else matrix
    data = Observations(values, operator, covariance=errors)
    posterior = ETKFIS(serial=serial).analyse(lopsided(members, weights), data)
    assert_kalman(posterior, members, weights, values, matrix, errors)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.integers(1, 6), st.integers(1, 6), st.integers(-2, 2), st.booleans())
def test_any_shape_and_precision_gives_kalman(size, width, count, exponent, serial):
    members, weights, values, matrix, _ = linear_problem(size, width, count)
    std = 10.0**exponent
    posterior = ETKFIS(serial=serial).analyse(
        alone(members, weights), Observations(values, matrix, std)
    )
    assert_kalman(posterior, members, weights, values, matrix, std**2 * np.eye(count))


@both_forms
@pytest.mark.parametrize(("value", "std"), [(0.3, 1e-7), (300, 1)], ids=["precise", "far"])
def test_extreme_data_give_the_etkf(serial, value, std):
    prior, data = alone(linear_problem(10, 3, 1)[0]), Observations([value], [1], std)
    found, expected = (f.analyse(prior, data) for f in (ETKFIS(serial=serial), ETKF()))
    np.testing.assert_allclose(found.moments(), expected.moments(), rtol=1e-6)


def box(values, predicted, std):
    return stats.uniform.logpdf(values - predicted, -std, 2 * std)


# The value, operator, error_std and likelihood, and the density of the error by SciPy.
SCALAR_CASES = {
    "two modes": (-1.0, log_abs, 0.15, "gaussian", stats.norm(0, 0.15)),
    "square": (2.0, np.square, 0.3, "gaussian", stats.norm(0, 0.3)),
    "outlier": (8.0, np.asarray, 0.5, "student-t", stats.t(4, 0, 0.5 / np.sqrt(2))),
    "laplace": (2.0, np.asarray, 0.5, "laplace", stats.laplace(0, 0.5 / np.sqrt(2))),
    "box": (1.0, np.asarray, 0.8, box, stats.uniform(-0.8, 1.6)),
}


@both_forms
@pytest.mark.parametrize("case", SCALAR_CASES)
def test_a_scalar_posterior_agrees_with_quadrature(serial, case):
    value, operator, std, likelihood, error = SCALAR_CASES[case]
    members = 0.5 + np.array([[-1.0], [1.0]]) / np.sqrt(2)
    mesh, step = np.linspace(-9, 10, 40_000, retstep=True)
    log = stats.norm.logpdf(mesh, 0.5) + error.logpdf(value - operator(mesh))
    mean = np.average(mesh, weights=np.exp(log))
    spread = np.sqrt(np.average((mesh - mean) ** 2, weights=np.exp(log)))
    data = Observations([value], operator, std, likelihood=likelihood)
    posterior = ETKFIS(serial=serial, particles=20_000).analyse(alone(members), data)
    tolerance = 2e-3 if serial else 0.03  # four standard errors at the joint form's ESS
    assert posterior.mean()[0] == pytest.approx(mean, abs=tolerance * spread)
    assert posterior.spread()[0] == pytest.approx(spread, rel=tolerance)
    expected = logsumexp(log) + np.log(step)
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(expected, abs=tolerance)


def test_the_serial_form_keeps_two_very_narrow_modes():
    members = 0.5 + np.array([[-1.0], [1.0]]) / np.sqrt(2)
    posterior = ETKFIS(serial=True).analyse(alone(members), Observations([1], np.square, 1e-6))
    assert posterior.mean()[0] == pytest.approx(np.tanh(0.5), abs=1e-6)


@both_forms
def test_an_operator_of_two_entries_agrees_with_quadrature(serial):
    members, weights = linear_problem(8, 2, 1)[:2]
    mesh = np.stack(np.meshgrid(*[np.linspace(-8, 14, 400)] * 2), axis=-1).reshape(-1, 2)
    density = stats.multivariate_normal(*weighted_moments(members, weights)).pdf(mesh)
    mean, covariance = weighted_moments(mesh, density * stats.norm.pdf(mesh.prod(axis=1), 5, 1))
    data = Observations([5], lambda block: block.prod(axis=1), 1)
    posterior = ETKFIS(serial=serial, particles=20_000).analyse(alone(members, weights), data)
    found, spread = weighted_moments(posterior.to_array(), weights), np.sqrt(covariance.diagonal())
    assert (abs(found[0] - mean) < 0.03 * spread).all()
    assert (abs(found[1] - covariance) < 0.08 * np.outer(spread, spread)).all()


OPERATORS = {
    "transformed": TransformedOperator(IndexOperator(np.arange(8)), log_abs),
    "function": lambda block: np.column_stack([log_abs(block[:, :7]), block[:, 7] * block[:, 8]]),
}


@pytest.mark.mpi
@both_forms
@pytest.mark.parametrize("kind", OPERATORS)
def test_neither_ranks_nor_rounds_change_a_nonlinear_answer(serial, kind, monkeypatch):
    # A simplex has equal principal variances, so its principal axes are arbitrary.
    members, filter = 1 + np.eye(6, 12) + np.eye(6, 12, 6), ETKFIS(serial=serial, particles=61)
    data = Observations(np.linspace(0, 0.7, 8), OPERATORS[kind], 0.7)
    expected = filter.analyse(alone(members), data, seed=3)
    for most in (subspace.MOST_SHARED_VALUES, 0):
        monkeypatch.setattr(subspace, "MOST_SHARED_VALUES", most)
        posterior = filter.analyse(lopsided(members), data, seed=3)
        np.testing.assert_allclose(posterior.to_array(), expected.to_array(), rtol=0, atol=1e-9)
        assert posterior.diagnostics == pytest.approx(expected.diagnostics)


def test_the_serial_form_finds_the_linear_part_of_a_function():
    prior, values = alone(linear_problem(9, 6, 1)[0] - 2.5), [-2, 0.1, -0.5]
    known = TransformedOperator(IndexOperator(np.arange(3)), log_abs)
    first, second = (
        ETKFIS(serial=True).analyse(prior, Observations(values, operator, 0.15)).to_array()
        for operator in (known, lambda block: log_abs(block[:, :3]))
    )
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-5)


@both_forms
def test_particles_outside_the_domain_have_no_weight(serial):
    members = 1 + np.array([[-1.0], [1.0]]) / np.sqrt(2)
    posterior = ETKFIS(serial=serial).analyse(alone(members), Observations([1], np.sqrt, 1e3))
    assert posterior.mean()[0] == pytest.approx(stats.truncnorm.mean(-1, 99, 1), abs=0.05)


def test_weights_that_stay_uneven_are_tempered_with_a_warning():
    data = Observations(np.ones(6), np.square, 0.01)
    with pytest.warns(FilterWarning, match="tempered"):
        posterior = ETKFIS(particles=200).analyse(alone(linear_problem(20, 6, 1)[0] - 3), data)
    assert posterior.diagnostics["tempering"] < 1 and (posterior.spread() > 0.1).all()


@pytest.mark.mpi
def test_data_that_see_a_direction_left_out_give_a_warning():
    members = linear_problem(8, 2, 1)[0] @ [[1, 1], [0, 1e-8]]
    with pytest.warns(FilterWarning, match="under 1e-6"):
        ETKFIS().analyse(lopsided(members), Observations([0], np.diff, 1e-8))


@both_forms
def test_inflation_and_petsc(serial):
    members, weights, values, matrix, _ = linear_problem(8, 4, 3)
    prior, data = alone(members, weights), Observations(values, matrix, 1)
    found = ETKFIS(serial=serial, inflation=1.2, solver="petsc").analyse(prior, data)
    np.testing.assert_allclose(found.moments(), ETKF(inflation=1.2).analyse(prior, data).moments())


@pytest.mark.mpi
def test_bad_input_is_refused_on_every_rank():
    prior, values = lopsided(linear_problem(8, 5, 1)[0]), np.zeros(5)
    for arguments in ({"particles": 3}, {"particles": 100.5}, {"serial": "yes"}):
        with pytest.raises(InputError, match=next(iter(arguments))):
            ETKFIS(**arguments)
    with pytest.raises(InputError, match="at least 20 for the 5 dimensions"):
        ETKFIS(particles=16).analyse(prior, Observations(values, None, 1))
    coupled = Observations(values, None, 1, likelihood=lambda y, h, _: -abs(y - h).max(axis=1))
    with pytest.raises(InputError, match="not the product"):
        ETKFIS(serial=True).analyse(prior, coupled)
    never = Observations(values, None, 1, likelihood=lambda y, h, _: np.full(len(h), -np.inf))
    for serial in (False, True):
        with pytest.raises(RunError, match="likelihood zero"):
            ETKFIS(serial=serial, particles=32).analyse(prior, never)


@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
def test_both_forms_beat_the_etkf_on_log_observations():
    rng, free = np.random.default_rng(0), pardas.Lorenz96(size=10, dt=0.05)
    truth = [free.advance(rng.normal(8, 1, (1, 10)), 0, 10, None)]
    for _ in range(80):
        truth.append(free.advance(truth[-1].copy(), 0, 0.05, None))
    truth, operator = np.vstack(truth), TransformedOperator(IndexOperator(np.arange(10)), log_abs)
    values = rng.normal(log_abs(truth), 0.15)
    series = [(k / 20, Observations(row, operator, 0.15)) for k, row in enumerate(values)]
    start = alone(rng.normal(truth[0], 0.3, (15, 10)))
    model = pardas.Lorenz96(size=10, dt=0.05, noise_std=0.05)

    def score(filter):
        return sum(
            cycle.log_likelihood for cycle in pardas.assimilate(model, start, series, filter)
        )

    assert min(score(ETKFIS()), score(ETKFIS(serial=True))) > score(ETKF(inflation=1.05)) + 10
