"""The iterative filter, against the ETKF, the LETKF and dense formulas."""

import numpy as np
import pytest

import pardas
from pardas import ETKF, LETKF, Columns, Ensemble, Grid, IEnKS, Observations, assimilate
from textbook import alone, lopsided

pytestmark = pytest.mark.mpi

RNG = np.random.default_rng(0)
MATRIX = np.eye(5) + 0.2 * RNG.normal(size=(5, 5))
MEMBERS = RNG.normal(size=(8, 5))
TIMES = [0.0, 0.5, 1.5, 1.5, 1.7, 3.0, 3.1, 4.0, 5.0]


def linear(noise):
    class Linear(pardas.Model):
        def advance(self, block, t0, t1, rng):
            return block @ MATRIX + (t1 - t0) + noise * (t1 - t0) ** 0.5 * rng.normal(5)

    return Linear()


class Static(pardas.Model):
    def __init__(self, noise=0.0):
        self.noise = noise

    def advance(self, block, t0, t1, rng):
        return block + self.noise * rng.normal(block.shape[1])


def series(**how):
    """Irregular and repeated times, cycles without data, and an outlier."""
    values = np.random.default_rng(1).normal(size=(len(TIMES), 3))
    values[2, 1] = 1e3
    return [
        (time, None if at in (4, 6, 7) else Observations(values[at], **how))
        for at, time in enumerate(TIMES)
    ]


def assert_same_run(one, other):
    for found, expected in zip(one, other, strict=True):
        np.testing.assert_allclose(
            found.ensemble.to_array(), expected.ensemble.to_array(), rtol=0, atol=1e-9
        )
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-9)
        assert found.rejected == expected.rejected


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("lag", [1, 2, 4])
def test_on_a_linear_model_it_is_the_etkf_with_or_without_noise(lag, noise):
    data = series(operator=MATRIX[:3], covariance=0.3 * np.eye(3) + 0.1)
    both, weights = {"inflation": 1.1, "rotate": True}, np.linspace(1, 2, 8)
    starts = lopsided(MEMBERS, weights), alone(MEMBERS, weights)
    runs = [
        list(assimilate(linear(noise), start, data, filter, reject_beyond=30))
        for start, filter in zip(starts, (IEnKS(lag=lag, **both), ETKF(**both)), strict=True)
    ]
    assert_same_run(*runs)
    assert [c.ensemble.diagnostics["passes"] for c in runs[0]] == [2, 2, 2, 2, 0, 2, 0, 0, 2]
    assert runs[0][2].rejected == 1


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("lag", [1, 3])
def test_with_a_radius_on_a_static_model_it_is_the_letkf(lag, noise):
    data = series(operator=[0, 1, 3], error_std=0.5)
    both = {"inflation": 1.1, "rotate": True, "radius": 2.5}
    space, model = Grid(5, periodic=True), Static(noise)
    assert_same_run(
        assimilate(
            model, lopsided(MEMBERS, space=space), data, IEnKS(lag=lag, **both), reject_beyond=30
        ),
        assimilate(model, alone(MEMBERS, space=space), data, LETKF(**both), reject_beyond=30),
    )


def test_with_a_vertical_radius_it_is_the_letkf():
    rng, both = np.random.default_rng(2), {"radius": 2.5, "vertical_radius": 15.0}
    members, space = rng.normal(size=(6, 12)), Columns(Grid(4), levels=[0.0, 10.0, 20.0])
    data = Observations(rng.normal(size=5), [0, 2, 5, 7, 10], 0.5)
    found = IEnKS(**both).analyse(lopsided(members, space=space), data)
    expected = LETKF(**both).analyse(alone(members, space=space), data)
    np.testing.assert_allclose(found.to_array(), expected.to_array(), rtol=0, atol=1e-9)
    assert found.diagnostics["passes"] == 2


def dense(members, predict, values, std, inflation):
    """Sakov, Oliver & Bertino's iteration, with members as columns."""
    size, mean = len(members), members.mean(axis=0)[:, None]
    anomalies, w, transform = members.T - mean, np.zeros(size), np.eye(size)
    for passes in range(1, 11):  # noqa: B007
        z = predict((mean + anomalies @ (w[:, None] + transform)).T).T
        d = (values - z.mean(axis=1)) / std
        s0 = (z - z.mean(axis=1)[:, None]) / std @ np.linalg.inv(transform)
        c = (size - 1) * np.eye(size) + s0.T @ s0
        step = np.linalg.solve(c, s0.T @ d - (size - 1) * w)
        w = w + step
        eigenvalues, vectors = np.linalg.eigh(c)
        transform = vectors * np.sqrt((size - 1) / eigenvalues) @ vectors.T
        if step @ step < 1e-5 * size:
            break
    return (mean + anomalies @ (w[:, None] + inflation * transform)).T, passes


@pytest.mark.parametrize("lag", [1, 2])
def test_cycles_equal_the_dense_formulas(lag):
    model, rng = pardas.Lorenz63(), np.random.default_rng(3)

    def run(block, intervals):
        return model.advance(block.copy(), 0, 0.25 * intervals, None) if intervals else block

    def observe(block):
        return np.column_stack([block[:, 0] ** 2 / 10, block[:, 2]])

    start = rng.normal(model.initial_state(), 1, (7, 3))
    values = [observe(run(start[:1], k))[0] + rng.normal(size=2) for k in (1, 2, 3)]
    data = [(0.25 * k, Observations(own, observe, 1.5)) for k, own in enumerate(values, 1)]
    for cycle in assimilate(model, lopsided(start), data, IEnKS(lag=lag, inflation=1.05)):
        length = min(cycle.index + 1, lag)
        start, passes = dense(
            start, lambda block, k=length: observe(run(block, k)), values[cycle.index], 1.5, 1.05
        )
        np.testing.assert_allclose(cycle.ensemble.to_array(), run(start, length), rtol=0, atol=1e-9)
        assert cycle.ensemble.diagnostics["passes"] == passes > 2
        start = run(start, int(length == lag))


@pytest.mark.parametrize("local", [{}, {"radius": 9.0, "taper": "boxcar"}])
def test_analyse_iterates_on_the_operator(local):
    def observe(block):
        return np.exp(block[:, :2] / 2)

    data = Observations([2.0, 0.7], observe, 0.1, coordinates=[[0.0], [1.0]])
    found = IEnKS(**local).analyse(lopsided(MEMBERS, space=Grid(5)), data)
    expected, passes = dense(MEMBERS, observe, data.values, 0.1, 1)
    np.testing.assert_allclose(found.to_array(), expected, rtol=0, atol=1e-9)
    assert found.diagnostics["passes"] == passes > 2


@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("lag", [1, 2])
def test_a_member_that_fails_in_the_forecast_is_replaced_at_the_start_too(lag, noise):
    class Failing(pardas.Model):
        def advance(self, block, t0, t1, rng):
            return np.where(block[:, :1] == 77, np.nan, linear(noise).advance(block, t0, t1, rng))

    members, data = MEMBERS.copy(), series(operator=[0, 1, 3], error_std=0.5)[1:]
    members[2, 0] = 77
    runs = [
        list(
            assimilate(
                Failing(), lopsided(members), data, f, on_failure="replace", reject_beyond=30
            )
        )
        for f in (IEnKS(lag=lag), ETKF())
    ]
    assert_same_run(*runs)
    assert runs[0][0].replaced == 1


@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
def test_a_failure_in_a_later_pass_ends_the_passes_and_is_counted():
    members, data = np.linspace(-1, 1, 9)[:, None], [(1.0, Observations([3.0], error_std=0.5))]
    expected = ETKF().analyse(alone(members), data[0][1]).to_array()[:, 0]

    class Failing(pardas.Model):
        def advance(self, block, t0, t1, rng):
            return np.where(block > expected[-2:].mean(), np.nan, block)

    (cycle,) = assimilate(Failing(), lopsided(members), data, IEnKS(), on_failure="replace")
    np.testing.assert_allclose(cycle.ensemble.to_array()[:-1, 0], expected[:-1])
    assert (cycle.replaced, cycle.ensemble.diagnostics["passes"]) == (1, 1)
    with pytest.raises(pardas.RunError, match=r"member 8.*IEnKS ran it again"):
        list(assimilate(Failing(), lopsided(members), data, IEnKS()))


def test_noise_that_does_not_repeat_is_refused():
    own = np.random.default_rng(4)

    class Unseeded(pardas.Model):
        def advance(self, block, t0, t1, rng):
            return block + own.normal(size=block.shape)

    data = [(1.0, Observations([0.0], [0], 1.0))]
    with pytest.raises(pardas.RunError, match="same noise in every pass"):
        list(assimilate(Unseeded(), Ensemble(MEMBERS), data, IEnKS()))


def test_members_changed_between_runs_start_a_new_window():
    data = series(operator=[0, 1, 3], error_std=0.5)
    *_, last = assimilate(linear(0), Ensemble(MEMBERS), data[:2], IEnKS(lag=3))
    changed = last.ensemble.with_local(last.ensemble.local + 1)
    assert_same_run(
        *(
            assimilate(linear(0), changed, data[5:], f, start_time=0.5)
            for f in (IEnKS(lag=3), ETKF())
        )
    )


@pytest.mark.parametrize(
    "bad",
    [
        {"lag": 0},
        {"iterations": 0},
        {"inflation": "adaptive"},
        {"rotate": 2},
        {"vertical_radius": 1},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(pardas.InputError, match=next(iter(bad))):
        IEnKS(**bad)
