import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from pardas import LETKF, Grid, MorphingEnKF, Observations
from pardas.filters.morphing.scales import Scales
from pardas.filters.morphing.second_stage import blend
from pardas.morphing.periodic import PeriodicWarp, register_periodic
from textbook import alone, lopsided

SHAPE = (28, 32)
Y, X = np.indices(SHAPE).reshape(2, -1)
TORUS = Grid(SHAPE, periodic=True)


def blob(centre, width=2.5):
    y, x = (Y - centre[0] + 14) % 28 - 14, (X - centre[1] + 16) % 32 - 16
    return np.exp(-(y**2 + x**2) / (2 * width**2))


def blobs(centre, count=12):
    return np.array([blob(c) for c in np.random.default_rng(0).normal(centre, 3, (count, 2))])


def noisy(truth, std):
    return Observations(np.random.default_rng(1).normal(truth, std), error_std=std)


def error_and_spread(posterior, truth):
    mean, spread = posterior.moments()
    return np.sqrt(np.mean((mean - truth) ** 2)), np.sqrt(np.mean(spread**2))


def test_a_feature_is_moved_across_the_seam():
    truth = blob((24, 4))
    posterior = MorphingEnKF().analyse(alone(blobs((2, 30)), space=TORUS), noisy(truth, 0.05))
    assert np.abs(posterior.to_array() - truth).max() < 0.15


def test_a_feature_that_no_member_has_is_added_with_its_error():
    truth = blob((15, 10)) + blob((6, 26), 1.5)
    prior, data = alone(blobs((14, 11)), space=Grid(SHAPE)), noisy(truth, 0.05)
    error, spread = error_and_spread(MorphingEnKF().analyse(prior, data), truth)
    assert error < 0.5 * error_and_spread(LETKF(radius=6).analyse(prior, data), truth)[0]
    assert 0.6 < spread / error < 1.5


def test_a_feature_below_the_noise_of_a_pixel_is_placed_as_well_as_it_can_be():
    place, std = (17, 13), 0.4
    prior = alone(blobs((14, 16), 20), space=Grid(SHAPE))
    data = noisy(blob(place), std)
    mass = MorphingEnKF().analyse(prior, data).to_array() ** 2
    centres = np.c_[mass @ Y, mass @ X] / mass.sum(axis=1, keepdims=True)
    lattice = np.indices((56, 64)).reshape(2, -1).T / 2
    log = np.array([-np.sum((blob(c) - data.values) ** 2) / (2 * std**2) for c in lattice])
    log -= np.sum((lattice - (14, 16)) ** 2, axis=1) / (2 * 3**2)
    weights = np.exp(log - np.logaddexp.reduce(log))
    exact = np.sqrt(weights @ np.sum((lattice - place) ** 2, axis=1))
    assert np.sqrt(np.sum((centres - place) ** 2, axis=1).mean()) < 1.5 * exact


@pytest.mark.mpi
def test_a_periodic_analysis_gives_the_one_rank_answer():
    data = noisy(blob((26, 2)) + blob((12, 16), 1.5), 0.05)
    found, expected = (
        MorphingEnKF().analyse(deal(blobs((1, 30), 5), space=TORUS), data).to_array()
        for deal in (lopsided, alone)
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("periodic", [(True, True), (False, True)])
def test_periodic_registration_finds_a_shift_and_undoes_it(periodic):
    field, template = blob((12, 30)).reshape(SHAPE), blob((15, 7)).reshape(SHAPE)
    warp = register_periodic(field, template, periodic)
    np.testing.assert_allclose(warp.displacement[:, 12, 30], (3, 9), atol=0.1)
    np.testing.assert_allclose(warp.apply(template), field, atol=0.02)
    np.testing.assert_allclose(warp.inverse().apply(field), template, atol=0.02)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(-40, 40), st.floats(0, 2))
def test_a_repaired_periodic_warp_has_an_inverse(seed, shift, roughness):
    displacement = np.random.default_rng(seed).normal(shift, roughness, (2, 7, 9))
    warp = PeriodicWarp(displacement, (True, True)).repaired()
    back = warp.inverse()
    np.testing.assert_allclose(back.displacement + back.apply(warp.displacement), 0, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_blend_is_the_least_on_the_simplex(seed):
    rng = np.random.default_rng(seed)
    misfits, costs = rng.normal(size=(4, 30)), rng.uniform(0, 40, 4)
    expected = minimize(
        lambda s: np.sum((s @ misfits) ** 2) + s @ costs,
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda s: s.sum() - 1},
    )
    np.testing.assert_allclose(blend(misfits, costs), expected.x, atol=1e-3)


def test_significance_is_that_of_the_matched_filter():
    feature = blob((14, 16), 3.2).reshape(SHAPE)
    found = Scales(TORUS, np.full(SHAPE, 0.25)).significance(feature)
    assert found == pytest.approx(np.linalg.norm(feature) / 0.5, rel=0.01)
