"""Windows, against the sequential filter, which they equal on a linear model without noise."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pardas
from pardas.cycle.windows import analysis_times, in_windows
from pardas.state.description import State

TIMES = [0.0, 0.3, 0.7, 1.0, 1.4, 2.0, 3.2, 3.5]
RATES = np.array([0.1, -0.2, 0.3, 0.0])
MIXING = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]


def linear(x, t0, t1, rng):
    return (x @ MIXING * np.exp(RATES * (t1 - t0))) @ MIXING.T


def data_at(at, kind):
    values = np.random.default_rng(at).normal(size=2)
    if kind == "indices" or at % 3 == 0:
        return pardas.Observations(values, [at % 4, 3], [0.5, 0.8])
    operator = MIXING[:2] if at % 3 == 1 else lambda block: block[:, :2] + block[:, 2:]
    errors = {"covariance": [[0.5, 0.3], [0.3, 0.4]]} if kind == "correlated" else {"error_std": 1}
    return pardas.Observations(values, operator, coordinates=[[0.0], [1.0]], **errors)


def cycles(filter, window, kind="indices", size=9, times=TIMES):
    members = pardas.Ensemble(np.random.default_rng(1).normal(size=(size, 4)), space=pardas.Grid(4))
    series = [(time, data_at(at, kind)) for at, time in enumerate(times)]
    found = pardas.assimilate(linear, members, series, filter, window=window)
    return {cycle.time: cycle for cycle in found}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("filter", "kind"),
    [
        (pardas.ETKF(rotate=True), "indices"),
        (pardas.ETKF(), "mixed"),
        (pardas.ETKF(), "correlated"),
        (pardas.LETKF(radius=10, taper="boxcar"), "indices"),
        (pardas.LETKF(radius=10, taper="boxcar"), "mixed"),
    ],
)
def test_a_window_has_the_moments_of_the_sequential_filter(filter, kind):
    sequential, windowed = cycles(filter, None, kind), cycles(filter, 1.0, kind)
    assert list(windowed) == [0.0, 1.0, 2.0, 3.5]
    for time, cycle in windowed.items():
        one, other = (np.cov(own.ensemble.to_array().T) for own in (cycle, sequential[time]))
        np.testing.assert_allclose(cycle.mean, sequential[time].mean, atol=1e-9, rtol=0)
        np.testing.assert_allclose(one, other, atol=1e-9, rtol=0)
    totals = [sum(one.log_likelihood for one in run.values()) for run in (windowed, sequential)]
    assert totals[0] == pytest.approx(totals[1], abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("filter", [pardas.EnKF(), pardas.DEnKF()])
def test_one_window_has_kalmans_mean_where_the_covariance_is_not_exact(filter):
    exact = cycles(pardas.ETKF(), None, "correlated", times=TIMES[1:])[3.5]
    (found,) = cycles(filter, 100.0, "correlated", times=TIMES[1:]).values()
    np.testing.assert_allclose(found.mean, exact.mean, atol=1e-9, rtol=0)


@pytest.mark.mpi
def test_weights_are_those_of_sequential_sampling():
    one, other = (cycles(pardas.SIS(), window, "correlated", 3000)[3.5] for window in (2.0, None))
    np.testing.assert_allclose(one.ensemble.weights, other.ensemble.weights, atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("filter", [pardas.LKNETF(radius=3), pardas.ETKF(inflation="adaptive")])
def test_windows_that_hold_one_time_change_nothing(filter):
    one, other = (cycles(filter, window, times=[1, 2, 3])[3] for window in (1.0, None))
    np.testing.assert_allclose(one.ensemble.to_array(), other.ensemble.to_array(), atol=1e-10)


def test_dates_have_windows_of_days():
    days = [datetime(2020, 1, 1) + timedelta(days=time) for time in TIMES]
    dated, plain = cycles(pardas.ETKF(), 1.5, times=days), cycles(pardas.ETKF(), 1.5)
    assert list(dated) == [days[0] + timedelta(days=time) for time in (0, 1.5, 3, 3.5)]
    np.testing.assert_allclose(dated[days[-1]].mean, plain[3.5].mean, atol=1e-9)


def test_a_filter_that_cannot_is_refused_before_any_forecast():
    with pytest.raises(pardas.InputError, match="EnKFSIS cannot compare data at their own times"):
        pardas.assimilate(None, pardas.Ensemble(np.eye(40)), [], pardas.EnKFSIS(), window=1)


@pytest.mark.parametrize("start", [0.0, -3.3, 1.7e9])
def test_rounding_moves_no_datum_over_an_edge(start):
    times = start + 0.1 * np.arange(1, 3002)
    assert np.array_equal(analysis_times([(times, 0.3)], start), [*times[2::3], times[-1]])


def test_any_sources_end_takes_all_data_so_far():
    sources = [(np.array([1.0, 5, 9]), 4.0), (np.array([2.0]), None)]
    assert analysis_times(sources, 0.0).tolist() == [2, 8, 9]
    assert analysis_times(sources, 0.0, last=20).tolist() == [2, 8, 12]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 200), min_size=1, max_size=12),
    st.sampled_from([1e-320, 0.1, 0.3, 1.0, 7.0, 1e300]),
)
def test_each_datum_is_analysed_once_within_a_window_of_its_time(ticks, window):
    times = 0.1 * np.sort(ticks)
    series = [(time, pardas.Observations([time], [0], 1.0)) for time in times]
    found = list(in_windows(series, 0.0, window, State.of(None, 1)))
    assert [end for end, _ in found] == analysis_times([(times, window)], 0.0).tolist()
    assert np.array_equal(np.concatenate([data.tags["time"] for _, data in found]), times)
    for end, data in found:
        assert (data.values <= end).all() and (end - data.values <= window).all()
