"""Named variables, and bounds, periods and transforms under every filter."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from runs import WALK
from scipy import stats

import pardas
from pardas.filters.registry import FILTERS
from pardas.testing import check_model

pytestmark = pytest.mark.mpi


def still(state, t0, t1, rng, **parameters):
    return state


def run(variables, data, filter="etkf", model=still, size=200, error_std=1, **tables):
    observations = {"file": pd.DataFrame(data), "error_std": error_std}
    tables = {"model": model, "variables": variables, "filter": filter, **tables}
    tables = {"ensemble": {"size": size}, "observations": observations} | tables
    return pardas.run_experiment(tables, quiet=True)


def test_a_function_gets_and_returns_variables_by_name():
    def swap(state, t0, t1, rng):
        assert isinstance(state["a"], float) and state["left"].shape == (2, 3)
        total = state["left"].sum() + state["a"]
        return {"total": total, "a": 1, "left": state["right"], "right": state["left"]}

    variables = {
        "a": {"mean": 5, "units": "m"},
        "left": {"mean": np.arange(6).reshape(2, 3)},
        "right": {"shape": [2, 3], "mean": 7},
        "total": {"output": True},
    }
    results = run(variables, {"time": [0, 1], "total": [3, np.nan]}, model=swap, size=2)
    assert_array_equal(results.total_mean, [np.nan, 20])
    assert_array_equal(results.right_mean[1], np.arange(6).reshape(2, 3))
    assert (results.a_mean.dims, results.a_mean.units) == (("time",), "m")
    assert list(results.observations_untimely) == [1, 0]
    check_model(swap, {"a": 1, "left": np.ones((2, 3)), "right": np.ones((2, 3)), "total": 0})


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"a": 1}, "returned no 'b'"),
        ({"a": 1, "b": [1, 2], "bb": 1}, "did you mean 'b'"),
        ({"a": 1, "b": 1}, r"'b' in shape \(\), not \(2,\)"),
        ([1, 2, 3], "must return a dict"),
    ],
)
def test_a_wrong_result_is_named(returned, message):
    variables = {"a": {"mean": 0}, "b": {"mean": [0, 1]}}
    with pytest.raises(pardas.RunError, match=message):
        run(variables, {"time": [1], "a": [0]}, model=lambda state, t0, t1, rng: returned, size=2)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"std": 1}, "needs a mean"),
        ({"mean": -1, "min": 0}, "mean must be a finite number at least 0"),
        ({"mean": 1, "transform": "logit", "min": 0}, "needs both min and max"),
        ({"mean": 1, "noise_std": "much"}, 'such as "10%"'),
        ({"mean": 1, "periodic": True}, "an angle has a period"),
        ({"mean": [1, 2], "shape": [3]}, "mean has the shape"),
        ({"mean": 1, "sdt": 1}, "did you mean 'std'"),
    ],
)
def test_a_wrong_entry_is_named(entry, message):
    with pytest.raises(pardas.InputError, match=f"variables.a: .*{message}"):
        run({"a": entry}, {"time": [1], "a": [0]})


def test_columns_are_never_matched_to_names_by_position():
    variables = {"a": {"mean": 0, "std": 1}, "b": {"mean": [0, 0], "std": 1}}
    with pytest.raises(pardas.InputError, match=r"observations\.columns: required"):
        run(variables, {"time": [1], "flow": [9]})
    data = {"file": pd.DataFrame({"time": [1], "flow": [2]}), "error_std": 1e-6}
    results = run(variables, {}, observations=data | {"columns": {"flow": "b[1]"}})
    assert_allclose(results.b_mean[0, 1], 2, atol=1e-6)


def test_a_function_on_a_grid_takes_the_letkf():
    variables = {"h": {"shape": [12], "spacing": 2.0, "periodic": True, "mean": 0, "std": 1}}
    data, local = {"time": [1], "x": [0.0], "value": [1]}, {"name": "letkf", "radius": 3}
    results = run(variables, data, local, size=5)
    changed = np.flatnonzero(results.h_mean[0] != results.h_forecast_mean[0])
    assert list(changed) == [0, 1, 11]


def test_model_error_grows_with_the_root_of_time():
    variables = {"a": {"mean": 0, "noise_std": 3}, "b": {"mean": -50, "noise_std": "10%"}}
    results = run(variables, {"time": [4], "a": [np.nan]}, size=2000)
    assert_allclose([results.a_spread[0], results.b_spread[0]], [6, 10], rtol=0.05)


@pytest.mark.parametrize("filter", ["etkf", "enkf", "sir", "enkf-sis"])
@pytest.mark.parametrize(("mean", "value", "low"), [(350, 2, 0), (359, 721, 0), (-178, 170, -180)])
def test_angles_meet_the_short_way_round(filter, mean, value, low):
    variables = {"wind": {"mean": mean, "std": 6, "period": 360, "min": low}}
    results = run(variables, {"time": [1], "wind": [value]}, filter, size=500, error_std=6)
    exact = mean + ((value - mean + 180) % 360 - 180) / 2
    assert abs((results.wind_mean[0] - exact + 180) % 360 - 180) < 1
    assert_allclose(results.wind_spread[0], 6 / np.sqrt(2), rtol=0.15)
    assert low <= results.wind_members.min() <= results.wind_members.max() < low + 360


def test_an_angle_is_interpolated_across_north():
    variables = {"wind": {"mean": [350, 20], "std": 0.01, "period": 360}}
    results = run(variables, {"time": [1], "x": [0.5], "value": [5]}, size=9)
    assert abs(results.observation_value - results.observation_forecast_mean).max() < 0.05


def test_a_kalman_filter_is_exact_in_the_logarithm():
    prior = {"k": {"distribution": "lognormal", "mean": 0.5, "std": 0.4}}
    model = lambda state, t0, t1, rng, k: {"y": np.log(k)}  # noqa: E731
    data = {"time": [1, 2], "y": [np.nan, -3]}
    keys = {"parameters": prior, "output": {"members_every": 1}}
    results = run({"y": {"output": True}}, data, model=model, size=1000, error_std=0.3, **keys)
    before, after = results.k_snapshots.values
    exact = stats.lognorm(np.sqrt(np.log(1.64)), scale=0.5 / np.sqrt(1.64))
    assert stats.kstest(before, exact.cdf).pvalue > 0.001
    mean, variance = np.log(before).mean(), np.log(before).var(ddof=1)
    assert_allclose(np.log(after).mean(), mean + variance / (variance + 0.09) * (-3 - mean))


def test_data_of_a_transformed_variable_keep_their_units():
    variables = {"a": {"mean": 10, "std": 0.1, "transform": "log"}}
    results = run(variables, {"time": [1], "a": [10.2]}, size=300, error_std=0.1)
    mean, variance = float(results.a_forecast_mean[0]), float(results.a_forecast_spread[0]) ** 2
    assert_allclose(
        results.a_mean[0], mean + variance / (variance + 0.01) * (10.2 - mean), atol=2e-3
    )


def test_a_transform_warns_of_members_on_its_bound():
    with pytest.warns(pardas.FilterWarning, match="members of a lie on a bound"):
        run({"a": {"mean": 1, "std": 2, "transform": "log"}}, {"time": [1], "a": [9]})


def test_inflation_stops_at_a_parameters_prior_spread():
    parameters = {
        "idle": {"mean": 0, "std": 2},
        "share": {"distribution": "uniform", "min": 0.1, "max": 0.9},
    }
    variables, data = {"a": {"mean": 0, "std": 1}}, {"time": np.arange(1, 41), "a": 0}
    wide = {"name": "etkf", "inflation": 1.3}
    results = run(variables, data, wide, size=100, parameters=parameters)
    first = results.isel(time=0)
    assert 1.9 < results.idle_spread[-1] <= max(2, first.idle_forecast_spread) + 1e-9
    assert_allclose(results.share_spread[-1], 0.8 / np.sqrt(12), rtol=0.15)


ARGUMENTS = {
    "letkf": {"radius": 3, "inflation": 1.5},
    "lknetf": {"radius": 3, "inflation": 1.5},
    "etkf": {"inflation": 1.5, "rotate": True},
    "sir": {"jitter": 2.0, "resample_below": 1.0},
    "morphing-enkf": {"field": "ice"},
    "nudging-sis": {"steps": 2},
}


@pytest.mark.parametrize("name", FILTERS)
@settings(max_examples=3)
@given(st.integers(0, 999), st.sampled_from([None, "logit"]), st.sampled_from([-2, 0, 3]))
def test_no_member_is_ever_out_of_bounds(name, seed, transform, value):
    def melt(state, t0, t1, rng, rate):
        assert 0 <= state["ice"].min() <= state["ice"].max() <= 1 and 0.1 <= rate <= 0.6
        return {"ice": state["ice"] - rate * (t1 - t0) * rng.normal(size=(4, 4))}

    ice = {"shape": [4, 4], "mean": 0.3, "std": 0.4, "min": 0, "max": 1, "noise_std": 0.2}
    keys = {
        "seed": seed,
        "parameters": {"rate": {"mean": 0.2, "std": 0.3, "min": 0.1, "max": 0.6, "noise_std": 0.3}},
        "output": {"members_every": 1, "quantiles": [0, 1]},
        "forecast": {"length": 1},
    }
    data = {"time": [1, 1, 2], "index": [5, 6, 5], "value": value}
    filter = {"name": name, **ARGUMENTS.get(name, {})}
    with warnings.catch_warnings(action="ignore"):
        results = run({"ice": ice | {"transform": transform}}, data, filter, melt, 9, 0.3, **keys)
    for variable, (low, high) in {"ice": (0, 1), "rate": (0.1, 0.6)}.items():
        for part in ("snapshots", "members", "mean", "forecast_mean", "outlook_quantiles"):
            values = results[f"{variable}_{part}"]
            assert low <= values.min() <= values.max() <= high
    assert results.values_clipped.sum() > 0


def test_a_models_own_bounds_hold_in_assimilate():
    class Tank(pardas.Model):
        bounds = {"state": (0, 1)}  # noqa: RUF012

        def advance(self, block, t0, t1, rng):
            return block - 0.05 * np.sqrt(block)

    start = pardas.Ensemble(np.linspace(0.05, 0.4, 8)[:, None])
    series = [(t, pardas.Observations([0.0], error_std=0.02)) for t in (1, 2, 3)]
    cycles = list(pardas.assimilate(Tank(), start, series, pardas.ETKF()))
    assert min(cycle.ensemble.to_array().min() for cycle in cycles) == 0
    assert cycles[0].clipped == np.sum(cycles[0].ensemble.to_array() == 0) > 0


def test_bounds_hold_in_written_files(workspace, tmp_path):
    ice = np.linspace(0, 1, 7)[:, None] * [1, 0.4] - [0, 0.01]
    xr.Dataset({"ice": (("member", "x"), ice)}).to_netcdf(tmp_path / "m.nc")
    workspace.write("m.nc", (tmp_path / "m.nc").read_bytes())
    workspace.write("data.csv", "index,value\n0,0\n")
    tables = '[ensemble]\nfile = "m.nc"\nvariables = ["ice"]\nmember_dimension = 0\n'
    tables += "[variables]\nice = { min = 0 }\n" + WALK[WALK.index("[obs") :].replace("0.5", "0.05")
    workspace.write("walk.toml", tables)
    assert workspace.command("analyse", *workspace.arguments()[1:]) == 0, workspace.err
    assert "clipped" in workspace.out
    with xr.open_dataset(workspace.output / "m.nc") as written:
        assert written.ice.min() == 0 < written.ice.max() < 0.1


def test_a_class_takes_parameters_as_columns_in_one_call():
    calls = []

    class Decay(pardas.Model):
        def advance(self, block, t0, t1, rng, rate):
            calls.append(rate.shape)
            return block * np.exp(-rate * (t1 - t0))

    def decay(state, t0, t1, rng, rate):
        return {"a": state["a"] * np.exp(-rate * (t1 - t0))}

    prior = {"rate": {"distribution": "lognormal", "mean": 0.5, "std": 0.2, "noise_std": 0.05}}
    arguments = {"a": {"mean": 9, "std": 1}}, {"time": [1, 2], "a": [5, 3]}
    found, expected = (
        run(*arguments, model=one, size=7, parameters=prior) for one in (Decay, decay)
    )
    assert len(calls) == 2 and calls[0][1] == 1
    assert_allclose(found.rate_members, expected.rate_members)
