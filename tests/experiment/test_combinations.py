"""Keys that are right alone, used together."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pardas
from pardas.io.cf.units import conversion


def gauge(state, t0, t1, rng, forcing):
    return {"level": state["level"], "caught": forcing["rain"].sum()}


def caught(file, times=(1, 2, 3, 4), **tables):
    experiment = {
        "model": gauge,
        "variables": {"level": {"mean": 10, "std": 2}, "caught": {"output": True}},
        "forcing": {"file": file},
        "ensemble": {"size": 4},
        "observations": {"file": pd.DataFrame({"time": times, "level": 10.0}), "error_std": 1},
        "filter": "none",
    }
    return pardas.run_experiment(experiment | tables, quiet=True).caught_mean.values


@pytest.mark.parametrize(("rows", "data"), [("f4", "f8"), ("f8", "f4")])
def test_rounded_times_move_no_row_of_forcing_to_another_cycle(rows, data):
    times = np.arange(1, 11) / 10
    forcing = xr.Dataset({"rain": ("time", np.arange(10.0))}, {"time": times.astype(rows)})
    assert_array_equal(caught(forcing, times.astype(data).astype(float)), np.arange(10))


def test_hours_in_days_of_single_precision_keep_their_cycles():
    time = ("time", (366 + np.arange(25) / 24).astype("f4"), {"units": "days since 2020-01-01"})
    forcing = xr.Dataset({"rain": ("time", np.arange(25.0))}, {"time": time})
    hours = pd.date_range("2021-01-01", periods=25, freq="60min")
    assert_array_equal(caught(forcing, hours)[1:], np.arange(1, 25))


def test_a_cycle_a_second_before_a_row_does_not_get_it():
    days = pd.date_range("2021-01-01", periods=4)
    forcing = pd.DataFrame({"time": days, "rain": [1.0, 2, 4, 8]})
    assert_array_equal(caught(forcing, days[1:] - pd.Timedelta(seconds=1))[1:], [2, 4])


def two_files(folder, units, lat):
    for at, (rain, own, place) in enumerate([(1.0, "mm", [0, 1]), (0.002, units, lat)]):
        field = (("time", "lat"), np.full((2, 2), rain), {"units": own})
        axes = {"time": [2.0 * at + 1, 2 * at + 2], "lat": place}
        xr.Dataset({"rain": field}, axes).to_netcdf(folder / f"{at}.nc")
    return str(folder / "*.nc")


def test_forcing_is_in_the_first_files_units(tmp_path):
    assert_allclose(caught(two_files(tmp_path, "m", [0, 1])), [2, 2, 4, 4])


@pytest.mark.parametrize(
    ("units", "lat", "cause"), [("K", [0, 1], "the units of"), ("mm", [1, 0], "another 'lat'")]
)
def test_forcing_files_that_disagree_are_refused(tmp_path, units, lat, cause):
    with pytest.raises(pardas.InputError, match=cause):
        caught(two_files(tmp_path, units, lat))


def test_forcing_without_records_is_refused():
    with pytest.raises(pardas.InputError, match="no record"):
        caught(xr.Dataset({"rain": ("time", np.empty(0))}, {"time": np.empty(0)}))


def test_a_twin_starts_at_a_date_of_its_forcing():
    days = pd.date_range("2021-01-01", periods=9)
    found = caught(
        pd.DataFrame({"time": days, "rain": np.arange(9.0)}),
        twin={"cycles": 3, "interval": 1},
        observations={"error_std": 1},
        ensemble={"size": 4, "start_time": days[2]},
    )
    assert_array_equal(found, [3, 4, 5])


def test_nudging_keeps_a_forecast_with_forcing_whole():
    forcing = pd.DataFrame({"time": np.arange(1, 17) / 4, "rain": 1.0})
    tables = {"ensemble": {"size": 20}, "filter": {"name": "nudging-sis"}}
    assert_allclose(caught(forcing, **tables), 4)
    tables["filter"]["steps"] = 2
    with pytest.warns(pardas.FilterWarning, match="filter.steps = 1"):
        assert_allclose(caught(forcing, **tables), 2)


def analyse(folder, members, encoding, variable, data, **keys):
    for at, value in enumerate(members):
        member = xr.Dataset({"c": ("x", [value, value])}, {"x": [0.0, 1]})
        member.to_netcdf(folder / f"m{at}.nc", encoding={"c": encoding})
    experiment = {
        "ensemble": {"file": str(folder / "m*.nc"), "variables": ["c"]},
        "variables": {"c": variable},
        "observations": {"file": pd.DataFrame({"x": 0.0, **data}), **keys},
        "filter": "etkf",
    }
    return pardas.run_experiment(experiment, folder / "out", quiet=True)


def test_counts_ignore_an_error_std_and_say_so(tmp_path):
    keys = {"likelihood": "poisson", "error_std": "15%", "error_floor": 0.1}
    with pytest.warns(pardas.FilterWarning) as caught:
        results = analyse(tmp_path, [8.0, 9, 10], {}, {"min": 0}, {"value": [7]}, **keys)
    assert any("error_std is not used" in str(one.message) for one in caught)
    assert_allclose(results.observation_error_std[0], 3)


def test_counts_are_not_converted(tmp_path):
    keys = {"likelihood": "poisson", "units": "1/day"}
    with pytest.raises(pardas.InputError, match="counts cannot be converted"):
        analyse(tmp_path, [8.0, 9, 10], {}, {"units": "1/week"}, {"value": [1]}, **keys)


PACKED = {"dtype": "i2", "add_offset": 0.02, "_FillValue": -32768}


@pytest.mark.parametrize(
    ("encoding", "bounds", "value", "expected"),
    [
        ({**PACKED, "scale_factor": 0.03}, {"min": 0}, -1, 0.02),
        ({**PACKED, "scale_factor": -0.03}, {"min": 0}, -1, 0.02),
        ({**PACKED, "scale_factor": 0.03}, {"max": 1}, 2, 0.98),
        ({"dtype": "f4"}, {"max": 1.1}, 2, 1.1),
        ({"dtype": "f4"}, {"min": -0.1}, -1, -0.1),
    ],
)
def test_rounding_in_a_file_passes_no_bound(tmp_path, encoding, bounds, value, expected):
    analyse(tmp_path, [0.2, 0.5, 0.8], encoding, bounds, {"value": [value]}, error_std=0.01)
    written = xr.load_dataset(tmp_path / "out/m0.nc").c.values.astype(float)
    assert_allclose(written, expected, rtol=1e-6)
    assert bounds.get("min", -9) <= written.min() <= written.max() <= bounds.get("max", 9)


def test_superobs_of_angles_go_the_short_way_round(tmp_path):
    data, keys = {"value": [3.0, 359, 4]}, {"error_std": 1, "superob": True}
    results = analyse(tmp_path, [358.0, 2, 6], {}, {"period": 360}, data, **keys)
    assert_allclose(results.observation_value[0, 0], 2)


def test_a_share_fills_in_for_the_files_errors(tmp_path):
    data = {"value": [9.0, 10], "error_std": [1, np.nan]}
    results = analyse(tmp_path, [8.0, 9, 11], {}, {"min": 0}, data, error_std="15%")
    assert_allclose(results.observation_error_std[0], [1, 1.5])


@pytest.mark.parametrize(
    ("given", "wanted", "scale"),
    [
        ("ms-1", "m/s", 1),
        ("cms-1", "m s-1", 0.01),
        ("m3s-1", "l/s", 1000),
        ("Wm-2", "W/m^2", 1),
        ("gkg-1", "kg/kg", 0.001),
        ("kcfs", "ft3/s", 1000),
        ("FT", "M", 0.3048),
        ("MM", "CM", 0.1),
        ("ppbv", "mol mol-1", 1e-9),
        ("ppm", "ppb", 1000),
        ("%", "m3 m-3", 0.01),
    ],
)
def test_agencies_spellings(given, wanted, scale):
    assert conversion(given, wanted) == pytest.approx((scale, 0))


@pytest.mark.parametrize(
    ("given", "wanted"), [("ppm", "kg kg-1"), ("m3/m3", "g/kg"), ("mol/mol", "kg/kg"), ("dB", "1")]
)
def test_pure_numbers_of_different_kinds_are_refused(given, wanted):
    with pytest.raises(pardas.InputError, match="cannot be converted"):
        conversion(given, wanted)


@pytest.mark.parametrize("is_one_table", [True, False])
@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("x", [10.5, 10.0])
def test_a_gauge_beside_a_grid_is_localized_where_its_row_says(is_one_table, transform, x):
    rows = {"time": 1, "variable": ["flow", "h"], "x": [1, x], "value": [30.0, 2.5]}
    table = pd.DataFrame(rows)
    files = [table] if is_one_table else [table[:1], table[1:]]
    experiment = {
        "model": lambda state, t0, t1, rng: {"h": state["h"], "flow": state["h"].sum()},
        "variables": {
            "h": {"shape": [12], "mean": 2, "std": 0.3},
            "flow": {"output": True, "transform": transform},
        },
        "ensemble": {"size": 20},
        "observations": [{"file": file, "error_std": 0.5} for file in files],
        "filter": {"name": "letkf", "radius": 1.6, "taper": "boxcar"},
    }
    results = pardas.run_experiment(experiment, quiet=True)
    moved = np.abs(results.h_mean - results.h_forecast_mean).values[0] > 1e-12
    assert_array_equal(np.flatnonzero(moved), [0, 1, 2, 9, 10, 11])


def test_a_number_without_a_place_goes_with_a_source_that_has_places():
    tables = [{"s": [9.0]}, {"variable": "h", "x": [0.5], "y": 0.5, "value": 2.0}]
    experiment = {
        "model": lambda state, t0, t1, rng: state,
        "variables": {"s": {"mean": 5, "std": 3}, "h": {"shape": [2, 2], "mean": 2, "std": 1}},
        "ensemble": {"size": 20},
        "observations": [
            {"file": pd.DataFrame({"time": 1, **t}), "error_std": 0.01} for t in tables
        ],
        "filter": "etkf",
    }
    assert_allclose(pardas.run_experiment(experiment, quiet=True).s_mean, 9, atol=0.01)


def test_a_number_without_a_place_is_not_put_at_the_start_of_a_line():
    experiment = {
        "model": lambda state, t0, t1, rng: state,
        "variables": {
            "s": {"mean": 5, "std": 1, "transform": "log"},
            "h": {"shape": [9], "mean": 2, "std": 1},
        },
        "ensemble": {"size": 9},
        "observations": {"file": pd.DataFrame({"time": [1], "s": 6.0}), "error_std": 1},
        "filter": {"name": "letkf", "radius": 2},
    }
    with pytest.raises(pardas.InputError, match="needs coordinates"):
        pardas.run_experiment(experiment, quiet=True)
