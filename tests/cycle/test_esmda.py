"""ES-MDA against dense formulas and exact posteriors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from pardas import ESMDA, FilterWarning, Grid, InputError, Observations, RunError
from pardas.parallel import partition
from pardas.parallel.random import derive
from textbook import alone, gaspari_cohn, kalman, linear_problem, lopsided

pytestmark = pytest.mark.mpi


def dense(forward, members, values, errors, steps, gain_of, fails=lambda member: False):
    """The method as published, with pardas's random numbers."""
    alive, members = np.ones(len(members), bool), members.copy()
    for step in range(1, steps + 1):
        alive &= [not fails(member) for member in members]
        noise = alone(members).random(derive(0, "step", step), "perturb").normal(len(values))[alive]
        noise = (noise - noise.mean(axis=0)) @ np.linalg.cholesky(steps * errors).T
        predicted = np.array([forward(member) for member in members[alive]])
        gain = gain_of(members[alive], predicted, steps * errors)
        members[alive] += (values + noise - predicted) @ gain.T
    return members[alive & [not fails(member) for member in members]]


def covariances(members, predicted):
    joint, width = np.cov(members.T, predicted.T), members.shape[1]
    return joint[:width, width:], joint[width:, width:]


def plain(members, predicted, errors):
    cross, own = covariances(members, predicted)
    return cross @ np.linalg.inv(own + errors)


def adaptive(members, predicted, errors):
    cross, own = covariances(members, predicted)
    correlations = cross / np.outer(members.std(axis=0, ddof=1), np.sqrt(own.diagonal()))
    gain = np.zeros(cross.shape)
    for entry, kept in enumerate(np.abs(correlations) > 3 / np.sqrt(len(members))):
        gain[entry, kept] = np.linalg.solve((own + errors)[np.ix_(kept, kept)], cross[entry, kept])
    return gain * correlations**2 / (correlations**2 + 9 / len(members))


def assert_close(posterior, expected):
    np.testing.assert_allclose(posterior.to_array(), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("solver", ["lapack", pytest.param("petsc", marks=pytest.mark.hpc)])
@pytest.mark.parametrize("count", [4, 20], ids=["p<N", "p>N"])
def test_it_equals_the_dense_formulas(count, solver):
    members, _, values, matrix, errors = linear_problem(11, 6, count)

    def forward(member):
        return np.sin(matrix @ member)

    prior, data = lopsided(members), Observations(values, covariance=errors)
    posterior = ESMDA(steps=3, solver=solver).calibrate(forward, prior, data)
    assert_close(posterior, expected := dense(forward, members, values, errors, 3, plain))
    assert_close(prior, members)
    misfits = np.array([forward(member) for member in expected]) - values
    squares = np.sum(misfits * np.linalg.solve(errors, misfits.T).T, axis=1) / count
    assert posterior.diagnostics["misfit"] == pytest.approx(squares.mean())
    assert posterior.diagnostics["solver"] == solver


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([3, 60]), st.sampled_from([1, 40]))
def test_adaptive_localization_equals_a_system_for_each_entry(seed, count, copies):
    rng = np.random.default_rng(seed)
    members = np.repeat(rng.normal(size=(25, 4)), copies, axis=1)
    members += 0.01 * rng.normal(size=members.shape)
    matrix, values = rng.normal(size=(count, 4)) ** 3 + [4, 0, 0, 0], rng.normal(size=count)

    def forward(member):
        return matrix @ member[::copies]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "CHUNK", 512)
        posterior = ESMDA(steps=2, localization="adaptive").calibrate(
            forward, lopsided(members), Observations(values, None, 3.0)
        )
    assert_close(posterior, dense(forward, members, values, 9 * np.eye(count), 2, adaptive))


@pytest.mark.parametrize("solver", ["lapack", pytest.param("petsc", marks=pytest.mark.hpc)])
def test_a_radius_tapers_both_covariances(solver):
    members, _, values, matrix, _ = linear_problem(9, 15, 4)
    places = np.array([1.5, 4, 5, 12])

    def tapered(members, predicted, errors):
        cross, own = covariances(members, predicted)
        own *= gaspari_cohn(np.abs(places[:, None] - places), 5)
        cross *= gaspari_cohn(np.abs(np.arange(15)[:, None] - places), 5)
        return cross @ np.linalg.inv(own + errors)

    data = Observations(values, None, 0.5, coordinates=places)
    prior = lopsided(members, space=Grid(15))
    posterior = ESMDA(steps=2, radius=5, solver=solver).calibrate(matrix.dot, prior, data)
    assert_close(posterior, dense(matrix.dot, members, values, np.eye(4) / 4, 2, tapered))


def test_a_linear_model_gets_the_exact_posterior():
    _, _, values, matrix, errors = linear_problem(1, 3, 5)
    members = np.random.default_rng(1).normal(size=(4000, 3))
    posterior = ESMDA(steps=4).calibrate(
        matrix.dot, members, Observations(values, covariance=errors)
    )
    mean, covariance, *_ = kalman(np.zeros(3), np.eye(3), values, matrix, errors)
    np.testing.assert_allclose(posterior.mean(), mean, atol=0.05)
    np.testing.assert_allclose(np.cov(posterior.to_array().T), covariance, atol=0.05)


def test_erts_polynomial_is_near_its_posterior_by_quadrature():
    highs, powers = np.array([1, 2, 5]), np.vander(np.arange(0.0, 10, 2), 3)
    values, std = np.array([2.1457, 8.7692, 12.3880, 25.6005, 42.3520]), [0.6, 1.4, 3, 5.4, 8.6]
    nodes = (np.indices((50, 50, 50)).reshape(3, -1).T + 0.5) / 50 * highs
    weights = np.exp(-np.sum(((nodes @ powers.T - values) / std) ** 2, axis=1) / 2)
    mean = np.average(nodes, axis=0, weights=weights)
    spread = np.sqrt(np.cov(nodes.T, aweights=weights).diagonal())
    prior = np.random.default_rng(0).normal(size=(2000, 3))
    posterior = ESMDA().calibrate(
        lambda normal: powers @ (highs * ndtr(normal)), prior, Observations(values, None, std)
    )
    fitted = highs * ndtr(posterior.to_array())
    assert (np.abs(fitted.mean(axis=0) - mean) < 0.2 * spread).all()
    np.testing.assert_allclose(fitted.std(axis=0), spread, rtol=0.15)


@pytest.mark.parametrize("localization", [None, "adaptive"])
def test_failed_members_are_dropped_and_named(localization):
    members, _, values, matrix, _ = linear_problem(40, 3, 4)
    members[::5, 0] = 99

    def forward(member):
        if member[0] > 50 and member[1] > 3:
            raise ValueError("too wet")
        return matrix @ member * (np.nan if member[0] > 50 else 1)

    method, data = ESMDA(steps=2, localization=localization), Observations(values, None, 2.0)
    with pytest.warns(FilterWarning, match="8 member.* dropped: 0, 5, 10, 15, 20, 25, 30, 35"):
        posterior = method.calibrate(forward, lopsided(members), data)
    gain = adaptive if localization else plain
    assert_close(
        posterior, dense(forward, members, values, 4 * np.eye(4), 2, gain, lambda m: m[0] > 50)
    )
    assert posterior.diagnostics["failed"] == 8
    with pytest.raises(RunError, match="32 of 40 members are left, and calibration needs 33"):
        ESMDA(min_members=33).calibrate(forward, members, data)


def test_missing_data_are_left_out_of_the_predictions():
    members, _, values, matrix, _ = linear_problem(9, 3, 4)
    gappy = Observations([values[0], np.nan, *values[2:]], None, 1.0)
    kept = [0, 2, 3]
    expected = dense(matrix[kept].dot, members, values[kept], np.eye(3), 2, plain)
    assert_close(ESMDA(steps=2).calibrate(matrix.dot, members, gappy), expected)


@pytest.mark.parametrize(
    ("options", "forward", "message"),
    [
        ({"steps": 0}, np.sum, "steps must be"),
        ({"localization": "distance"}, np.sum, "needs a radius"),
        ({"localization": "adaptive", "radius": 2}, np.sum, "with no radius"),
        ({"localization": "adaptive"}, np.sum, "needs 10 members here, but has 5"),
        ({"radius": 2}, np.sum, "needs to know where the entries are"),
        ({}, np.sin, "forward returned 2 value"),
        ({}, lambda member: None, "forward returned None"),
    ],
)
def test_what_cannot_work_is_refused(options, forward, message):
    with pytest.raises(InputError, match=message):
        ESMDA(**options).calibrate(forward, np.eye(5, 2), Observations([1.0], None, 1.0))
