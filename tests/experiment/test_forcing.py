"""Forcing, the outlook, the open loop and thinner output, against the exact Kalman filter."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from runs import read_results

import pardas
from pardas.ensemble.quantiles import quantiles

pytestmark = pytest.mark.mpi

DAYS = pd.date_range("2021-03-01", periods=13)
RAIN = np.array([0, 4, 0, 9, 2, 0, 0, 6, 1, 0, 3, 8, 0.5])
FLOW = np.array([np.nan, 4.6, 3.1, np.nan, 4.9, 3.3, np.nan, 3.9, 2.8])
LEAK = 0.3


def reservoir(state, t0, t1, rng, forcing):
    assert_array_equal(forcing["time"], np.arange(t0 + 1, t1 + 0.5))
    store = state["store"]
    for rain in forcing["rain"]:
        store, flow = (1 - LEAK) * (store + rain), LEAK * (store + rain)
    return {"store": store, "flow": flow}


class Reservoir(pardas.Model):
    def advance(self, block, t0, t1, rng, forcing):
        for day in range(len(forcing["time"])):
            block = np.outer(block[:, 0] + forcing["rain"][..., day], [1 - LEAK, LEAK])
        return block


def run(days=9, rain=None, model=reservoir, out=None, resume=False, **overrides):
    rain = pd.DataFrame({"P [mm]": RAIN}, DAYS) if rain is None else rain
    flow = pd.DataFrame({"flow": FLOW}, DAYS[:9])[:days].drop(DAYS[3])
    tables = {
        "model": model,
        "variables": {"store": {"mean": 10, "std": 3}, "flow": {"output": True}},
        "forcing": {"file": rain, "columns": {"P [mm]": "rain"}},
        "ensemble": {"size": 5},
        "observations": {"file": flow, "error_std": 0.4},
        "filter": "etkf",
        "forecast": {"length": 4, "every": 2},
    }
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return pardas.run_experiment(tables, out, overrides=overrides, resume=resume, quiet=True)


def kalman(mean, variance, error_std=lambda flow: 0.4, rain_std=0):
    """The flow's daily means and spreads, the four days of the outlook included."""
    found = []
    for rain, flow in zip(RAIN[1:], [*FLOW[1:], *[np.nan] * 4], strict=True):
        mean, variance = mean + rain, variance + rain_std**2
        if not np.isnan(flow):
            gain = variance * LEAK / (variance * LEAK**2 + error_std(flow) ** 2)
            mean, variance = mean + gain * (flow - LEAK * mean), variance * (1 - gain * LEAK)
        found.append([LEAK * mean, LEAK * np.sqrt(variance)])
        mean, variance = (1 - LEAK) * mean, (1 - LEAK) ** 2 * variance
    return np.array(found)[[0, 1, 3, 4, 5, 6, 7, 9, 11]].T


def flows(results):
    return [
        np.r_[results[f"flow_{name}"][1:], results[f"flow_outlook_{name}"]]
        for name in ("mean", "spread")
    ]


@pytest.mark.parametrize("model", [reservoir, Reservoir])
def test_a_linear_reservoir_is_the_kalman_filter_outlook_included(model):
    results = run(model=model, observations__error_std="10%", observations__error_floor=0.35)
    start = float(results.store_mean[0]), float(results.store_spread[0]) ** 2
    assert_allclose(flows(results), kalman(*start, lambda flow: max(flow / 10, 0.35)), rtol=1e-10)
    assert list(results.lead) == [2, 4]


def test_noise_is_each_members_and_each_rows():
    results = run(model=Reservoir, forcing__noise={"rain": 2}, ensemble__size=20_000)
    assert_allclose(flows(results), kalman(10, 9, rain_std=2), rtol=0.02)
    share = {"forcing__noise": {"rain": "30%"}, "variables__store__std": 0, "filter": "none"}
    many = run(model=Reservoir, ensemble__size=20_000, **share).isel(time=1)
    assert_allclose([many.flow_mean, many.flow_spread], [LEAK * 14, LEAK * 1.2], rtol=0.02)
    few = run(output__members_every=1, **share).flow_snapshots
    # A member's noise depends neither on the kind of model, nor on the others, nor on the ranks.
    assert_allclose(
        few,
        run(model=Reservoir, output__members_every=1, ensemble__size=11, **share).flow_snapshots[
            :, :5
        ],
    )


def test_a_program_gets_it_as_a_file(tmp_path):
    script = (
        "import csv, sys\n"
        "store = float(open(sys.argv[1]).read().split()[0])\n"
        "for row in csv.DictReader(open(sys.argv[3])):\n"
        "    total = store + float(row['rain']); store = 0.7 * total\n"
        "print(store, 0.3 * total, file=open(sys.argv[2], 'w'))"
    )
    command = [sys.executable, "-S", "-c", script, "{input}", "{output}", "{forcing}"]
    keys = {"forcing__noise": {"rain": 1}, "days": 5, "forecast": None, "ensemble__size": 3}
    assert_allclose(run(model={"command": command}, **keys).flow_members, run(**keys).flow_members)


def test_fields_come_from_netcdf_with_time_first():
    def lumped(state, t0, t1, rng, forcing):
        assert forcing["rain"].shape[1:] == (2, 3)
        return reservoir(
            state, t0, t1, rng, forcing | {"rain": np.nanmean(forcing["rain"], (1, 2))}
        )

    field = np.array([[0, 2, np.nan], [1, 1, 1]])[:, None, :] * RAIN[:, None]
    rain = xr.Dataset({"P [mm]": (("y", "time", "x"), field)}, {"time": DAYS})
    assert_allclose(flows(run(rain=rain, model=lumped)), flows(run()))
    field[1, 5, 1] = np.nan
    with pytest.raises(pardas.InputError, match=r"record 5.*no value for 2021-03-06"):
        run(rain=rain, model=lumped)


TABLE = pd.DataFrame({"P [mm]": RAIN}, DAYS)


@pytest.mark.parametrize(
    ("rain", "message"),
    [
        (TABLE[:-1], "ends at 2021-03-12, but the run goes on to 2021-03-13"),
        (TABLE[2:], "begins at 2021-03-03, but the run at 2021-03-01"),
        (TABLE.iloc[[9, 12]], "begins at 2021-03-10"),
        (TABLE.drop(DAYS[5]), "line 7: the forcing has no row for 2021-03-06"),
        (TABLE.replace(9, np.nan), "line 5: 'P .mm.' has no value for 2021-03-04"),
        (pd.concat([TABLE, TABLE[4:5]]), "two rows for 2021-03-05"),
        (TABLE.rename(columns={"P [mm]": "P"}), "forcing.columns names 'P .mm.'"),
        (TABLE.set_axis(np.arange(13.0)), "is a number, but"),
    ],
)
def test_forcing_that_does_not_cover_the_run_is_refused_before_it(rain, message):
    with pytest.raises(pardas.InputError, match=message):
        run(rain=rain, model=lambda state, t0, t1, rng, forcing: 1 / 0)


def test_a_model_must_take_the_forcing():
    with pytest.raises(pardas.InputError, match="must have an argument `forcing`"):
        run(model=lambda state, t0, t1, rng: state)


@pytest.mark.parametrize("every", [1, 3])
def test_it_resumes_bit_for_bit_after_rows_are_added(shared_tmp, every):
    keys = {"forcing__noise": {"rain": "30%"}, "variables__store__noise_std": "5%"}
    keys |= {"output": {"quantiles": [0.9, 0.1], "fields_every": every}}
    run(5, TABLE[:9], out=shared_tmp, **keys)
    with pytest.raises(pardas.InputError, match="rows of forcing of the first 4 times"):
        run(9, TABLE.replace(9, 8), out=shared_tmp, resume=True, **keys)
    run(9, out=shared_tmp, resume=True, **keys)
    run(9, out=shared_tmp / "whole", **keys)
    found, expected = read_results(shared_tmp), read_results(shared_tmp / "whole")
    for name in expected.keys() - {"forecast_seconds", "analysis_seconds"}:
        assert_array_equal(found[name], expected[name], err_msg=name)


def test_the_open_loop_is_scored_and_never_corrected():
    results = run(filter="none", observations__until=DAYS[7])
    start = float(results.store_mean[0]), float(results.store_spread[0]) ** 2
    assert_allclose(results.flow_mean[1:], kalman(*start, lambda flow: 1e99)[0, :6])
    assert results.observations_used.sum() == np.isfinite(results.observation_crps).sum() == 5


def test_thinner_output_holds_the_same_numbers():
    whole = run(output={"members_every": 1})
    thin = run(output={"variables": ["flow"], "fields_every": 3, "quantiles": [0.05, 0.5]})
    assert "store_mean" not in thin
    assert_array_equal(thin.field_time, whole.time[[2, 5, 7]])
    assert_array_equal(thin.flow_mean, whole.flow_mean[[2, 5, 7]])
    assert_allclose(
        thin.flow_quantiles, np.quantile(whole.flow_snapshots[[2, 5, 7]], [0.05, 0.5], axis=1).T
    )
    assert np.nanmax(thin.observation_cell) == 0


def test_weighted_quantiles_are_those_of_as_many_copies():
    members, copies = np.random.default_rng(1).normal(size=(5, 4)), [3, 0, 1, 4, 2]
    levels = np.array([0, 0.25, 0.3, 0.95, 1])
    expected = np.quantile(
        np.repeat(members, copies, axis=0), levels, axis=0, method="inverted_cdf"
    )
    assert_array_equal(quantiles(pardas.Ensemble(members, copies), levels), expected)


def test_a_twins_truth_is_forced_too():
    keys = {"twin": {"cycles": 3, "interval": 1.0, "variable": "flow", "truth_noise": False}}
    keys |= {"observations": {"error_std": 1}, "forcing__noise": {"rain": 1}}
    rain = pd.DataFrame({"time": np.arange(13), "P [mm]": RAIN})
    results = run(rain=rain, variables__store__std=0, **keys)
    assert_allclose(results.flow_truth, LEAK * np.array([14, 9.8, 15.86]))
