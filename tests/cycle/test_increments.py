"""Incremental analysis updates, against the plain filter and against sums written out."""

import warnings
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import pardas
from pardas import ETKF, Ensemble, InputError, Observations

START = np.random.default_rng(0).normal(size=(5, 3))
RATES = np.array([[-0.1, 2.0, 0.0], [-2.0, -0.1, 0.3], [0.0, 0.0, -0.4]])


def still(x, t0, t1, rng):
    return x


def linear(x, t0, t1, rng):
    return expm(RATES * (t1 - t0)) @ x


def series(times):
    return [(time, Observations([np.sin(3 * at)], [at % 3], 0.5)) for at, time in enumerate(times)]


def cycles(model, times, filter=None, members=START, **keys):
    return list(
        pardas.assimilate(model, Ensemble(members), series(times), filter or ETKF(), **keys)
    )


class Forecasts(pardas.Filter):
    """The ETKF, which shows its priors, and builds its members anew."""

    def __init__(self):
        self.seen = []

    def update(self, prior, data, seed):
        self.seen.append(prior.to_array())
        return Ensemble.from_local(ETKF().analyse(prior, data).local)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "filter",
    [
        pardas.EnKF(),
        pardas.DEnKF(inflation=1.1),
        pardas.LETKF(radius=2),
        pardas.LKNETF(radius=2, rotate=False),
        pardas.ETKFIS(),
    ],
    ids=lambda one: type(one).__name__,
)
def test_a_model_that_does_nothing_gives_the_plain_filter(filter):
    def run(**keys):
        members = Ensemble(START, space=pardas.Grid(3))
        return list(pardas.assimilate(still, members, series([0, 1, 1, 1.3, 3]), filter, **keys))

    for plain, spread in zip(run(), run(increment_over=0.8, increment_steps=4), strict=True):
        assert_allclose(spread.ensemble.to_array(), plain.ensemble.to_array(), atol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    gaps=st.lists(st.sampled_from([0, 0.1, 0.25, 0.3, 1]), min_size=2, max_size=8),
    over=st.sampled_from([0.1, 0.3, 0.9, 50, "30%", "100%"]),
    steps=st.integers(1, 6),
    window=st.sampled_from([None, 0.3, 1]),
    start=st.sampled_from([0, -7.1, 1e7]),
)
def test_all_goes_in_and_no_datum_corrects_an_error_twice(gaps, over, steps, window, start):
    calls, times = [], start + np.cumsum(gaps)

    def logged(x, t0, t1, rng):
        calls.append((t0, t1))
        return x

    keys = {"window": window, "start_time": start}
    spread = cycles(logged, times, increment_over=over, increment_steps=steps, **keys)
    assert_allclose(spread[-1].ensemble, cycles(still, times, **keys)[-1].ensemble, atol=1e-10)
    lengths = np.diff(calls[:: len(START)] or np.empty((0, 2)))
    assert lengths.sum() == pytest.approx(times[-1] - start, abs=1e-7)
    assert (lengths > 1e-4).all()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("over", "steps", "moments"),
    [(1.5, 3, [0, 0.5, 1]), ("50%", 4, [0, 0.25, 0.5, 0.75]), (6, 8, [0, 0.75, 1.5]), (1, 1, [0])],
)
def test_a_linear_model_has_the_closed_form(over, steps, moments):
    filter = Forecasts()
    first, _ = cycles(linear, [1, 3], filter, increment_over=over, increment_steps=steps)
    forecast, analysis = START @ expm(RATES).T, first.ensemble.to_array()
    assert_allclose(analysis, cycles(linear, [1])[0].ensemble.to_array(), atol=1e-13)
    response = np.mean([expm(RATES * (2 - at)) for at in moments], axis=0)
    expected = forecast @ expm(2 * RATES).T + (analysis - forecast) @ response.T
    assert_allclose(filter.seen[1], expected, atol=1e-12)


@pytest.mark.mpi
def test_a_stop_within_the_span_sees_the_parts_to_come():
    keys = {"window": 2, "increment_over": 1.5, "increment_steps": 3}
    first, second = cycles(linear, [2, 2.5, 2.7, 4], **keys)
    forecast = START @ expm(2 * RATES).T
    increment = first.ensemble.to_array() - forecast
    predicted = second.data.predict(second.ensemble).to_array()
    for column, (elapsed, entry) in enumerate([(0.5, 1), (0.7, 2), (2, 0)]):
        response = np.mean([expm(RATES * max(elapsed - at, 0)) for at in (0, 0.5, 1)], axis=0)
        expected = forecast @ expm(elapsed * RATES).T + increment @ response.T
        assert_allclose(predicted[:, column], expected[:, entry], atol=1e-12)
    assert_allclose(second.forecast_mean, expected.mean(0), atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("window", [None, 1])
def test_a_replacement_brings_its_increment(window):
    def failing(x, t0, t1, rng):
        return x * np.nan if t0 == 1.25 and x[2] > 100 else x

    start = Ensemble(np.column_stack([START[:, :2], [0, 0, 1e3, 0, 0]]), space=pardas.Grid(3))
    data = [(1, Observations([3.0], [0], 2.0)), (1.6, None), (2, None)]
    keys = {"increment_over": 1, "increment_steps": 4, "on_failure": "replace", "window": window}
    with pytest.warns(pardas.FilterWarning, match="redrawn"):
        first, *later = pardas.assimilate(failing, start, data, pardas.LETKF(radius=1), **keys)
    analysis, found = first.ensemble.to_array(), later[-1].ensemble.to_array()
    assert sum(cycle.replaced for cycle in later) == 1
    assert_allclose(np.delete(found, 2, 0), np.delete(analysis, 2, 0))
    assert np.abs(np.delete(analysis, 2, 0) - found[2]).max(1).min() < 1e-12


class Shift(pardas.Filter):
    """Member k moves by k + 1."""

    def update(self, prior, data, seed):
        return prior.with_local(prior.local + np.arange(1.0, prior.size + 1)[prior.rows, None])


@pytest.mark.mpi
def test_a_copy_goes_on_from_its_ancestors_forecast():
    sources = np.array([4, 4, 0, 1, 1])

    class Copies(Forecasts):
        def update(self, prior, data, seed):
            super().update(prior, data, seed)
            return Shift().update(prior, data, seed).take(sources)

    cycles(linear, [0, 1], filter := Copies(), increment_over=1, increment_steps=2)
    response = (expm(RATES) + expm(RATES / 2)).sum(1) / 2
    expected = START @ expm(RATES).T + np.outer(np.arange(1, 6), response)
    assert_allclose(filter.seen[1], expected[sources], atol=1e-12)


def test_a_second_call_goes_on_unless_the_members_were_changed():
    keys = {"increment_over": 1, "increment_steps": 4}
    first, second = cycles(linear, [1, 2], **keys)

    def forecast(members):
        (cycle,) = pardas.assimilate(linear, members, [(2, None)], ETKF(), start_time=1, **keys)
        return cycle.mean

    assert_array_equal(forecast(first.ensemble), second.forecast_mean)
    assert_allclose(forecast(first.ensemble.with_local(START)), expm(RATES) @ START.mean(0))


@pytest.mark.mpi
def test_what_a_model_keeps_goes_through_every_part():
    def clock(x, t0, t1, rng, kept):
        assert kept.get("time", 0) == t0
        kept["time"] = t1
        return x

    spread = cycles(clock, [1, 2, 3], increment_over="100%", increment_steps=3)
    assert_allclose(spread[-1].mean, cycles(still, [1, 2, 3])[-1].mean)


def test_with_dates_it_is_days():
    times = [date(2020, 1, 1), date(2020, 1, 5)]
    dated, plain = (
        cycles(linear, at, increment_over=2, increment_steps=2) for at in (times, [0, 4])
    )
    assert_array_equal(dated[1].mean, plain[1].mean)


@pytest.mark.filterwarnings("ignore:an observed entry has no spread")
def test_noise_has_the_variance_of_the_whole_time():
    """The same numbers in each of 10 parts would give 10 times as much."""
    model, members = pardas.RandomWalk(noise_std=2), np.zeros((4000, 1))
    data = [(0, Observations([0.0], [0], 1.0)), (3, None)]
    *_, last = pardas.assimilate(model, Ensemble(members), data, ETKF(), increment_over="100%")
    assert last.spread[0] ** 2 == pytest.approx(12, rel=0.08)


def test_a_model_that_may_need_whole_steps_is_warned_of():
    def stepped(x, t0, t1, rng, dt=0.25):
        return x

    with pytest.warns(pardas.FilterWarning, match="must land on any time"):
        cycles(still, [0, 1], increment_over=1)
    with pytest.warns(pardas.FilterWarning, match="no multiple of its dt, 0.25"):
        cycles(stepped, [0, 1], increment_over=1, increment_steps=8)
    with warnings.catch_warnings(action="error"):
        cycles(stepped, [0, 1, 1.5], increment_over=1, increment_steps=4)
        cycles(stepped, [0, 5], increment_over="50%")


@pytest.mark.parametrize(
    ("filter", "keys", "cause"),
    [
        *(
            (kind(), {}, "increment of its own")
            for kind in (pardas.SIS, pardas.SIR, pardas.EnKFSIS, pardas.NudgingSIS, pardas.IEnKS)
        ),
        (pardas.AdaptiveEnKFSIS(), {}, "increment of its own"),
        (pardas.MorphingEnKF(), {}, "increment of its own"),
        (ETKF(rotate=True), {}, "rotate = false"),
        *(
            (ETKF(), {"increment_over": at}, "length")
            for at in (-1, np.nan, np.inf, "101%", "1", True)
        ),
        *((ETKF(), {"increment_steps": at}, "increment_steps must") for at in (0, 2.5, 10**9)),
        (ETKF(), {"increment_over": None, "increment_steps": 2}, "needs increment_over"),
    ],
)
def test_refusals_come_before_the_first_cycle(filter, keys, cause):
    with pytest.raises(InputError, match=cause):
        pardas.assimilate(still, Ensemble(START), [], filter, **{"increment_over": 1} | keys)


def experiment(model, variables, rows, **tables):
    columns = dict(zip(["time", "variable", "value"], zip(*rows, strict=True), strict=True))
    return {
        "model": {"name": model},
        "variables": variables,
        "ensemble": {"size": 7},
        "observations": {"file": pd.DataFrame(columns), "error_std": 0.3},
        "filter": {"name": "etkf", "increment_over": 1, "increment_steps": 4},
    } | tables


def run(keys, **options):
    return pardas.run_experiment(keys, quiet=True, **options)


def test_bounds_transforms_angles_and_parameters():
    seen = {}

    def logged(state, t0, t1, rng, rate):
        seen.setdefault(t0, []).append([*(float(at) for at in state.values()), rate])
        return state

    variables = {
        "clipped": {"mean": 0.5, "std": 1, "min": 0},
        "angle": {"mean": 359, "std": 3, "period": 360},
        "amount": {"mean": 2, "std": 1, "min": 0, "transform": "log"},
        "share": {"mean": 0.5, "std": 0.2, "min": 0, "max": 1, "transform": "logit"},
    }
    rows = [(t, *pair) for t in (1, 2) for pair in zip(variables, (-1, 2, 2, 0.5), strict=True)]
    tables = {"parameters": {"rate": {"mean": 1, "std": 1}}, "output": {"members_every": 1}}
    keys = experiment(logged, variables, rows, **tables)
    plain = run(keys | {"filter": {"name": "etkf"}})
    seen.clear()
    spread = run(keys)
    for name in (*variables, "rate"):
        assert_allclose(spread[f"{name}_members"], plain[f"{name}_members"], atol=1e-9)
    before, half = np.array(seen[0]).T, np.array(seen[1.25]).T
    after = np.array([spread[f"{name}_snapshots"][0] for name in (*variables, "rate")])
    assert (after[0] == 0).any() and (abs(after[1] - before[1]) > 180).any()
    assert_allclose(half[0], (before[0] + after[0]) / 2)
    assert_allclose(half[1], (before[1] + ((after[1] - before[1] + 180) % 360 - 180) / 2) % 360)
    falls, geometric = after < before, np.sqrt(abs(before * after))
    assert all(0 < falls[row].sum() < 7 for row in (2, 3))
    assert_allclose(half[2], np.where(falls, geometric, (before + after) / 2)[2])
    rising = 1 - np.sqrt((1 - before[3]) * (1 - after[3]))
    assert_allclose(half[3], np.where(falls[3], geometric[3], rising))
    assert_array_equal(np.array(seen[1]).T[4], after[4])


def test_forcing_is_given_once_and_outputs_are_not_cut_silently(tmp_path):
    def reservoir(state, t0, t1, rng, forcing):
        return {"store": state["store"] + forcing["rain"].sum(), "flow": t1 - t0}

    (tmp_path / "rain.csv").write_text("time,rain\n" + "".join(f"{t},{2**t}\n" for t in range(9)))
    variables = {"store": {"mean": 0, "std": 1}, "flow": {"output": True}}
    rows = [(t, "store", 2 ** (t + 1)) for t in range(1, 9)]
    keys = experiment(reservoir, variables, rows, forcing={"file": str(tmp_path / "rain.csv")})
    keys["observations"]["window"] = keys["filter"]["increment_over"] = 4
    plain = run(keys | {"filter": {"name": "etkf"}})
    with warnings.catch_warnings(action="error", category=pardas.FilterWarning):
        warnings.filterwarnings("ignore", ".*first")
        assert_allclose(run(keys).store_members, plain.store_members)
    with pytest.warns(pardas.FilterWarning) as caught:
        halves = run(keys, overrides={"filter.increment_steps": 8})
    assert_allclose(halves.store_members, plain.store_members)
    for words in ("outputs are those of the last call", "no row of forcing"):
        assert any(words in str(one.message) for one in caught)
    del keys["filter"]["increment_steps"]
    with pytest.raises(InputError, match=r"filter.increment_over: .* flow would be the output"):
        run(keys)


@pytest.mark.filterwarnings("ignore:an observed entry has no spread")
def test_declared_noise_has_the_variance_of_the_whole_time():
    class Still(pardas.Model):
        def advance(self, block, t0, t1, rng):
            return block

    variables = {"x": {"mean": 0, "std": 0, "noise_std": 2}}
    keys = experiment(Still(), variables, [(0, "x", 0), (1, "x", 0)], ensemble={"size": 4000})
    assert run(keys).x_forecast_spread[1] ** 2 == pytest.approx(4, rel=0.08)


@pytest.mark.mpi
@pytest.mark.parametrize("over", [1, "50%"])
def test_the_outlook_gets_the_last_increment(over):
    def decay(state, t0, t1, rng):
        return {"x": state["x"] * np.exp(t0 - t1)}

    keys = experiment(decay, {"x": {"mean": 9, "std": 3}}, [(2, "x", 2)])
    keys["forecast"], keys["filter"]["increment_over"] = {"length": 1.2, "every": 0.6}, over
    found = run(keys)
    forecast, leads = found.x_forecast_mean.item(), np.array([0.6, 1.2])
    response = np.exp(-np.maximum(leads[:, None] - np.arange(4) / 4, 0)).mean(1)
    expected = forecast * np.exp(-leads) + (found.x_mean.item() - forecast) * response
    assert_allclose(found.x_outlook_mean, expected)


@pytest.mark.mpi
@pytest.mark.parametrize("more", [{}, {"smoother.lag": 2, "observations.window": 0.1}])
def test_a_resumed_run_has_the_same_bits(shared_tmp, more):
    keys = {"filter.increment_over": "80%", "filter.increment_steps": 3, "filter.rotate": False}
    keys |= {
        "twin.burn_in": 0,
        "twin.cycles": 8,
        "forecast.length": 0.1,
        "ensemble.size": 7,
        **more,
    }
    whole = run("lorenz96", overrides=keys)
    run("lorenz96", overrides=keys | {"twin.cycles": 4}, out=shared_tmp / "a")
    for _ in range(2):  # the second only makes the outlook again
        resumed = run("lorenz96", overrides=keys, out=shared_tmp / "a", resume=True)
        for name in ("state_members", "state_outlook_mean"):
            assert_array_equal(resumed[name], whole[name])
    sudden = run("lorenz96", overrides=keys | {"filter.increment_over": 0})
    assert np.abs(sudden.state_members - whole.state_members).max() > 1e-5
    assert_array_equal(sudden.state_truth, whole.state_truth)


@dataclass
class Own(pardas.Filter):
    increment_over: str

    def update(self, prior, data, seed):
        return prior.with_local(np.full_like(prior.local, len(self.increment_over)))


class Open(Own):
    def __init__(self, **keys):
        super().__init__(**keys)


@pytest.mark.parametrize("kind", [Own, Open])
def test_a_users_filter_keeps_its_own_argument(kind):
    keys = experiment(still, {"x": {"mean": 0, "std": 1}}, [(1, "x", 0)])
    assert run(keys | {"filter": {"name": kind, "increment_over": "a week"}}).x_mean == 6


def test_a_misspelt_argument_is_refused():
    with pytest.raises(TypeError, match="'increments_over'"):
        pardas.assimilate(still, Ensemble(START), [], ETKF(), increments_over=1)
